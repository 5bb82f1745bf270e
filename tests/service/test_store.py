import hashlib
import io
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
import safetensors

from sparsecode_service.dictionaries.stores.folder import Folder
from sparsecode_service.errors import Conflict
from tests.servers import Server, gaussian, npy, refused

MATRIX = gaussian(8, 20, dtype="float32")
DAMAGE = {
    "empty": lambda data: b"",
    "short": lambda data: data[:-1],
    "long": lambda data: data + b"\0",
    "header": lambda data: data.replace(b'"normalize":"true"', b'"normalize":"null"'),
    "shape": lambda data: data.replace(b"[8,20]", b"[20,8]"),
    "bit": lambda data: data[:-9] + bytes([data[-9] ^ 1]) + data[-8:],
    "foreign": lambda data: npy(MATRIX),
    "newer": lambda data: data.replace(b'"format_version":"1"', b'"format_version":"9"'),
}


def test_a_dictionary_is_there_after_kill_9(tmp_path):
    with Server(tmp_path) as first:
        first.register(MATRIX, "kept", normalize=False)
        record = first.http.get("/dictionaries/kept").json()
        answer = first.post("kept", np.arange(8)).content
    with Server(tmp_path) as second:
        assert second.http.get("/dictionaries").json()["dictionaries"] == [record]
        assert second.post("kept", np.arange(8)).content == answer

    with safetensors.safe_open(second.store / "kept.safetensors", "numpy") as file:
        np.testing.assert_array_equal(file.get_tensor("matrix"), MATRIX, strict=True)
        assert file.metadata()["format_version"] == "1"
    assert record["digest"] == hashlib.sha256(b"float32 8 20 0\n" + MATRIX.tobytes()).hexdigest()


def test_a_dictionary_stored_in_format_1_opens(tmp_path):
    shutil.copytree(Path(__file__).with_name("format_1"), tmp_path / "store")
    with Server(tmp_path) as server:
        record = server.http.get("/dictionaries/kept").json()
        assert (record["dtype"], record["normalize"], len(record["warnings"])) == (
            "float32",
            False,
            1,
        )
        matrix = np.array([[1, 0, 3], [0.5, 0, 4]], "float32")
        assert server.http.get("/dictionaries/kept/matrix").content == npy(matrix)
        assert server.encode("kept", np.array([2, 1]))["indices"].tolist() == [2]


def test_a_dictionary_stored_in_format_2_opens(tmp_path):
    shutil.copytree(Path(__file__).with_name("format_2"), tmp_path / "store")
    with Server(tmp_path) as server:
        matrix = np.array([[1j, 0, 3], [0.5, 2 - 1j, 4]], "complex64")
        assert server.http.get("/dictionaries/kept/matrix").content == npy(matrix)


def test_a_damaged_dictionary_is_named_and_the_others_serve(tmp_path):
    with Server(tmp_path) as server:
        server.register(MATRIX, "whole")
        data = (server.store / "whole.safetensors").read_bytes()
        for name, damage in DAMAGE.items():
            assert damage(data) != data
            (server.store / f"{name}.safetensors").write_bytes(damage(data))
            refused(server.post(name, np.ones(8)), 503, "dictionary_damaged", repr(name))
            assert any(repr(name) in line["message"] for line in server.log())
        page = server.http.get("/dictionaries").json()
        assert [record["id"] for record in page["dictionaries"]] == ["whole"]
        assert [item["id"] for item in page["damaged"]] == sorted(DAMAGE)
        assert server.post("whole", np.ones(8)).status_code == 200

        refused(
            server.http.put("/dictionaries/bit", content=npy(MATRIX)), 409, "conflict", "delete"
        )
        server.http.delete("/dictionaries/bit")
        server.register(MATRIX, "bit")
        (server.store / "short.safetensors").write_bytes(data)
        assert server.encode("bit", np.ones(8))["digest"] == page["dictionaries"][0]["digest"]
        assert server.encode("short", np.ones(8))["digest"] == page["dictionaries"][0]["digest"]


def test_the_file_is_synced_before_it_has_a_name_and_the_folder_after(tmp_path, monkeypatch):
    store, synced, fsync = Folder(tmp_path), [], os.fsync

    def watched(descriptor):
        fsync(descriptor)
        synced.append((os.fstat(descriptor).st_ino, "a" in store.names()))

    monkeypatch.setattr(os, "fsync", watched)
    store.create("a", b"data")
    assert synced == [
        ((tmp_path / "a").stat().st_ino, False),
        (tmp_path.stat().st_ino, True),
    ]


@pytest.mark.parametrize(("age", "kept"), [(60, True), (7200, False)])
def test_a_killed_writers_file_is_removed_once_it_is_old(tmp_path, age, kept):
    partial = tmp_path / ".partial-0"
    partial.touch()
    os.utime(partial, (0, partial.stat().st_mtime - age))
    Folder(tmp_path)
    assert partial.exists() == kept


def test_a_name_that_is_taken_by_nothing_is_tried_a_few_times_and_reported(tmp_path):
    with Server(tmp_path) as server:
        (server.store / "d.safetensors").symlink_to(tmp_path / "gone")
        answer = server.http.put("/dictionaries/d", content=npy(MATRIX))
        refused(answer, 503, "store_unavailable", "is taken", "delete that id")
        assert server.http.delete("/dictionaries/d").status_code == 204
        server.register(MATRIX, "d")


def test_preloading_gives_up_on_a_store_that_stays_down(tmp_path):
    (tmp_path / "store/d.safetensors").mkdir(parents=True)
    with Server(tmp_path, preload="d", request_timeout=0.5) as server:
        assert any("not preloaded" in line["message"] for line in server.log())


@pytest.fixture
def ignoring_case(tmp_path, monkeypatch):
    """A folder whose names keep their case and match in any, as on macOS."""

    def as_found(path):
        if not isinstance(path, str | Path) or Path(path).parent != tmp_path:
            return path
        alike = (name for name in os.listdir(tmp_path) if name.lower() == Path(path).name.lower())
        return tmp_path / next(alike, Path(path).name)

    def patch(module, name):
        call = getattr(module, name)
        monkeypatch.setattr(module, name, lambda *args, **kw: call(*map(as_found, args), **kw))

    for name in ("stat", "lstat", "link", "replace", "unlink"):
        patch(os, name)
    patch(io, "open")
    return tmp_path


def test_where_names_ignore_case_one_id_never_stands_for_another(ignoring_case):
    store = Folder(ignoring_case)
    version = store.create("Rocks.x", b"first")
    assert (ignoring_case / "rocks.x").read_bytes() == b"first"
    assert (store.read("rocks.x"), store.version("ROCKS.x")) == (None, None)
    assert not store.delete("rocks.x")
    for write in (store.create, store.replace):
        with pytest.raises(Conflict, match="ignores case in names, and has 'Rocks'"):
            write("rocks.x", b"second")
    assert store.create("Rocks.x", b"second") is None
    assert (store.read("Rocks.x").data, store.version("Rocks.x")) == (b"first", version)
    assert store.names() == ["Rocks.x"]


def test_where_names_keep_case_ids_that_differ_in_it_are_two(tmp_path):
    if Path(str(tmp_path).swapcase()).exists():
        pytest.skip("this file system ignores case")
    store, names = Folder(tmp_path), ("aB", "Ab", "ab", "AB")
    for name in names:
        assert store.read(name) is None
        store.create(name, name.encode())
    assert tuple(store.read(name).data.decode() for name in names) == names
