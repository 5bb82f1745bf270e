"""What each call of a client does, for both clients and both transports."""

from __future__ import annotations

import builtins
import itertools
import random
import sys
import warnings
from collections import deque
from collections.abc import Awaitable, Callable
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from sparsecode import Codes, Dictionary, InvalidInput, engine
from sparsecode.engine import Batch, Input, option_table, quoted
from sparsecode_service.client.errors import ClientError, Rejected, error_from_answer
from sparsecode_service.client.parts import Parts
from sparsecode_service.client.pin import Pin
from sparsecode_service.client.waiting import Blocking, Waiting
from sparsecode_service.wire.arrays import Array, sendable
from sparsecode_service.wire.codes import size_of
from sparsecode_service.wire.ids import check_alias, check_id, check_reference

if TYPE_CHECKING:
    from sparsecode_service.client.grpc_transport import GrpcTransport
    from sparsecode_service.client.http_transport import HttpTransport

T = TypeVar("T")

_ENCODE_OPTIONS = option_table("encode", "digest")


class Operations:
    def __init__(
        self,
        waiting: Waiting,
        url: str,
        api_key: str | None,
        retries: int,
        timeout: float,
        ca_file: str | None,
    ) -> None:
        self._waiting, self._compute, self._retries = waiting, waiting.compute, retries
        kind = _transport_for(url, blocks=isinstance(waiting, Blocking))
        self._transport = kind(waiting, url, _headers_for(api_key), timeout, ca_file)

    async def close(self) -> None:
        await self._transport.close()

    async def register(
        self, dict_id: str | None, matrix: Any, options: dict[str, Any]
    ) -> dict[str, Any]:
        array, given = await self._compute(_size_of_input(matrix), _matrix_of, matrix, options)
        named = None if dict_id is None else check_id(dict_id)
        return dict(await self._with_retries(self._transport.register, named, array, given))

    async def get(self, reference: str) -> dict[str, Any]:
        return dict(await self._with_retries(self._transport.get, check_reference(reference)))

    async def list(self, stacklevel: int) -> builtins.list[dict[str, Any]]:
        found, after = [], ""
        while after is not None:
            page = await self._with_retries(self._transport.page, after)
            found += page["dictionaries"]
            for damaged in page["damaged"]:
                warnings.warn(damaged["detail"], stacklevel=stacklevel)
            after = page["next"]
        return found

    async def delete(self, dict_id: str) -> None:
        await self._remove(self._transport.delete, check_id(dict_id))

    async def set_alias(self, name: str, dict_id: str) -> dict[str, str]:
        checked = check_alias(name), check_id(dict_id)
        return dict(await self._with_retries(self._transport.set_alias, *checked))

    async def describe_alias(self, name: str) -> dict[str, str]:
        return dict(await self._with_retries(self._transport.describe_alias, check_alias(name)))

    async def aliases(self) -> dict[str, str]:
        return await self._with_retries(self._transport.aliases)

    async def delete_alias(self, name: str) -> None:
        await self._remove(self._transport.delete_alias, check_alias(name))

    async def encode(self, reference: str, signals: Any, options: dict[str, Any]) -> Codes:
        batch = await self._compute(_size_of_input(signals), _batch_of, signals, options)
        pin = Pin(reference)

        async def send(part: Batch) -> Codes:
            array, given = await self._compute(part.signals.nbytes, _arguments_of, part)
            if pin.digest:
                given["digest"] = pin.digest
            codes = await self._transport.encode(pin.target, array, given)
            pin.set(codes.dictionary or pin.target, codes.digest)  # An older server gives no id.
            codes.dictionary, codes.alias = pin.target, pin.alias
            return codes

        answers = await self._with_restarts(
            pin, lambda: self._in_parts(send, Parts.of_signals(batch))
        )
        each_freed_once_joined = (answers.popleft() for _ in range(len(answers)))
        size = sum(map(size_of, answers))
        return await self._compute(size, batch.assemble, each_freed_once_joined)

    async def decode(self, reference: str, codes: Any, digest: str | None) -> Array:
        rows = await self._compute(_size_of_input(codes), engine.prepare_codes, codes)
        option_table("digest").check({"digest": digest})
        pin = Pin(reference)

        async def send(part: Batch) -> Array:
            own = rows[part.positions[0] : part.positions[-1] + 1] if len(part) else rows
            return await self._transport.decode(pin.target, own, pin.digest)

        async def send_all() -> deque[Array]:
            about = await self._decoder_for(rows, pin, digest)
            pin.set(about["id"], about["digest"])
            size = about["signal_length"] * np.dtype(about["dtype"]).itemsize
            return await self._in_parts(send, Parts.of_codes(rows, size))

        answers = await self._with_restarts(pin, send_all)
        return await self._compute(sum(part.nbytes for part in answers), np.concatenate, answers)

    async def _decoder_for(self, codes: Codes, pin: Pin, digest: str | None) -> dict[str, Any]:
        """The description of the dictionary to decode with."""
        is_own = codes.alias == pin.alias if pin.alias else codes.dictionary == pin.reference
        digest = digest or (codes.digest if is_own else None)
        about = await self.get(pin.reference)
        if pin.alias and digest not in (None, about["digest"]):
            # That replica may not yet have followed a move. This asks the store.
            about = await self.get((await self.aliases()).get(pin.alias, pin.reference))
        if digest not in (None, about["digest"]):
            has_moved = is_own and codes.dictionary not in (None, about["id"])
            raise error_from_answer(
                f"{pin.reference!r} now means the dictionary with the digest {about['digest']}, "
                f"and the codes are for {digest}; "
                + f"decode them with {codes.dictionary!r}, which made them, or " * has_moved
                + "encode the signals again",
                409,
                "digest_mismatch",
            )
        return about

    async def _remove(self, delete: Callable[[str], Awaitable[None]], name: str) -> None:
        attempts = itertools.count()

        async def attempt() -> None:
            is_retry = next(attempts) > 0
            try:
                await delete(name)
            except ClientError as error:
                if not (is_retry and error.status == 404):  # An earlier attempt deleted it.
                    raise

        await self._with_retries(attempt)

    async def _with_restarts(self, pin: Pin, job: Callable[[], Awaitable[T]]) -> T:
        while True:
            try:
                return await job()
            except ClientError as error:
                wait = pin.restart(error)
            await self._waiting.sleep(wait)

    async def _in_parts(self, send: Callable[[Batch], Awaitable[T]], parts: Parts) -> deque[T]:
        """Halves the parts for as long as the server finds them too large."""
        answers: deque[T] = deque()
        while parts.are_left:
            try:
                with (part := parts.current()).renumbering_errors():
                    answers.append(await self._with_retries(send, part))
            except Rejected as error:
                if error.status != 413 or not parts.halve():
                    raise
            else:
                parts.advance()
        return answers

    async def _with_retries(self, call: Callable[..., Awaitable[T]], *arguments: Any) -> T:
        self._waiting.check_caller()
        for attempt in range(self._retries):
            try:
                return await call(*arguments)
            except ClientError as error:
                if error.retry_after is None:
                    raise
                wait = min(error.retry_after, 60)
            # The random part keeps clients that were refused together from returning together.
            await self._waiting.sleep(wait + random.uniform(0.05, 0.15) * 2 ** min(attempt, 7))
        return await call(*arguments)


