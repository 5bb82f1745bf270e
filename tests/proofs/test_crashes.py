"""Kills and a full disk during registration. With --long there are 100 kills."""

import itertools
import random
import resource
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest

from tests.servers import Server, gaussian, npy, refused, until

BASE = gaussian(16, 64)


def body_of(number):
    return npy((BASE + number).repeat(40, axis=0).repeat(1 + number % 8, axis=1))


def test_every_acknowledged_dictionary_survives_a_kill_and_no_partial_one_shows(tmp_path, long):
    numbers, chance, kills = itertools.count(), random.Random(0), 100 if long else 4
    acknowledged, total = set(), 0

    def register_until_killed(server):
        with httpx.Client(base_url=server.url, trust_env=False) as http:
            while True:
                number = next(numbers)
                try:
                    answer = http.put(f"/dictionaries/{number}", content=body_of(number))
                except httpx.TransportError:
                    return
                assert answer.status_code == 201
                acknowledged.add(number)

    for turn in range(kills + 1):
        with Server(tmp_path) as server, ThreadPoolExecutor(3) as pool:
            page = server.http.get("/dictionaries?limit=1000").json()
            visible = {int(about["id"]) for about in page["dictionaries"]}
            assert (page["damaged"], acknowledged - visible) == ([], set())
            for number in visible:
                assert server.http.get(f"/dictionaries/{number}/matrix").content == body_of(number)
                server.http.delete(f"/dictionaries/{number}")
            total += len(acknowledged)
            acknowledged.clear()
            if turn < kills:
                writers = [pool.submit(register_until_killed, server) for _ in range(3)]
                until(lambda: acknowledged)
                time.sleep(chance.uniform(0, 0.1))
                server.process.kill()
                for writer in writers:
                    writer.result()
    midway = len(list(server.store.glob(".partial-*")))
    print(f"{kills} kills, {total} acknowledged dictionaries, {midway} writes cut short")


@pytest.mark.parametrize(
    "limit",
    [pytest.param("a full file system", marks=pytest.mark.hardware), "a quota on file size"],
)
def test_a_full_disk_gives_a_clear_error_and_leaves_nothing(tmp_path, limit):
    store, mounted = tmp_path / "store", limit == "a full file system"
    store.mkdir()
    mount = ["mount", "-t", "tmpfs", "-o", "size=1m", "tmpfs", store]
    if mounted and subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("a small file system cannot be mounted here")
    try:
        with Server(tmp_path) as server:
            if not mounted:
                resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (1 << 20, 1 << 20))
            answer = server.http.put("/dictionaries/big", content=body_of(7))
            refused(answer, 503, "store_full", "no room")
            assert list(store.iterdir()) == []
            refused(server.http.get("/dictionaries/big"), 404, "not_found")
            server.register(BASE, "small")
    finally:
        if mounted:
            subprocess.run(["umount", store], check=True)
