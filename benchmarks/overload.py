"""Offers a server ten times what it can serve, whatever it answers."""

import asyncio
import http.client
import tempfile
import time
from pathlib import Path
from statistics import quantiles

import numpy as np
import uvloop

from benchmarks.report import mib, ms, row, table
from benchmarks.server import pack, serving
from benchmarks.workloads import MAIN

AUDIO = MAIN[3]
SIGNALS, SECONDS, QUEUE_BYTES = 100, 10, 16 << 20
MAX_CONNECTIONS = 500


class Load:
    def __init__(self, port, body):
        head = (
            f"POST /encode/audio HTTP/1.1\r\nhost: localhost\r\ncontent-length: {len(body)}\r\n\r\n"
        )
        self.port, self.request = port, head.encode() + body
        self.idle, self.answers = [], []

    async def send(self, request=None):
        started = time.perf_counter()
        link = (
            self.idle.pop() if self.idle else await asyncio.open_connection("127.0.0.1", self.port)
        )
        link[1].write(request or self.request)
        head = await link[0].readuntil(b"\r\n\r\n")
        await link[0].readexactly(int(head.split(b"content-length: ")[1].split()[0]))
        self.idle.append(link)
        now = time.perf_counter()
        self.answers.append(("probe" if request else int(head.split()[1]), now, now - started))

    async def run(self, rate=None):
        """With no rate, four clients each wait for their answers. The rate of those delivered."""
        self.answers, started, pending, sent = [], time.perf_counter(), set(), 0
        probed = started
        while (now := time.perf_counter()) < started + SECONDS:
            due = int((now - started) * rate) - sent if rate else 4 - len(pending)
            for _ in range(min(due, MAX_CONNECTIONS - len(pending))):
                pending.add(asyncio.create_task(self.send()))
                sent += 1
            if rate and now > probed + 0.1:
                probed = now
                pending.add(asyncio.create_task(self.send(b"GET /healthz HTTP/1.1\r\n\r\n")))
            await asyncio.sleep(0.005)
            pending = {task for task in pending if not task.done() or task.result()}
        await asyncio.gather(*pending)
        window = [
            at for status, at, _ in self.answers if status == 200 and 1 < at - started < SECONDS
        ]
        return len(window) / (SECONDS - 1), sent / SECONDS

    def waits(self, kind):
        return [seconds for status, _, seconds in self.answers if status == kind]


def under_overload(runner):
    matrix, signals = AUDIO.arrays("float32")
    body = pack("signals", np.array(signals[:SIGNALS]), n_nonzero_coefs=AUDIO.sparsity)
    with tempfile.TemporaryDirectory() as folder:
        serve = (
            f"sparsecode_service serve --grpc-port 0 --drain-seconds 0 --queue-bytes {QUEUE_BYTES}"
        )
        register = pack("matrix", matrix), "PUT", "/dictionaries/audio"
        with serving([*serve.split(), "--store", folder], "/encode/audio", register) as target:
            uvloop.run(_measure(target, Load(target.port, body)))


async def _measure(target, load):
    def memory(name):
        return 1024 * int(Path(f"/proc/{target.pid}/status").read_text().split(name)[1].split()[0])

    peak, _ = await load.run()
    before = memory("VmRSS:")
    spent = time.process_time()
    delivered, offered = await load.run(10 * peak)
    spent = time.process_time() - spent
    grown = memory("VmHWM:") - before
    assert {status for status, _, _ in load.answers} == {
        200,
        http.client.TOO_MANY_REQUESTS,
        "probe",
    }
    table(
        f"Overload: requests of {SIGNALS} audio signals, a queue of {mib(QUEUE_BYTES)} MiB",
        "What",
        "Result",
    )
    row("Peak, and offered, requests/s", f"{peak:.0f}, {offered:.0f}")
    row("Delivered, as a share of the peak", f"{delivered / peak:.0%}")
    row("Share of the two cores that the generator took", f"{spent / SECONDS / 2:.0%}")
    for name, kind in (("A 429", 429), ("`/healthz`", "probe")):
        cuts = quantiles(load.waits(kind), n=100)
        row(f"{name}: median and 99th percentile, ms", f"{ms(cuts[49])}, {ms(cuts[98])}")
    row("Growth of peak memory, MiB", mib(grown))
