"""Codes a whole file with one of a server's dictionaries, though it goes in many calls."""

from __future__ import annotations

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from sparsecode import Codes
from sparsecode_service.bulk.local import Encoder
from sparsecode_service.bulk.summary import Summary
from sparsecode_service.cli.terminal import note
from sparsecode_service.client import Client, ClientError
from sparsecode_service.client.pin import Pin


def run_on_server(
    job: Callable[[Encoder], Summary], client: Client, reference: str, about: dict[str, Any]
) -> Summary:
    """Runs `job` on the dictionary that `about` describes, which `reference` now means.

    If an alias moves and that dictionary is deleted, the job starts again on the new one.
    """
    pin = Pin(reference)
    while True:
        pin.set(about["id"], about["digest"])
        if pin.alias:
            note(f"{reference} is {pin.target}")
        encode, is_complex = partial(_encode, client, pin), "complex" in about["dtype"]
        try:
            return job(Encoder(encode, about["signal_length"], is_complex, about.get("atom_names")))
        except ClientError as error:
            wait = pin.restart(error)
        note(f"{about['id']} was deleted, so the file starts again")
        time.sleep(wait)
        about = client.get(reference)


def _encode(client: Client, pin: Pin, signals: Any, **options: Any) -> Codes:
    codes = client.encode(pin.target, signals, digest=pin.digest, **options)
    # /decode checks a file's digest. That guards against an alias that has moved since. Under an
    # id it would only keep a paired dictionary from decoding the file.
    if not pin.alias:
        codes.digest = None
    return codes
