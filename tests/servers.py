"""Real server processes on loopback, and what tests send them."""

import io
import json
import os
import signal
import socket
import subprocess
import sys
import time
import uuid
from contextlib import suppress
from pathlib import Path

import httpx
import msgpack
import numpy as np
from prometheus_client.parser import text_string_to_metric_families

from sparsecode_service.client import Client

MSGPACK = {"content-type": "application/msgpack"}
SERVE = [sys.executable, "-m", "sparsecode_service", "serve"]


def until(condition, seconds=30):
    """Its first true result. The limit only keeps a failing test from hanging."""
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.01)
    return result


class Server:
    def __init__(self, folder, *flags, command=SERVE, env=None, **settings):
        """Settings are passed as variables. Servers in the same folder share a store."""
        self.store = folder / "store"
        self.log_path = folder / f"server-{uuid.uuid4().hex}.log"
        settings = {"port": 0, "grpc_port": 0, "store": self.store, "threads": 2} | settings
        variables = {f"SPARSECODE_{name.upper()}": str(value) for name, value in settings.items()}
        with self.log_path.open("wb") as log:
            self.process = subprocess.Popen(
                [*command, *flags],
                env=os.environ | variables | (env or {}),
                stderr=log,
                stdout=subprocess.PIPE,
                cwd=folder,
                text=True,
            )
        try:
            self.ready = until(self._ready_line, 120)
        except AssertionError:
            self.process.kill()
            self.process.communicate()
            raise
        self.url, self.grpc_url = self.ready["url"], self.ready["grpc_url"]
        self.http = httpx.Client(base_url=self.url, timeout=120, trust_env=False)

    def _ready_line(self):
        assert self.process.poll() is None, self.log_path.read_text()
        return next((line for line in self.log() if line["message"] == "ready"), None)

    def log(self):
        lines = self.log_path.read_text().split("\n")[:-1]
        return [json.loads(line) for line in lines if line.startswith("{")]

    def __enter__(self):
        return self

    def __exit__(self, *error):
        if "COVERAGE_PROCESS_CONFIG" in os.environ:
            # A killed process saves no coverage. A second interrupt ends it at once.
            self.http.close()
            for _ in range(100):
                self.process.send_signal(signal.SIGINT)
                with suppress(subprocess.TimeoutExpired):
                    self.process.wait(0.03)
        self.kill()
        assert not [line for line in self.log() if line.get("code") == "internal"], self.log()

    def client(self, transport, *key, **options):
        return Client(self.url if transport == "http" else self.grpc_url, *key, **options)

    def kill(self):
        self.http.close()
        self.process.kill()
        self.process.communicate()

    def register(self, matrix, dict_id=None, **options):
        dict_id = dict_id or uuid.uuid4().hex
        answer = self.http.put(f"/dictionaries/{dict_id}", content=npy(matrix), params=options)
        assert answer.status_code == 201, answer.text
        return dict_id

    def post(self, dict_id, signals, **options):
        body = packed(signals=signals, **options)
        return self.http.post(f"/encode/{dict_id}", content=body, headers=MSGPACK)

    def encode(self, dict_id, signals, **options):
        answer = self.post(dict_id, signals, **options)
        assert answer.status_code == 200, answer.text
        return unpacked(answer.content)

    def metric(self, name, **labels):
        """The sum of the samples that have these labels."""
        families = text_string_to_metric_families(self.http.get("/metrics").text)
        return sum(
            sample.value
            for family in families
            for sample in family.samples
            if sample.name == f"sparsecode_{name}" and labels.items() <= sample.labels.items()
        )

    def peak_bytes(self):
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return 1024 * int(status.partition("VmHWM:")[2].split()[0])

    def start_request(self, method, path, length, body=b"", **headers):
        """A socket on which `length` bytes were announced, and only `body` has been sent."""
        address = self.http.base_url
        connection = socket.create_connection((address.host, address.port), timeout=60)
        lines = [f"{method} {path} HTTP/1.1", "host: localhost", f"content-length: {length}"]
        lines += [f"{name.replace('_', '-')}: {value}" for name, value in headers.items()]
        connection.sendall("\r\n".join([*lines, "", ""]).encode() + body)
        return connection


def status_on(connection):
    with connection, connection.makefile("rb") as answer:
        return int(answer.readline().split()[1])


def refused(answer, status, code, *words):
    assert answer.status_code == status, answer.text
    assert answer.headers["content-type"] == "application/problem+json"
    problem = answer.json()
    assert (problem["status"], problem["code"]) == (status, code), problem
    for word in words:
        assert word in problem["detail"]


def npy(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def packed(**fields):
    def array(value):
        return {"dtype": value.dtype.name, "shape": value.shape, "data": value.tobytes()}

    return msgpack.packb(fields, default=array)


def unpacked(body):
    def array(value):
        if "dtype" not in value:
            return value
        return np.frombuffer(value["data"], value["dtype"]).reshape(value["shape"])

    return msgpack.unpackb(body, object_hook=array)


def gaussian(rows, columns, seed=0, dtype="float64"):
    return np.random.default_rng([seed, rows, columns]).standard_normal((rows, columns), dtype)
