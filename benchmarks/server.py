"""The server, with its default settings, beside the library, a bare route and mosec. Needs wrk."""

import http.client
import os
import re
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from statistics import median

import msgspec
import numpy as np

import sparsecode
from benchmarks.report import row, table
from benchmarks.runner import BLAS_VARIABLES
from benchmarks.workloads import IMAGE
from sparsecode import native

ROUNDS = 5
# Each request of wrk carries the next of these many signals, so none stays in the cache.
SCRIPT = """
local requests, turn = {{}}, 0
function init()
  local file = io.open("{path}", "rb")
  for i = 1, {count} do
    local headers = {{["Content-Type"] = "application/msgpack"}}
    requests[i] = wrk.format("POST", nil, headers, file:read({size}))
  end
end
function request()
  turn = turn % {count} + 1
  return requests[turn]
end
"""


class Target:
    def __init__(self, port, path):
        self.port, self.path = port, path

    def send(self, body, method="POST", path=None):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)
        try:
            headers = {"content-type": "application/msgpack"}
            connection.request(method, path or self.path, body, headers)
            answer = connection.getresponse()
            content = answer.read()
        finally:
            connection.close()
        if answer.status >= 300:
            raise ConnectionError(content)
        return content

    def start_wrk(self, script, connections, seconds):
        command = f"wrk -t1 -c{connections} -d{seconds}s --latency --timeout 30s -s".split()
        url = f"http://127.0.0.1:{self.port}{self.path}"
        return subprocess.Popen([*command, script, url], stdout=subprocess.PIPE, text=True)

    def wrk(self, script, connections, seconds=2):
        return read_wrk(self.start_wrk(script, connections, seconds))


def read_wrk(process):
    """Requests a second, and the median and 99th percentile in seconds."""
    text = process.communicate()[0]
    assert "Non-2xx" not in text, text
    assert "Socket errors" not in text, text
    units = {"us": 1e-6, "ms": 1e-3, "s": 1}
    found = (re.search(rf" {p}%\s+([\d.]+)(\w+)", text).groups() for p in (50, 99))
    rate = float(re.search(r"Requests/sec:\s+([\d.]+)", text)[1])
    return rate, *(float(number) * units[unit] for number, unit in found)


def pack(name, array, **options):
    packed = {"dtype": array.dtype.name, "shape": array.shape, "data": array.tobytes()}
    return msgspec.msgpack.encode({name: packed, **options})


@contextmanager
def serving(arguments, path, first_request):
    with socket.create_server(("127.0.0.1", 0)) as free:
        target = Target(free.getsockname()[1], path)
    process = subprocess.Popen(
        [sys.executable, "-m", *arguments, "--port", str(target.port)],
        env=os.environ | BLAS_VARIABLES.get(native.instruction_set(), {}),
        stderr=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
    )
    target.pid = process.pid
    try:
        for _ in range(600):
            with suppress(ConnectionError):
                target.send(*first_request)
                break
            assert process.poll() is None, f"{arguments[0]} did not start"
            time.sleep(0.1)
        yield target
    finally:
        process.terminate()
        process.wait()


def write_script(path, bodies):
    path.with_suffix(".bin").write_bytes(b"".join(bodies))
    path.write_text(
        SCRIPT.format(path=path.with_suffix(".bin"), count=len(bodies), size=len(bodies[0]))
    )
    return path


def timed(function):
    started = time.perf_counter()
    function()
    return time.perf_counter() - started


def through_the_server(runner):
    matrix, signals = IMAGE.arrays("float32")
    rule = {"n_nonzero_coefs": IMAGE.sparsity}
    bulk, singles = pack("signals", signals, **rule), [pack("signals", y, **rule) for y in signals]
    dictionary = sparsecode.Dictionary(matrix, device="cpu")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        one = write_script(folder / "one.lua", singles[:1000])
        many = write_script(folder / "many.lua", [bulk])
        serve = ["sparsecode_service", "serve", "--store", folder / "store", "--threads", "2"]
        serve += ["--grpc-port", "0", "--drain-seconds", "0"]
        register = pack("matrix", matrix), "PUT", "/dictionaries/image"
        ours = stack.enter_context(serving(serve, "/encode/image", register))
        bare, asgi, mosec = (
            stack.enter_context(
                serving(["benchmarks.other_servers", *rest], "/inference", singles[:1])
            )
            for rest in (["bare"], ["asgi"], ["mosec", "--address", "127.0.0.1"])
        )
        answer = msgspec.msgpack.decode(ours.send(bulk))
        expected = dictionary.encode(signals, **rule).coefficients
        assert np.array_equal(np.frombuffer(answer["coefficients"]["data"], np.float32), expected)

        def tail_under_bulk():
            load = ours.start_wrk(many, 1, 3)
            tail = ours.wrk(one, 1)[2]
            read_wrk(load)
            return tail

        measures = {
            "library": lambda: min(
                timed(lambda: dictionary.encode(signals, threads=2, **rule)) for _ in range(5)
            ),
            "bulk": lambda: min(timed(lambda: ours.send(bulk)) for _ in range(5)),
            "rate": lambda: ours.wrk(one, 64)[0],
            "bare rate": lambda: bare.wrk(one, 64)[0],
            "asgi rate": lambda: asgi.wrk(one, 64)[0],
            "mosec rate": lambda: mosec.wrk(one, 64)[0],
            "idle": lambda: ours.wrk(one, 1, 1)[1],
            "bare idle": lambda: bare.wrk(one, 1, 1)[1],
            "tail": tail_under_bulk,
        }
        rounds = [{name: measure() for name, measure in measures.items()} for _ in range(ROUNDS)]
    _report({name: median(each[name] for each in rounds) for name in measures})


def _report(found):
    table(
        "Through the server: image signals in float32 and msgpack",
        "What",
        "Ours",
        "Beside",
        "Ratio",
    )
    found["bulk"], found["library"] = IMAGE.count / found["bulk"], IMAGE.count / found["library"]
    for what, ours, other, name, scale in (
        ("5,000 a request, signals/s", "bulk", "library", "the library", 1),
        ("One a request, 64 connections, requests/s", "rate", "bare rate", "a bare route", 1),
        ("The same", "rate", "asgi rate", "a bare ASGI function", 1),
        ("The same", "rate", "mosec rate", "mosec with SPAMS", 1),
        ("One on an idle server, median µs", "idle", "bare idle", "a bare route", 1e6),
        ("One during bulk requests, 99th percentile µs", "tail", "idle", "the idle median", 1e6),
    ):
        ours, other = found[ours] * scale, found[other] * scale
        row(what, f"{ours:,.0f}", f"{name}: {other:,.0f}", f"{ours / other:.2f}")