def _transport_for(url: str, blocks: bool) -> type[GrpcTransport | HttpTransport]:
    if url.startswith(("grpc://", "grpcs://")):
        from sparsecode_service.client.grpc_transport import AsyncGrpc, BlockingGrpc

        return BlockingGrpc if blocks else AsyncGrpc
    if url.startswith(("http://", "https://")):
        from sparsecode_service.client.http_transport import AsyncHttp, BlockingHttp

        return BlockingHttp if blocks else AsyncHttp
    raise InvalidInput(f"{quoted(url)} must start with http://, https://, grpc:// or grpcs://")


def _headers_for(api_key: str | None) -> dict[str, str]:
    api_key = api_key and api_key.strip()
    if api_key and not (api_key.isascii() and api_key.isprintable()):
        raise InvalidInput("the key has characters that a header cannot carry")
    return {"authorization": f"Bearer {api_key}"} if api_key else {}


def _size_of_input(value: Any) -> int:
    """Roughly, in bytes. What cannot be told at a glance counts as large."""
    if isinstance(value, list | tuple):
        return len(value) and len(value) * _size_of_input(value[0])
    if isinstance(value, Codes):
        return 0  # They are taken as they are.
    return 8 if isinstance(value, int | float | complex) else getattr(value, "nbytes", sys.maxsize)


def _matrix_of(matrix: Any, options: dict[str, Any]) -> tuple[Array, dict[str, Any]]:
    given = option_table("dictionary").check(options)
    if isinstance(matrix, Dictionary):
        if given:
            raise InvalidInput(f"a Dictionary has its own options; leave out {min(given)}")
        own = {name: getattr(matrix, name) for name in ("normalize", "atom_names", "offset")}
        return _matrix_of(matrix.matrix, {"layout": "columns", **own})
    if "offset" in given:
        given["offset"] = sendable(given["offset"])
    return sendable(Input(matrix).array("matrix")), given


def _batch_of(signals: Any, options: dict[str, Any]) -> Batch:
    checked = _ENCODE_OPTIONS.check(options)
    try:
        return Batch.of(signals, checked)
    except InvalidInput as error:  # As the server would answer.
        raise Rejected(str(error), 422, error.code) from None


def _arguments_of(part: Batch) -> tuple[Array, dict[str, Any]]:
    signals, options = part.as_arguments()
    arrays = {name: sendable(v) for name, v in options.items() if isinstance(v, np.ndarray)}
    return sendable(signals), options | arrays
