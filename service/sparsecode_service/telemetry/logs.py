"""Logs: one JSON object a line on standard error, with the id of the request being served."""

from __future__ import annotations

import asyncio
import json
import logging
import sys
from contextlib import suppress
from contextvars import ContextVar
from datetime import UTC, datetime
from typing import Any

import orjson

request_id: ContextVar[str | None] = ContextVar("request_id", default=None)
logger = logging.getLogger("sparsecode")


def event(level: int, message: str, *, error: BaseException | None = None, **fields: Any) -> None:
    logger.log(level, message, exc_info=error, extra={"fields": fields})


class _Formatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
            **getattr(record, "fields", {}),
        }
        if current := request_id.get():
            line["request_id"] = current
        if record.exc_info:
            line["traceback"] = self.formatException(record.exc_info)
        return json.dumps(line, default=str)


def configure(level: str) -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter())
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    logging.captureWarnings(True)
    logger.setLevel(level.upper())


class RequestLog:
    """Gathers lines for a moment: through `logging`, each would cost as much as a small solve."""

    def __init__(self) -> None:
        self._lines: list[bytes] = []
        self._enabled = logger.isEnabledFor(logging.INFO)

    def add(self, **fields: Any) -> None:
        if not self._enabled:
            return
        if not self._lines:
            asyncio.get_running_loop().call_later(0.05, self.flush)
        line = {"time": datetime.now(UTC), "level": "info", "message": "request", **fields}
        self._lines.append(orjson.dumps(line, option=orjson.OPT_APPEND_NEWLINE))

    def flush(self) -> None:
        lines, self._lines = self._lines, []
        with suppress(OSError):
            sys.stderr.buffer.write(b"".join(lines))
            sys.stderr.buffer.flush()
