"""The server's settings. Each is a flag of `sparsecode serve`, and a variable SPARSECODE_NAME."""

from __future__ import annotations

from typing import Annotated, Literal

from pydantic import ByteSize, Field
from pydantic_settings import BaseSettings, SettingsConfigDict

from sparsecode import machine

Size = Annotated[ByteSize, Field(ge=0)]
Seconds = Annotated[float, Field(gt=0, le=1e9)]


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="SPARSECODE_", env_ignore_empty=True, frozen=True)

    host: str = Field("127.0.0.1", description="The address to listen on.")
    port: int = Field(8000, ge=0, le=65535, description="The HTTP port; 0 takes a free one.")
    store: str = Field("sparsecode-store", description="The folder that keeps the dictionaries.")
    device: str = Field(
        "auto", description="auto, cpu, cuda, or torch devices such as cuda:0,cuda:2."
    )
    threads: int = Field(
        default_factory=machine.cores,
        ge=1,
        le=1024,
        description="Solver threads on the CPU. By default, all allowed cores.",
    )
    example: bool = Field(
        False, description="Register a small dictionary, 'example', and print a curl line for it."
    )

    max_signal_bytes: Size = Field(
        ByteSize(256 << 20), description="The largest body of signals or codes."
    )
    max_dictionary_bytes: Size = Field(
        ByteSize(2 << 30), description="The largest body of a dictionary."
    )
    queue_bytes: Size = Field(
        ByteSize(1 << 30),
        description="Memory for the signals and codes of accepted requests. Past it: 429.",
    )
    gram_cache_bytes: Size = Field(
        default_factory=lambda: ByteSize(machine.memory() // 4),
        description="Memory for Gram matrices on the CPU. By default, a quarter of the memory.",
    )
    dictionary_cache_bytes: Size = Field(
        default_factory=lambda: ByteSize(machine.memory() // 4),
        description="Memory for loaded dictionaries. By default, a quarter of the memory.",
    )
    batch_window: float = Field(
        0, ge=0, le=10, description="Seconds that a request waits for others to share its batch."
    )
    request_timeout: Seconds = Field(
        300, description="Seconds that a request may take, upload included. Past them: 504."
    )
    stall_timeout: Seconds = Field(
        20, description="Seconds that a client may pause in sending or receiving a body."
    )
    max_work: Seconds = Field(
        36_000, description="The most work in a request, as estimated seconds of one core."
    )

    gpu_cache_bytes: Size | None = Field(
        None, description="Memory for dictionaries on each GPU. By default, most of what is free."
    )
    gpu_min_work: float | None = Field(
        None,
        ge=0,
        description="Less work than this, in estimated seconds of one core, stays on the CPU. "
        "By default it is measured at start.",
    )
    gpu_timeout: Seconds = Field(
        30, description="Seconds past its expected time at which a GPU's batch counts as hung."
    )
    gpu_rest: Seconds = Field(
        2, description="Seconds that a GPU rests after a fault. Each further one doubles it."
    )

    log_level: Literal["debug", "info", "warning", "error"] = Field(
        "info", description="debug, info, warning or error. Info logs each request."
    )
