"""EncodeStream: a few requests in flight, answered in order, and no reading past those."""

from __future__ import annotations

import asyncio
from contextlib import ExitStack, suppress
from functools import partial

from sparsecode import Codes
from sparsecode_service.errors import NotReady, QueueFull
from sparsecode_service.grpc import methods
from sparsecode_service.grpc.context import GrpcContext, parse
from sparsecode_service.wire.generated import sparsecode_pb2 as pb

# Enough to keep the workers busy, and for single signals to share batches.
IN_FLIGHT = 16
_POLL_SECONDS = 0.02
_InFlight = tuple["asyncio.Future[Codes]", ExitStack]


async def encode_stream(context: GrpcContext) -> None:
    await _Stream(context).run()


class _Stream:
    def __init__(self, context: GrpcContext) -> None:
        self._context, self._service = context, context.service
        self._room = asyncio.Semaphore(IN_FLIGHT)
        # Each request in flight with its memory; then the error that ends the stream, or None.
        self._pending: asyncio.Queue[_InFlight | Exception | None] = asyncio.Queue()

    async def run(self) -> None:
        reader = asyncio.create_task(self._read())
        try:
            while isinstance(item := await self._pending.get(), tuple):
                future, memory = item
                with memory:
                    async with asyncio.timeout(self._service.settings.request_timeout):
                        await methods.write_codes(self._context, await future)
                self._room.release()
                del item, future  # An idle stream holds on to nothing.
            if item:
                raise item
        finally:
            reader.cancel()
            while not self._pending.empty():
                if isinstance(left := self._pending.get_nowait(), tuple):
                    left[0].cancel()
                    left[1].close()

    async def _read(self) -> None:
        try:
            while await self._room.acquire() and await self._take_one():
                pass
            self._pending.put_nowait(None)
        except Exception as error:
            self._pending.put_nowait(error)

    async def _take_one(self) -> bool:
        data = await self._next_message()
        if data is None:
            return False
        async with asyncio.timeout(self._service.settings.request_timeout):
            while True:
                with suppress(QueueFull), ExitStack() as stack:
                    memory = stack.enter_context(self._service.reserve("signals"))
                    request = await parse(pb.EncodeRequest, data, memory)
                    read = partial(methods.read_signals, request)
                    future = await self._service.encode_stream(
                        self._context, request.dict_id, read, memory
                    )
                    self._pending.put_nowait((future, stack.pop_all()))
                    return True
                await asyncio.sleep(_POLL_SECONDS)

    async def _next_message(self) -> bytes | None:
        """A stream may be idle for ever, so it must not keep a server from stopping."""
        reading = asyncio.ensure_future(self._context.read_bytes())
        closing = asyncio.ensure_future(self._service.closing.wait())
        try:
            await asyncio.wait([reading, closing], return_when=asyncio.FIRST_COMPLETED)
            if closing.done():
                raise NotReady("the server is stopping; send what has no answer on a new stream")
            return reading.result()
        finally:
            reading.cancel()
            closing.cancel()
