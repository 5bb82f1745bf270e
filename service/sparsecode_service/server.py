"""Runs the service: binds, turns ready, and on a signal finishes what it has accepted."""

from __future__ import annotations

import asyncio
import gc
import logging
import os
import signal
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import uvicorn
import uvloop

from sparsecode_service import example
from sparsecode_service.grpc.server import GrpcServer
from sparsecode_service.inference import methods as inference_methods
from sparsecode_service.inference import routes as inference_routes
from sparsecode_service.rest.app import create_app
from sparsecode_service.rest.cors import with_cors
from sparsecode_service.rest.protocol import KEEP_ALIVE_SECONDS, Protocol
from sparsecode_service.service import Service
from sparsecode_service.settings import Settings
from sparsecode_service.telemetry import logs


def run(settings: Settings) -> None:
    logs.configure(settings.log_level)
    family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
    try:
        listener = socket.create_server((settings.host, settings.port), family=family, backlog=2048)
    except OSError as error:
        where = f"{settings.host}, port {settings.port}"
        raise OSError(f"cannot listen on {where}: {error.strerror}") from None
    uvloop.run(_serve(settings, listener))


async def _serve(settings: Settings, listener: socket.socket) -> None:
    await _Server(Service(settings), listener).run()
    # A thread may still be in a solver, a driver or a store that hangs. Nobody waits for it.
    os._exit(0)


class _Http(uvicorn.Server):
    @contextmanager
    def capture_signals(self) -> Iterator[None]:
        yield  # `_Server` handles them.


class _Server:
    def __init__(self, service: Service, listener: socket.socket) -> None:
        self._service, self._listener = service, listener
        settings = self._settings = service.settings
        config = uvicorn.Config(
            with_cors(create_app(service, inference_routes.API), settings.cors_origins),
            http=Protocol,
            ws="none",
            lifespan="off",
            interface="asgi3",
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            timeout_keep_alive=KEEP_ALIVE_SECONDS,
            timeout_graceful_shutdown=int(settings.request_timeout) + 1,
            ssl_certfile=settings.tls_cert,
            ssl_keyfile=settings.tls_key,
        )
        try:
            config.load()
        except OSError as error:
            raise OSError(f"--tls-cert and --tls-key cannot be used: {error}") from None
        self._http, self._grpc = _Http(config), GrpcServer(service, inference_methods.API)
        self._signalled: asyncio.Future[int] = asyncio.get_running_loop().create_future()

    async def run(self) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):
            asyncio.get_running_loop().add_signal_handler(number, self._on_signal, number)
        urls = await self._start_grpc()
        serving = asyncio.create_task(self._http.serve([self._listener]))  # For probes, at first.
        starting = asyncio.create_task(self._get_ready(urls))
        either: list[asyncio.Future[Any]] = [starting, self._signalled]
        await asyncio.wait(either, return_when=asyncio.FIRST_COMPLETED)
        if not starting.cancel():
            starting.result()

        # Traffic keeps coming until balancers have seen us unready. Ctrl-C does not wait.
        has_traffic = await self._signalled == signal.SIGTERM and self._service.ready
        drain = self._settings.drain_seconds if has_traffic else 0
        logs.event(logging.INFO, "stopping", drain_seconds=drain)
        self._service.ready = False
        await self._grpc.report_health()
        self._http.config.timeout_lame_duck, self._http.should_exit = drain, True
        await asyncio.sleep(drain)
        self._service.closing.set()
        await asyncio.gather(serving, self._grpc.stop())
        self._service.close()

    def _on_signal(self, number: int) -> None:
        if not self._signalled.done():
            self._signalled.set_result(number)
        elif number == signal.SIGINT:
            os._exit(130)

    async def _start_grpc(self) -> dict[str, str]:
        address, port = self._listener.getsockname()[:2]
        host, s = f"[{address}]" if ":" in address else address, "s" * bool(self._settings.tls_cert)
        urls = {"url": f"http{s}://{host}:{port}"}
        try:
            urls["grpc_url"] = f"grpc{s}://{host}:{await self._grpc.start(host)}"
        except OSError as error:
            # The default port may be another server's. Only a port that was asked for must be free.
            if "grpc_port" in self._settings.model_fields_set:
                raise
            logs.event(logging.WARNING, f"serving without gRPC: {error}")
        return urls

    async def _get_ready(self, urls: dict[str, str]) -> None:
        service = self._service
        if service.access.keyless and not service.access.loopback:
            message = (
                "there are no keys, so anyone who can reach this address can delete dictionaries"
            )
            logs.event(logging.WARNING, message, host=self._settings.host)
        registered = await service.start(example.dictionaries() if self._settings.example else {})
        # Collections skip all that the imports made, and are rare: requests leave few cycles.
        gc.freeze()
        gc.set_threshold(10_000)
        service.ready = True
        await self._grpc.report_health()
        about: dict[str, Any] = urls | service.summary()
        logs.event(logging.INFO, "ready", **about)
        if self._settings.example:
            print(example.welcome(urls["url"], registered), flush=True)
