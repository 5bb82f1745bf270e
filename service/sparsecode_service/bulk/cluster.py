"""Codes each file of a folder or bucket, through Ray Data.

Ray schedules the files and starts a lost worker again. A file's codes appear whole or not at all,
so doing one twice is harmless.
"""

from __future__ import annotations

import logging
import os
import pickle
import shutil
import site
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from sparsecode import Dictionary, InvalidInput, Unavailable
from sparsecode.engine import Input, describe_machine
from sparsecode_service.bulk.inputs import inputs_among
from sparsecode_service.bulk.local import Encoder
from sparsecode_service.bulk.summary import Summary


class Task(NamedTuple):
    name: str
    source: tuple[Any, str]  # A PyArrow file system, and a path in it.
    target: tuple[Any, str]


class Result(NamedTuple):
    """A file that failed has no summary, and its note says why."""

    name: str
    summary: Summary | None
    notes: list[str]


def plan(signals: str, output: str) -> list[Task]:
    """A task for each file below `signals`, except those whose names start with . or _."""
    (here, root), (there, folder) = _locate(signals), _locate(output)
    if here.equals(there) and PurePosixPath(folder).is_relative_to(root):
        raise InvalidInput(f"{output} is inside {signals}; write the codes to another folder")
    if here.get_file_info(root).is_file:
        raise InvalidInput(f"{signals} is a file; with --ray, name a folder or a bucket")
    tasks: dict[str, Task] = {}
    for _, path in files_at(signals):
        name = PurePosixPath(path).relative_to(root)
        target = f"{folder}/{name.with_suffix('.npz')}"
        if target in tasks:
            raise InvalidInput(f"{tasks[target].name} and {name} would both become {target}")
        tasks[target] = Task(str(name), (here, path), (there, target))
    return list(tasks.values())


def files_at(place: str) -> list[tuple[Any, str]]:
    """The file itself, or the files of signals below a folder or a bucket."""
    system, root = _locate(place)
    from pyarrow.fs import FileSelector

    if system.get_file_info(root).is_file:
        return [(system, root)]
    below = system.get_file_info(FileSelector(root, recursive=True))
    paths = [found.path for found in below if found.is_file]
    return [(system, path) for path in inputs_among(paths, root, place)]


def fetched(source: tuple[Any, str], copy: Path) -> Path:
    """A local file's own path. One in a bucket is copied to `copy`."""
    system, path = source
    if system.type_name == "local":
        return Path(path)
    with system.open_input_file(path) as stream, copy.open("wb") as file:
        shutil.copyfileobj(stream, file, 8 << 20)
    return copy


def _locate(place: str) -> tuple[Any, str]:
    if not (find_spec("ray") and find_spec("pyarrow")):
        raise Unavailable("--ray needs Ray; install sparsecode's 'ray' extra")
    from pyarrow.fs import FileSystem, LocalFileSystem

    if "://" not in place:
        return LocalFileSystem(), os.path.realpath(place)
    try:
        system, path = FileSystem.from_uri(place)
    except ValueError as error:
        raise InvalidInput(str(error)) from None
    return system, path.rstrip("/")


