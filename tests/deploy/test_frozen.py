"""Envoy leaves a frozen replica, and not one that is only slow or stopping."""

import signal
import time
from contextlib import ExitStack
from pathlib import Path

import pytest

from tests.deploy.clients import MATRIX, TRANSPORTS, Load, paused_uploads
from tests.deploy.envoy import Envoy, clusters, ports
from tests.deploy.tools import tool
from tests.servers import Server, until

pytestmark = pytest.mark.long


def seconds_to_tcp_probes(port):
    """For each connection to this port whose keep-alive timer runs."""
    rows = map(str.split, Path("/proc/net/tcp").read_text().splitlines())
    timers = [row[5] for row in rows if row[2] == f"0100007F:{port:04X}" and row[3] == "01"]
    return [int(timer[3:], 16) / 100 for timer in timers if timer.startswith("02:")]


def test_calls_leave_a_frozen_replica(tmp_path):
    tool("envoy")
    with ExitStack() as stack:
        frozen, other = (stack.enter_context(Server(tmp_path, threads=1)) for _ in range(2))
        other.register(MATRIX, "shared")
        envoy = stack.enter_context(Envoy(tmp_path, **clusters(frozen, other)))
        load = stack.enter_context(Load(envoy))
        stack.callback(frozen.process.kill)
        load.advance(30)
        frozen.process.send_signal(signal.SIGSTOP)
        start = time.monotonic()
        until(lambda: all(envoy.active(port) for port in ports(frozen)))
        until(lambda: envoy.healthy() == {*ports(other)}, 120)
        print(f"\nno new calls after {time.monotonic() - start:.1f} s")
        http, grpc = ports(frozen)
        until(lambda: not envoy.active(grpc), 60)
        print(f"gRPC calls had left after {time.monotonic() - start:.1f} s")
        until(lambda: envoy.count("grpc", "upstream_rq_retry"))

        # Envoy cannot ping over HTTP/1. A lost machine or the end of the process frees these.
        assert envoy.active(http), "REST calls left too; say so in docs/envoy.md"
        assert max(seconds_to_tcp_probes(http)) < 10
        frozen.process.kill()
        until(lambda: not envoy.active(http))
        load.advance(30)
    assert not load.failed
    assert not load.wrong


def test_long_requests_outlast_the_pings_and_a_stop(tmp_path):
    tool("envoy")
    with (
        Server(tmp_path, threads=1, stall_timeout=300) as server,
        Envoy(tmp_path, **clusters(server)) as envoy,
        paused_uploads(envoy) as finish,
    ):
        server.register(MATRIX, "shared")
        with Load(envoy) as load:
            time.sleep(12)
        # A server with nothing to send hangs up at the third ping that comes too soon.
        time.sleep(45)
        server.process.terminate()
        until(lambda: not envoy.healthy())
        time.sleep(30)
        finish()
        assert server.process.wait(60) == 0
        assert not any(envoy.count(name, "upstream_rq_retry") for name in TRANSPORTS)
    assert not load.failed
