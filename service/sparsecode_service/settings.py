"""The server's settings. Each is a flag of `sparsecode serve`, and a variable SPARSECODE_NAME."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Literal, Self

from pydantic import ByteSize, Field, SecretStr, field_validator, model_validator
from pydantic_settings import BaseSettings, SettingsConfigDict

from sparsecode.engine import describe_machine
from sparsecode_service.wire.ids import references_in
from sparsecode_service.wire.origins import origins_in

Size = Annotated[ByteSize, Field(ge=0)]
Seconds = Annotated[float, Field(gt=0, le=1e9)]

_PROGRAM_BYTES = 256 << 20


def share_of_memory(fraction: float, most: int | None = None) -> ByteSize:
    """Of what the cgroup allows beside the program itself. The defaults add up to less than 1."""
    memory = describe_machine().memory
    size = int(fraction * max(memory - _PROGRAM_BYTES, memory / 2))
    return ByteSize(min(size, most or size))


class Settings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="SPARSECODE_", env_ignore_empty=True, frozen=True)

    host: str = Field("127.0.0.1", description="The address to listen on.")
    port: int = Field(8000, ge=0, le=65535, description="The HTTP port; 0 takes a free one.")
    grpc_port: int = Field(50051, ge=0, le=65535, description="The gRPC port; 0 takes a free one.")
    store: str = Field(
        "sparsecode-store",
        description="Where dictionaries are kept: a folder, s3://, gs:// or az://.",
    )
    preload: str = Field(
        "", description="Ids or @aliases, with commas, to load before turning ready."
    )
    device: str = Field(
        "auto", description="auto, cpu, cuda, or torch devices such as cuda:0,cuda:2."
    )
    threads: int = Field(
        default_factory=lambda: describe_machine().cores,
        ge=1,
        le=1024,
        description="Solver threads on the CPU. By default, all allowed cores.",
    )
    example: bool = Field(
        False,
        description="Register the dictionaries 'example' and 'dct-8x8', and print the page's "
        "address and a curl line.",
    )

    # Keys are no flags, since other users can read a command line.
    admin_keys: SecretStr = SecretStr("")
    api_keys: SecretStr = SecretStr("")
    admin_keys_file: Path | None = Field(None, description="Keys that may do anything, one a line.")
    api_keys_file: Path | None = Field(
        None, description="Keys that cannot change dictionaries or aliases."
    )
    allowed_hosts: str = Field(
        "",
        description="Host names, with commas, that a server without keys answers to, beside its "
        "own and IP addresses.",
    )
    cors_origins: str = Field(
        "",
        description="Sites, with commas, whose pages may call the server, such as "
        "https://app.example.com.",
    )
    tls_cert: Path | None = Field(None, description="A PEM certificate chain, for both ports.")
    tls_key: Path | None = Field(None, description="Its private key.")

    max_signal_bytes: Size = Field(
        default_factory=lambda: share_of_memory(1 / 30, 256 << 20),
        description="The largest body of signals or codes. By default 1/30 of the memory, up to "
        "256 MiB.",
    )
    max_dictionary_bytes: Size = Field(
        default_factory=lambda: share_of_memory(1 / 7, 2 << 30),
        description="The largest body of a dictionary. By default 1/7 of the memory, up to 2 GiB.",
    )
    queue_bytes: Size = Field(
        default_factory=lambda: share_of_memory(1 / 8, 1 << 30),
        description="Memory for the signals and codes of accepted requests. Past it: 429. By "
        "default 1/8 of the memory, up to 1 GiB.",
    )
    gram_cache_bytes: Size = Field(
        default_factory=lambda: share_of_memory(1 / 4),
        description="Memory for Gram matrices on the CPU. By default, a quarter of the memory.",
    )
    dictionary_cache_bytes: Size = Field(
        default_factory=lambda: share_of_memory(1 / 4),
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

    drain_seconds: int = Field(
        5, ge=0, description="Seconds to keep serving, unready, after SIGTERM."
    )
    grpc_max_connection_age: Seconds = Field(
        300, description="Seconds until a gRPC client is asked to reconnect, and so to rebalance."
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
        2,
        description="Seconds that a GPU is left unused after a fault. Each further one doubles it.",
    )

    otlp_endpoint: str = Field("", description="An OTLP/HTTP collector to send traces to.")
    log_level: Literal["debug", "info", "warning", "error"] = Field(
        "info", description="debug, info, warning or error. Info logs each request."
    )

    @field_validator("preload")
    @classmethod
    def _ids_are_well_formed(cls, preload: str) -> str:
        references_in(preload)
        return preload

    @field_validator("cors_origins")
    @classmethod
    def _origins_are_well_formed(cls, origins: str) -> str:
        origins_in(origins)
        return origins

    @model_validator(mode="after")
    def _tls_is_whole(self) -> Self:
        if bool(self.tls_cert) != bool(self.tls_key):
            raise ValueError("--tls-cert and --tls-key go together")
        return self