@dataclass
class Cluster:
    address: str
    workers: int | None
    threads: int | None
    device: str | None

    @property
    def gpus(self) -> int:
        return int((self.device or "").startswith("cuda"))

    @property
    def home(self) -> str | None:
        """The home folder that workers must go back to; see `_isolated`."""
        return str(Path.home()) if self.address == "local" else None

    @contextmanager
    def joined(self, files: int) -> Iterator[tuple[Any, int]]:
        """Connects, and gives the `ray` module and the number of workers for so many files."""
        for flag, count in (("--threads", self.threads), ("--workers", self.workers)):
            if count is not None and count < 1:
                raise InvalidInput(f"{flag} is {count}; use a whole number, 1 or more")
        with _connected(self.address) as ray:
            resources = ray.cluster_resources()
            room = int(resources.get("CPU", 0) // (self.threads or 1))
            room = min(room, int(resources.get("GPU", 0))) if self.gpus else room
            if self.address == "local" and room < (self.workers or 1):
                raise InvalidInput(f"this machine has room for {room} such workers; ask for fewer")
            yield ray, min(self.workers or room or 1, files)

    def run(
        self,
        dictionary: Dictionary,
        tasks: list[Task],
        reading: dict[str, Any],
        options: dict[str, Any],
    ) -> Iterator[Result]:
        threads = self.threads or 1
        with self.joined(len(tasks)) as (ray, workers):
            shared = ray.put(dictionary)  # Held to the end, for workers that start again.
            items = [{"task": pickle.dumps(task)} for task in tasks]
            results = ray.data.from_items(items, override_num_blocks=len(items)).map(
                _Worker,
                fn_constructor_args=(shared, reading, options, threads, self.home),
                compute=ray.data.ActorPoolStrategy(size=workers),
                num_cpus=threads,
                num_gpus=self.gpus,
            )
            for batch in results.iter_batches(batch_size=None, batch_format="pyarrow"):
                yield from map(pickle.loads, batch["result"].to_pylist())


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    with ExitStack() as stack:
        settings: dict[str, Any] = {"logging_level": logging.ERROR, "log_to_driver": False}
        starting: AbstractContextManager[None] = nullcontext()
        if address == "local":
            settings |= {"include_dashboard": False, "num_cpus": describe_machine().cores}
            starting = _isolated(Path(stack.enter_context(tempfile.TemporaryDirectory())))
        with starting:
            import ray
            import ray.data

            stack.callback(ray.shutdown)
            try:
                ray.init(address, **settings)
            except (ConnectionError, ValueError) as error:
                raise Unavailable(f"no Ray cluster at {address}: {error}") from None
        context = ray.data.DataContext.get_current()
        context.enable_progress_bars = context.print_on_execution_start = False
        logging.getLogger("ray.data").setLevel(logging.ERROR)
        try:
            yield ray
        except ray.exceptions.RayError as error:
            raise Unavailable(f"Ray failed: {str(error).strip().splitlines()[-1]}") from None


@contextmanager
def _isolated(home: Path) -> Iterator[None]:
    """A cluster started in here keeps to loopback.

    Even with usage statistics off, Ray asks each cloud's metadata address where it is running,
    unless its home folder describes the cluster. So it starts in a home that does.
    """
    (home / "ray_bootstrap_config.yaml").write_text("provider: {type: local}\n")
    own = str(Path.home())
    os.environ.update(
        RAY_USAGE_STATS_ENABLED="0",
        RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER="0",  # On Linux too, this means loopback.
        PYTHONUSERBASE=site.getuserbase(),
        HOME=str(home),
    )
    try:
        yield
    finally:
        os.environ["HOME"] = own


class _Worker:
    """It keeps one `Dictionary` for all its files, and so computes the Gram matrix once."""

    def __init__(
        self,
        dictionary: Any,
        reading: dict[str, Any],
        options: dict[str, Any],
        threads: int,
        home: str | None,
    ) -> None:
        import ray

        if home:  # The user's own, where a bucket's settings are.
            os.environ["HOME"] = home
        own = dictionary if isinstance(dictionary, Dictionary) else ray.get(dictionary)
        self._encoder = Encoder.of(own, threads)
        self._reading, self._options = reading, options

    def __call__(self, row: dict[str, bytes]) -> dict[str, bytes]:
        task = pickle.loads(row["task"])
        try:
            with tempfile.TemporaryDirectory() as scratch:
                result = self._code(task, Path(scratch))
        except (InvalidInput, OSError) as error:
            result = Result(task.name, None, [str(error)])
        return {"result": pickle.dumps(result)}

    def _code(self, task: Task, scratch: Path) -> Result:
        there, target = task.target
        signals, codes = fetched(task.source, scratch / "signals"), Path(target)
        if there.type_name == "local":
            codes.parent.mkdir(parents=True, exist_ok=True)
        else:
            codes = scratch / "codes.npz"
        array, notes, _ = Input(signals).load(self._reading)
        summary = self._encoder.run(self._encoder.batch_of(array, self._options), codes)
        if there.type_name != "local":
            with codes.open("rb") as made, there.open_output_stream(target) as stream:
                shutil.copyfileobj(made, stream, 8 << 20)
        return Result(task.name, summary, list(notes))
