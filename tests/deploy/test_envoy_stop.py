"""A stopping Envoy moves its clients to another, and answers all that it has accepted."""

import asyncio
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress

import pytest

from sparsecode_service.settings import Settings
from tests.deploy.clients import MATRIX, Load, paused_uploads
from tests.deploy.envoy import COMPOSE, CONTAINER, POD, Envoy, clusters, ports
from tests.deploy.tools import tool
from tests.servers import Server, until


class Forwarder:
    """As a Kubernetes Service: new connections go to `target`, and open ones stay as they are."""

    def __init__(self, target):
        self.target, self._writers = target, []
        listeners = [socket.create_server(("127.0.0.1", 0)) for _ in range(2)]
        http, grpc = (listener.getsockname()[1] for listener in listeners)
        self.url, self.grpc_url = f"http://127.0.0.1:{http}", f"grpc://127.0.0.1:{grpc}"
        self._stop = threading.Event()
        self._thread = threading.Thread(target=asyncio.run, args=[self._serve(listeners)])

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *error):
        self._stop.set()
        self._thread.join()

    async def _serve(self, listeners):
        servers = [await asyncio.start_server(self._forward, sock=each) for each in listeners]
        await asyncio.to_thread(self._stop.wait)
        for server in servers:
            server.close()
        for writer in self._writers:
            writer.close()
        await asyncio.gather(*asyncio.all_tasks() - {asyncio.current_task()})

    async def _forward(self, reader, writer):
        async def copy(source, sink):
            with suppress(OSError):
                while data := await source.read(1 << 16):
                    sink.write(data)
            sink.close()
            with suppress(OSError):
                await sink.wait_closed()

        self._writers.append(writer)
        which = ports(self).index(writer.get_extra_info("sockname")[1])
        answers, requests = await asyncio.open_connection("127.0.0.1", ports(self.target)[which])
        await asyncio.gather(copy(reader, requests), copy(answers, writer))


def refuses_connections(envoy):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", ports(envoy)[0])) != 0


@pytest.mark.parametrize(
    "platform", ["compose", pytest.param("kubernetes", marks=pytest.mark.long)]
)
def test_stopping_fails_no_request(tmp_path, platform):
    tool("envoy")
    with ExitStack() as stack:
        pool = stack.enter_context(ThreadPoolExecutor())
        server = stack.enter_context(Server(tmp_path, threads=1, stall_timeout=300))
        server.register(MATRIX, "shared")
        old, new = (
            stack.enter_context(Envoy(tmp_path, platform, **clusters(server))) for _ in range(2)
        )
        service = stack.enter_context(Forwarder(old))
        idle = stack.enter_context(socket.create_connection(("127.0.0.1", ports(old)[0]), 60))
        idle.sendall(b"GET /healthz HTTP/1.1\r\nhost: localhost\r\n\r\n")
        finish = stack.enter_context(paused_uploads(old))

        with Load(service) as load:
            load.advance(10)
            stopped = pool.submit(old.stop)
            service.target = new
            until(lambda: refuses_connections(old), 60)
            load.advance(10)
            assert not stopped.done(), "it did not wait for the uploads"
            finish()
            assert stopped.result() == 0
            load.advance(10)

    print(f"\n{platform}: {load.counts().total()} right answers, {len(load.failed)} failed")
    assert not load.failed
    assert not load.wrong


def test_platforms_outwait_the_longest_request():
    longest = Settings.model_fields["request_timeout"].default
    drain = int(CONTAINER["lifecycle"]["preStop"]["exec"]["command"][-1])
    assert POD["terminationGracePeriodSeconds"] > drain + longest
    assert int(COMPOSE["envoy"]["stop_grace_period"].removesuffix("s")) > drain + longest
