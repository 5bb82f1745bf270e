"""Lets one test run on either client."""

import asyncio
from contextlib import contextmanager

from sparsecode_service.client import AsyncClient, Client


class Awaited:
    """An `AsyncClient` whose calls each run to their end, all on one loop."""

    def __init__(self, client, runner):
        self._client, self._runner = client, runner

    def __getattr__(self, name):
        method = getattr(self._client, name)
        return lambda *arguments, **options: self._runner.run(method(*arguments, **options))


def url_of(server, transport):
    return server.url if transport == "http" else server.grpc_url


@contextmanager
def connect(kind, url, **options):
    if kind == "blocking":
        with Client(url, **options) as client:
            yield client
        return
    with asyncio.Runner() as runner:
        client = Awaited(AsyncClient(url, **options), runner)
        try:
            yield client
        finally:
            client.aclose()
