"""Dictionaries come and go under mixed traffic: for ten minutes with --long."""

import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from statistics import median

import numpy as np
import pytest

import sparsecode
from sparsecode_service.client import ClientError
from tests.servers import Server, until


def usage(server):
    folder = Path(f"/proc/{server.process.pid}")
    status = dict(line.split(":") for line in (folder / "status").read_text().splitlines())
    return {
        "MiB": int(status["VmRSS"].split()[0]) // 1024,
        "threads": int(status["Threads"]),
        "descriptors": len(list((folder / "fd").iterdir())),
    }


def churn(server, number, stop):
    chance, rounds = np.random.default_rng(number), 0
    while not stop.wait(0.02):
        with server.client(("http", "grpc")[rounds % 2], retries=0) as client:
            matrix = chance.standard_normal((32, chance.integers(40, 900)))
            dict_id, local = client.register(None, matrix)["id"], sparsecode.Dictionary(matrix)
            for count in (1, 3, 500):
                signals = chance.standard_normal((count, 32))
                codes = client.encode(dict_id, signals, n_nonzero_coefs=4)
                np.testing.assert_array_equal(
                    codes.coefficients, local.encode(signals, 4).coefficients
                )
            with pytest.raises(ClientError):
                client.encode(dict_id, signals * np.nan)
            server.start_request("POST", f"/encode/{dict_id}", 10**6, bytes(10**5)).close()
            client.delete(dict_id)
        rounds += 1
    return rounds


def test_nothing_piles_up(tmp_path, long):
    stop, samples = threading.Event(), []
    with Server(tmp_path, gram_cache_bytes="12MB") as server, ThreadPoolExecutor(3) as pool:
        before = usage(server)
        clients = [pool.submit(churn, server, number, stop) for number in range(3)]
        for _ in range(600 if long else 4):
            time.sleep(1)
            samples.append(usage(server))
        stop.set()
        rounds = sum(client.result() for client in clients)
        until(
            lambda: server.metric("cache_bytes") == 0 and server.metric("queue_bytes") <= 16 << 10
        )
        until(lambda: usage(server)["descriptors"] <= before["descriptors"] + 3)
    fifth = max(len(samples) // 5, 1)
    early, late = (
        {name: median(sample[name] for sample in part) for name in before}
        for part in (samples[fifth : 2 * fifth], samples[-fifth:])
    )
    print(f"soak: {rounds:,} dictionaries; second fifth {early}, last fifth {late}")
    if long:
        assert all(late[name] <= 1.1 * early[name] + 4 for name in before)
