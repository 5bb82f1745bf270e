"""Runs the service: binds, turns ready, and on a signal finishes what it has accepted."""

from __future__ import annotations

import asyncio
import gc
import logging
import signal
import socket
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import uvicorn
import uvloop

from sparsecode_service import example, logs
from sparsecode_service.core.service import Service
from sparsecode_service.rest.app import create_app
from sparsecode_service.rest.protocol import Protocol
from sparsecode_service.settings import Settings

# Longer than a proxy keeps an idle connection, or the two race to close and to reuse it.
_KEEP_ALIVE_SECONDS = 120


class _Http(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # `_serve` handles them.


def run(settings: Settings) -> None:
    logs.configure(settings.log_level)
    with _listen(settings.host, settings.port) as listener:
        uvloop.run(_serve(Service(settings), listener))


def _listen(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        return socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        raise OSError(f"cannot listen on {host}, port {port}: {error.strerror}") from None


async def _serve(service: Service, listener: socket.socket) -> None:
    settings, app = service.settings, create_app(service)
    http = _Http(
        uvicorn.Config(
            app,
            http=Protocol,
            ws="none",
            lifespan="off",
            interface="asgi3",
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_keep_alive=_KEEP_ALIVE_SECONDS,
            timeout_graceful_shutdown=int(settings.request_timeout) + 1,
        )
    )

    def stop() -> None:
        http.force_exit, http.should_exit = http.should_exit, True
        service.ready = False

    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop)

    # Probes are answered from now on.
    serving = asyncio.create_task(http.serve([listener]))
    starting = asyncio.create_task(_start(service, listener))
    try:
        await asyncio.wait([serving, starting], return_when=asyncio.FIRST_COMPLETED)
        if starting.done():
            starting.result()
            service.ready = not http.should_exit
            logs.event(logging.INFO, "ready", url=_url(listener), **service.info())
        await serving
    finally:
        service.batcher.close()
        app.log.flush()


async def _start(service: Service, listener: socket.socket) -> None:
    await service.start()
    if service.settings.example:
        await service.register(example.ID, np.array(example.MATRIX), {})
        url = _url(listener)
        print(f"The API is at {url}/docs. Try:\n\n  {example.curl_line(url)}\n", flush=True)
    # Collections skip all that the imports made, and are rare: requests leave few cycles.
    gc.freeze()
    gc.set_threshold(10_000)


def _url(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"
