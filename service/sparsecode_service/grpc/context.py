"""One gRPC call. Its messages come and go as bytes, so that a key is checked before any is read,
and a large one is parsed off the event loop.
"""

from __future__ import annotations

import asyncio
from typing import Any, TypeVar

import grpc
from google.protobuf.message import DecodeError, Message
from google.protobuf.unknown_fields import UnknownFieldSet

from sparsecode_service.context import RequestContext
from sparsecode_service.errors import Invalid, Unreadable
from sparsecode_service.grpc.transit import Transit
from sparsecode_service.offload import off_loop_if_large
from sparsecode_service.scheduling.memory import Reservation
from sparsecode_service.service import Service

M = TypeVar("M", bound=Message)

_LARGE_ANSWER_BYTES = 1 << 20


class GrpcContext(RequestContext):
    def __init__(
        self, service: Service, transit: Transit, call: grpc.aio.ServicerContext[bytes, bytes]
    ) -> None:
        self.streams, self.answer = False, b""
        pairs: Any = call.invocation_metadata() or ()
        headers = {name.encode(): value.encode() for name, value in pairs if isinstance(value, str)}
        super().__init__(headers)
        self.service, self._transit, self._call = service, transit, call

    async def read_bytes(self, timeout: float | None = None) -> bytes | None:
        return await self._transit.receive(self._call.read, timeout, may_idle=self.streams)

    async def read(self, kind: type[M]) -> M:
        """The call's first message, charged to its memory."""
        self.memory.check(0)
        data = await self.read_bytes()
        if data is None:
            raise Unreadable("the call has no message")
        return await parse(kind, data, self.memory)

    async def write(self, message: Message, size: int = 0) -> None:
        data = await off_loop_if_large(size, message.SerializeToString)
        if self.streams:
            await self._call.write(data)
        else:
            self.answer = data

    def hold_answer(self) -> None:
        """Charges a large answer until the client has taken it, or has had its time to."""
        if len(self.answer) < _LARGE_ANSWER_BYTES or not (task := asyncio.current_task()):
            return
        memory = self.service.reserve("signals")
        memory.charge(2 * len(self.answer))  # gRPC sends a copy.
        timer = task.get_loop().call_later(self.service.settings.request_timeout, task.cancel)
        task.add_done_callback(lambda _: timer.cancel())
        task.add_done_callback(lambda _: memory.release())


async def parse(kind: type[M], data: bytes, memory: Reservation) -> M:
    # protobuf keeps a copy, and makes another of each array that is taken from it.
    memory.add(2 * len(data))
    try:
        message = await off_loop_if_large(len(data), kind.FromString, data)
    except DecodeError:
        raise Unreadable(f"the message is not a valid {kind.__name__}") from None
    if len(unknown := UnknownFieldSet(message)):
        raise Invalid(f"{kind.__name__} has no field {unknown[0].field_number} in this release")
    return message
