"""With its default settings, a server stays within the memory that its cgroup allows."""

import os
import sys
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import grpc
import numpy as np
import pytest

from sparsecode import machine
from sparsecode_service.wire import protobuf
from sparsecode_service.wire.generated import sparsecode_pb2 as pb
from tests.servers import SERVE, Server, gaussian, npy, refused, until

ENCODE = "/sparsecode.v1.SparseCode/Encode"


def believing_in(size):
    """The command for a server that takes this for its cgroup's limit."""
    script = f"import sparsecode.machine as m; m.memory = lambda: {size}\n"
    return [sys.executable, "-c", script + "import sparsecode_service.cli as c; c.main()", "serve"]


@contextmanager
def cgroup(size):
    """The command for a server in a new group below ours."""
    for parent in machine._cgroups(Path("/"), "memory"):
        names = ("memory.limit_in_bytes", "memory.max_usage_in_bytes", "memory.max", "memory.peak")
        if present := [name for name in names if (parent / name).exists()]:
            break
    group = parent / f"sparsecode-test-{os.getpid()}"
    try:
        group.mkdir()
    except OSError:
        pytest.skip("a cgroup cannot be made here")
    try:
        if len(present) < 2 or not (group / present[0]).exists():
            pytest.skip("a new cgroup gets no memory limit here")
        (group / present[0]).write_text(str(size))
        yield ["sh", "-c", 'echo $$ > "$0" && exec "$@"', group / "cgroup.procs", *SERVE]
    finally:
        group.rmdir()


def channel_to(server, **more):
    options = {"grpc.use_local_subchannel_pool": 1, "grpc.max_receive_message_length": -1} | more
    return grpc.insecure_channel(server.grpc_url.removeprefix("grpc://"), [*options.items()])


def test_the_default_limits_add_up_to_less_than_the_memory(tmp_path):
    with Server(tmp_path, command=believing_in(512 << 20)) as server:
        limits = server.http.get("/info").json()["limits"]
        caches = limits["gram_cache_bytes"] + limits["dictionary_cache_bytes"]
        signals = max(limits["queue_bytes"], 4 * limits["max_signal_bytes"])
        assert 200 << 20 < caches + signals + 2 * limits["max_dictionary_bytes"] < 256 << 20

        # Each of these is within the limit on a body, and grows far past it in memory.
        matrix = np.ones((1024, limits["max_dictionary_bytes"] // 4096), np.int8)
        answer = server.http.put("/dictionaries/d", content=npy(matrix))
        refused(answer, 413, "too_large", "bytes of memory", "--max-dictionary-bytes")
        dict_id, signals = server.register(np.ones((1, 2))), np.ones((1 << 20, 1), np.int8)
        refused(server.post(dict_id, signals), 413, "too_large", "bytes of memory")
        with server.client("http") as client:
            assert len(client.encode(dict_id, signals)) == len(signals)


def test_a_grpc_answer_is_charged_until_the_client_has_it(tmp_path):
    with Server(tmp_path, request_timeout=5) as server:
        request = pb.EncodeRequest(
            dict_id=server.register(np.eye(2, 3)), signals=protobuf.pack(gaussian(400_000, 2))
        ).SerializeToString()
        with channel_to(server, **{"grpc.http2.bdp_probe": 0}) as channel:
            channel.unary_unary(ENCODE)(request)
            until(lambda: not server.metric("queue_bytes"))
            unread = channel.unary_stream(ENCODE)(request)
            until(lambda: server.metric("requests_total", transport="grpc") == 2)
            assert server.metric("queue_bytes") > 400_000 * 20
            until(lambda: not server.metric("queue_bytes"))
            unread.cancel()


def test_short_of_memory_grpc_takes_one_message_at_a_time(tmp_path):
    def later(message):
        until(lambda: sum(call.done() for call in calls) >= 2)
        yield message

    message, calls = pb.EncodeRequest(dict_id="d", signals=protobuf.pack(np.ones(2))), []
    with Server(tmp_path, command=believing_in(32 << 20)) as server, channel_to(server) as channel:
        server.register(np.eye(2, 3), "d")
        call = channel.stream_unary(ENCODE, pb.EncodeRequest.SerializeToString)
        calls += [call.future(later(message)) for _ in range(3)]
        statuses = Counter(each.code().name for each in calls)
    assert statuses == {"OK": 1, "RESOURCE_EXHAUSTED": 2}


@pytest.mark.long
@pytest.mark.hardware
def test_everything_at_once_stays_under_a_real_limit(tmp_path):
    size, outcomes = 2 << 30, Counter()

    def registering():
        matrix = gaussian(2048, (limits["max_dictionary_bytes"] - 128) // 8192, dtype="float32")
        for number in range(1000):
            matrix[0, 0] = number
            outcomes["registered"] += bool(server.register(matrix, f"large-{number}"))
            if number >= 2:
                server.encode(f"large-{number - 2}", np.ones(2048), n_nonzero_coefs=1)
                server.http.delete(f"/dictionaries/large-{number - 2}")
            yield

    def filling_the_gram_cache():
        ids = [server.register(gaussian(16, 6000, seed, "float32")) for seed in range(3)]
        while True:
            for dict_id in ids:
                answer = server.post(dict_id, np.ones(16), solver="v0_blas")
                outcomes["gram", answer.status_code] += 1
                yield

    def over_rest():
        while True:
            outcomes["http", server.http.post("/encode/d", content=body).status_code] += 1
            yield

    def over_grpc():
        with channel_to(server) as channel:
            while True:
                outcomes["grpc", channel.unary_unary(ENCODE).future(message).code().name] += 1
                yield

    def for_a_while(job):
        deadline, steps = time.monotonic() + 40, job()
        while time.monotonic() < deadline:
            next(steps)
            time.sleep(0.2)
        steps.close()

    with cgroup(size) as command, Server(tmp_path, command=command) as server:
        limits = server.http.get("/info").json()["limits"]
        server.register(gaussian(256, 300, dtype="float32"), "d")
        signals = gaussian((limits["max_signal_bytes"] - 128) // 1024, 256, dtype="float32")
        body = npy(signals)
        request = pb.EncodeRequest(dict_id="d", signals=protobuf.pack(signals), n_nonzero_coefs=[2])
        message = request.SerializeToString()
        jobs = [registering, filling_the_gram_cache, *[over_rest] * 4, *[over_grpc] * 48]
        with ThreadPoolExecutor(len(jobs)) as pool:
            list(pool.map(for_a_while, jobs))
        assert server.process.poll() is None
        print(f"a peak of {server.peak_bytes() >> 20} of {size >> 20} MiB; {dict(outcomes)}")
    expected = {(kind, status) for kind in ("gram", "http") for status in (200, 429)}
    assert (
        outcomes.keys() <= {"registered", ("grpc", "OK"), ("grpc", "RESOURCE_EXHAUSTED")} | expected
    )
    assert min(outcomes["registered"], outcomes["grpc", "OK"] + outcomes["http", 200]) > 0
