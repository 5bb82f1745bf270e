"""An alias moves under load on two replicas, and the old dictionary is deleted at once."""

import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from tests.servers import Server, gaussian, until

LENGTH = 256


class Answer(NamedTuple):
    client: int
    version: int
    sent_at: float
    seconds: float


def test_moves_under_load_fail_no_request_and_mix_no_dictionaries(tmp_path, long):
    moves, n_atoms = (20, 6000) if long else (2, 500)
    matrices = [gaussian(LENGTH, n_atoms, seed, "float32") for seed in range(moves + 1)]
    answers, stop = [], threading.Event()

    def ask(number, server, transport, count):
        chance = np.random.default_rng(number)
        with server.client(transport, retries=0) as client:
            while not stop.wait(0.005):
                signals = chance.standard_normal((count, LENGTH), np.float32)
                sent_at = time.monotonic()
                codes = client.encode("@live", signals, 1)
                version, seconds = int(codes.dictionary), time.monotonic() - sent_at
                atoms = matrices[version][:, codes.indices].T
                expected = (atoms * signals).sum(1) / (atoms * atoms).sum(1)
                np.testing.assert_allclose(codes.coefficients, expected, 1e-4)
                answers.append(Answer(number, version, sent_at, seconds))

    def all_have(version):
        for each in running:
            assert not each.done(), each.result()
        return len({each.client for each in answers if each.version == version}) == len(running)

    # With this limit, 20 signals go in four parts.
    limits = {"max_signal_bytes": "8KiB"}
    with (
        Server(tmp_path, **limits) as a,
        Server(tmp_path, **limits) as b,
        a.client("http") as admin,
        ThreadPoolExecutor(8) as pool,
    ):
        admin.register("0", matrices[0])
        admin.set_alias("live", "0")
        kinds = itertools.product((a, b), ("http", "grpc"), (1, 20))
        running = [pool.submit(ask, number, *kind) for number, kind in enumerate(kinds)]
        moved_at = []
        try:
            until(lambda: all_have(0))
            for version in range(1, moves + 1):
                admin.register(str(version), matrices[version])
                moved_at.append(time.monotonic())
                admin.set_alias("live", str(version))
                admin.delete(str(version - 1))
                until(lambda version=version: all_have(version))
        finally:
            stop.set()
        for each in running:
            each.result()

    lag = max(each.sent_at - moved_at[each.version] for each in answers if each.version < moves)
    assert lag < 5  # The promise itself is a time.
    single = [each.seconds for each in answers if each.client % 2 == 0]
    during = [e.seconds for e in answers if e.client % 2 == 0 and e.sent_at > moved_at[0]]
    print(
        f"{moves} moves, {len(answers):,} answers checked, the last old one asked for {lag:.2f} s "
        f"after its move; one signal took at most {max(during) * 1e3:.0f} ms during the moves, and "
        f"{max(single) * 1e3:.0f} ms with the cold start"
    )
