"""What every request has on any transport: an id, a caller, and a share of memory."""

from __future__ import annotations

import asyncio
import logging
import random
import re
import time
import traceback
from collections.abc import Awaitable
from typing import TypeVar

from sparsecode_service.access import Role
from sparsecode_service.errors import ServiceError, translate
from sparsecode_service.scheduling.jobs import Job
from sparsecode_service.scheduling.memory import Reservation
from sparsecode_service.telemetry import logs

T = TypeVar("T")

_REQUEST_ID = re.compile(r"[A-Za-z0-9._:-]{1,128}")


class RequestContext:
    """A transport makes one for each request, and `Service` fills it in."""

    role: Role | None = None  # Once the key has been checked.
    is_authorized = False
    memory: Reservation  # Once it is authorized.
    job: Job | None = None
    request_count = 1  # More if it carries the signals of other requests too.

    def __init__(self, headers: dict[bytes, bytes]) -> None:
        self.headers = headers
        self.started = time.monotonic()
        given = self.header(b"x-request-id")
        self.id = given if given and _REQUEST_ID.fullmatch(given) else random.randbytes(8).hex()
        logs.request_id.set(self.id)

    def header(self, name: bytes) -> str:
        return self.headers.get(name, b"").decode("latin-1")

    async def wait(self, future: asyncio.Future[T]) -> T:
        """Its result. A transport may end the wait when the client leaves or time runs out."""
        return await future

    async def wait_for_load(self, load: Awaitable[T]) -> T:
        """Its result. A transport may cancel the wait when time runs out; the load goes on."""
        return await load

    def explain(self, raised: Exception) -> ServiceError:
        """What to tell the client. A fault of our own goes to the log instead."""
        error = translate(raised)
        if error is None:
            logs.event(logging.ERROR, "a request failed unexpectedly", error=raised)
            error = ServiceError(
                "the server failed; its log has the cause, under this request's id"
            )
        # Its frames hold the request's arrays, in a cycle that only the collector would end.
        traceback.clear_frames(raised.__traceback__)
        raised.__traceback__ = None
        return error
