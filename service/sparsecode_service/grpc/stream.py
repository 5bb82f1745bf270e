"""EncodeStream: a few requests in flight, answered in order, and no reading past those."""

from __future__ import annotations

import asyncio
from contextlib import ExitStack, suppress

from sparsecode_service.core.budget import Hold
from sparsecode_service.core.errors import Full, NotReady
from sparsecode_service.core.work import Job
from sparsecode_service.grpc import methods
from sparsecode_service.grpc.call import Call, parse
from sparsecode_service.grpc.generated import sparsecode_pb2 as pb

# Enough to keep the workers busy, and for single signals to share batches.
IN_FLIGHT = 16
_POLL_SECONDS = 0.02


async def encode_stream(call: Call) -> None:
    await _Stream(call).run()


class _Stream:
    def __init__(self, call: Call) -> None:
        self._call, self._service = call, call.service
        self._room = asyncio.Semaphore(IN_FLIGHT)
        # Each request in flight with its memory; then the error that ends the stream, or None.
        self._pending: asyncio.Queue[tuple[Job, ExitStack] | Exception | None] = asyncio.Queue()

    async def run(self) -> None:
        reader = asyncio.create_task(self._read())
        try:
            while isinstance(item := await self._pending.get(), tuple):
                job, memory = item
                with memory:
                    async with asyncio.timeout(self._service.settings.request_timeout):
                        await methods.write_codes(self._call, job, await job.future)
                self._room.release()
                del item, job  # An idle stream holds on to nothing.
            if item:
                raise item
        finally:
            reader.cancel()
            while not self._pending.empty():
                if isinstance(left := self._pending.get_nowait(), tuple):
                    left[0].future.cancel()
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
                with suppress(Full), ExitStack() as memory:
                    hold = memory.enter_context(Hold(self._service.signal_budget))
                    request = await parse(pb.EncodeRequest, data, hold)
                    job = await methods.new_job(self._service, request, hold)
                    self._service.batcher.submit(job)
                    self._pending.put_nowait((job, memory.pop_all()))
                    return True
                await asyncio.sleep(_POLL_SECONDS)

    async def _next_message(self) -> bytes | None:
        """A stream may be idle for ever, so it must not keep a server from stopping."""
        reading = asyncio.ensure_future(self._call.read_bytes())
        closing = asyncio.ensure_future(self._service.closing.wait())
        try:
            await asyncio.wait([reading, closing], return_when=asyncio.FIRST_COMPLETED)
            if closing.done():
                raise NotReady("the server is stopping; send what has no answer on a new stream")
            return reading.result()
        finally:
            reading.cancel()
            closing.cancel()
