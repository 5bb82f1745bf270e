"""Aliases on one server, and on two that share a store."""

import json
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import grpc
import numpy as np
import pytest

from sparsecode_service.dictionaries.stores import lock
from sparsecode_service.dictionaries.stores.folder import Folder
from sparsecode_service.wire.generated import sparsecode_pb2 as pb
from tests.servers import Server, gaussian, npy, refused, until

SIGNAL = np.eye(4)[0]


def point(server, name, dict_id):
    return server.http.put(f"/aliases/{name}", json={"dictionary": dict_id})


def served(server, name):
    """Dictionary `shifted(k)` codes the signal with atom k, which shows the one that served."""
    codes = server.encode(f"@{name}", SIGNAL)
    return codes["dictionary"], int(codes["indices"][0])


def shifted(k):
    return np.eye(4, 8, k)


def test_an_alias_is_set_read_used_moved_and_deleted(tmp_path):
    with Server(tmp_path) as server:
        http = server.http
        server.register(shifted(1), "v1"), server.register(shifted(2), "v2")
        refused(server.post("@live", SIGNAL), 404, "not_found", "no alias 'live'")
        answer = point(server, "live", "v1")
        assert (answer.status_code, answer.json()) == (201, {"name": "live", "dictionary": "v1"})
        assert http.get("/aliases/live").json() == answer.json()
        assert http.get("/aliases").json() == {"aliases": [answer.json()]}
        assert http.get("/dictionaries/%40live").json() == http.get("/dictionaries/v1").json()
        assert http.get("/dictionaries/@live/matrix").content == npy(shifted(1))
        codes = http.post("/encode/@live", json=[1, 0, 0, 0]).json()
        assert (codes["dictionary"], codes["indices"]) == ("v1", [[1]])
        assert http.post("/decode/@live", json=codes).json() == {"signals": [[1, 0, 0, 0]]}
        refused(http.delete("/dictionaries/v1"), 409, "in_use", "aliases: 'live'")

        assert point(server, "live", "v2").status_code == 200
        assert served(server, "live") == ("v2", 2)
        refused(http.post("/decode/@live", json=codes), 409, "digest_mismatch")
        assert http.delete("/dictionaries/v1").status_code == 204
    with Server(tmp_path, preload="@live") as server:
        assert server.metric("cache_misses_total") == 2  # The dictionary, and its Gram matrix.
        assert served(server, "live") == ("v2", 2)
        assert server.http.delete("/aliases/live").status_code == 204
        refused(server.post("@live", SIGNAL), 404, "not_found")
        refused(server.http.delete("/aliases/live"), 404, "not_found")
        assert [file.name for file in server.store.iterdir()] == ["v2.safetensors"]


@pytest.mark.parametrize(
    ("name", "body", "status", "words"),
    [
        ("a", '{"dictionary": "absent"}', 404, "no dictionary 'absent'"),
        ("a", '{"dictionary": "@other"}', 422, "is an alias"),
        ("a", '{"dictionary": 3}', 422, "not allowed"),
        ("a", '{"dictonary": "example"}', 422, "dictionary"),
        ("a", "{}", 422, "names no dictionary"),
        ("a", "example", 400, "not JSON"),
        ("@a", '{"dictionary": "example"}', 422, "leave out the @"),
        (".a", '{"dictionary": "example"}', 422, "not allowed"),
    ],
)
def test_a_bad_alias_is_refused(server, name, body, status, words):
    answer = server.http.put(f"/aliases/{name}", content=body)
    assert (answer.status_code, words in answer.json()["detail"]) == (status, True), answer.text
    assert server.http.get("/aliases/a").status_code == 404


def test_a_byte_order_mark_before_json_is_skipped(server):
    signals = {"name": "signals", "datatype": "FP64", "shape": [4], "data": [5, 5, 8, 5]}
    for method, path, body in [
        ("PUT", "/aliases/marked", {"dictionary": "example"}),
        ("POST", "/v2/models/@marked/infer", {"inputs": [signals]}),
    ]:
        answer = server.http.request(method, path, content=json.dumps(body).encode("utf-8-sig"))
        assert answer.is_success, answer.text
    server.http.delete("/aliases/marked")


def test_routes_that_write_a_dictionary_take_no_alias(server):
    for answer in (server.http.delete("/dictionaries/@a"), server.http.put("/dictionaries/@a")):
        refused(answer, 422, "invalid", "is an alias")
    refused(server.post("@..", SIGNAL), 422, "invalid", "alias name")


def test_only_an_admin_changes_an_alias(tmp_path):
    with Server(tmp_path, "--example", admin_keys="admin", api_keys="user") as server:
        server.http.headers["authorization"] = "Bearer admin"
        point(server, "live", "example")
        server.http.headers["authorization"] = "Bearer user"
        refused(point(server, "live", "dct-8x8"), 403, "forbidden")
        refused(server.http.delete("/aliases/live"), 403, "forbidden")
        assert server.http.get("/aliases/live").json()["dictionary"] == "example"


def test_grpc_has_the_same_operations(server):
    dict_id = server.register(shifted(1))
    with grpc.insecure_channel(server.grpc_url.removeprefix("grpc://")) as channel:

        def call(name, request, kind):
            method = channel.unary_unary(f"/sparsecode.v1.SparseCode/{name}")
            return kind.FromString(method(request.SerializeToString()))

        alias, named = pb.Alias(name=dict_id, dictionary=dict_id), pb.AliasRequest(name=dict_id)
        created = [call("SetAlias", alias, pb.SetAliasResponse).created for _ in range(2)]
        assert (created, call("GetAlias", named, pb.Alias)) == ([True, False], alias)
        assert alias in call("ListAliases", pb.ListAliasesRequest(), pb.ListAliasesResponse).aliases
        with pytest.raises(grpc.RpcError) as refusal:
            call("DeleteDictionary", pb.DictionaryRequest(dict_id=dict_id), pb.Alias)
        assert refusal.value.code() == grpc.StatusCode.FAILED_PRECONDITION
        call("DeleteAlias", named, pb.DeleteAliasResponse)
    assert server.http.delete(f"/dictionaries/{dict_id}").status_code == 204


def test_damage_is_named_and_setting_the_alias_again_mends_it(tmp_path):
    with Server(tmp_path) as server:
        server.register(shifted(1), "v1")
        (server.store / "bad.safetensors").write_bytes(b"nothing")
        refused(point(server, "live", "bad"), 503, "dictionary_damaged")
        (server.store / "live.alias").write_text('{"dictionary": "../v1"}')
        refused(server.post("@live", SIGNAL), 503, "dictionary_damaged", "alias 'live'")
        assert server.http.get("/aliases").json() == {"aliases": []}
        assert point(server, "live", "v1").status_code == 200
        assert served(server, "live") == ("v1", 1)
        (server.store / "v1.safetensors").unlink()  # As a release without aliases could.
        until(lambda: server.post("@live", SIGNAL).is_error)
        refused(server.post("@live", SIGNAL), 404, "not_found", "points to 'v1', which is gone")


def test_a_move_reaches_an_idle_replica_warm(pair):
    old, new = (pair.a.register(shifted(k)) for k in (1, 2))
    point(pair.a, old, old)
    assert served(pair.b, old) == (old, 1)
    until(lambda: pair.b.encode(f"@{old}", SIGNAL)["solver"] == "v0_blas")
    misses = pair.b.metric("cache_misses_total")
    point(pair.a, old, new)
    until(lambda: pair.b.metric("cache_misses_total") == misses + 2)
    until(lambda: served(pair.b, old) == (new, 2))
    assert pair.b.metric("cache_misses_total") == misses + 2
    pair.a.http.delete(f"/aliases/{old}")
    until(lambda: pair.b.post(f"@{old}", SIGNAL).status_code == 404)


def test_the_old_id_can_be_deleted_and_reused_right_after_a_move(pair):
    old, new = (pair.a.register(shifted(k)) for k in (1, 2))
    point(pair.a, old, old)
    seen = {served(pair.b, old)}
    point(pair.a, old, new)
    assert pair.b.http.delete(f"/dictionaries/{old}").status_code == 204
    pair.b.register(shifted(3), old)
    until(lambda: seen.add(served(pair.b, old)) or (new, 2) in seen)
    assert seen == {(old, 1), (new, 2)}


def test_a_deletion_and_a_new_alias_that_race_never_both_succeed(pair):
    with ThreadPoolExecutor(2) as pool:
        for _ in range(12):
            dict_id = pair.a.register(shifted(1))
            pointing = pool.submit(point, pair.a, dict_id, dict_id)
            deleting = pool.submit(pair.b.http.delete, f"/dictionaries/{dict_id}")
            statuses = pointing.result().status_code, deleting.result().status_code
            assert statuses in ((201, 409), (404, 204))
            pair.a.http.delete(f"/aliases/{dict_id}")


def test_an_alias_keeps_serving_while_the_store_is_away(tmp_path):
    with Server(tmp_path) as server:
        point(server, "live", server.register(shifted(1), "v1"))
        served(server, "live")
        server.store.rename(tmp_path / "away")
        until(lambda: server.metric("store_errors_total") >= 2)
        assert served(server, "live") == ("v1", 1)


def test_requests_go_without_a_gram_matrix_that_is_being_warmed(tmp_path):
    slow = """
import pathlib, sys, time
from sparsecode.solvers.cpu import V0Blas
from sparsecode_service.cli import main

def prepare(self, atoms, threads, prepare=V0Blas.prepare):
    while pathlib.Path("hold").exists():
        time.sleep(0.01)
    return prepare(self, atoms, threads)

V0Blas.prepare = prepare
main()
"""
    with Server(tmp_path, command=[sys.executable, "-c", slow, "serve"]) as server:
        for dict_id in ("v1", "v2"):
            server.register(gaussian(4, 9, int(dict_id[1])), dict_id)
        point(server, "live", "v1")
        until(lambda: server.encode("@live", SIGNAL)["solver"] == "v0_blas")
        (tmp_path / "hold").touch()
        point(server, "live", "v2")
        codes = server.encode("@live", SIGNAL)
        assert (codes["dictionary"], codes["solver"]) == ("v2", "naive")
        (tmp_path / "hold").unlink()
        until(lambda: server.encode("@live", SIGNAL)["solver"] == "v0_blas")


def test_the_lock_of_a_replica_that_died_is_removed(tmp_path, monkeypatch):
    (tmp_path / "d.lock").write_text("left")
    locks = lock.Locks(Folder(tmp_path))
    for seconds, is_left in [(1000, True), (0, False)]:
        monkeypatch.setattr(lock, "_ABANDONED_SECONDS", seconds)
        with pytest.raises(lock.Locked), locks.hold("D"):
            pass
        assert (tmp_path / "d.lock").exists() == is_left
    with locks.hold("D"):
        assert (tmp_path / "d.lock").exists()
    assert list(tmp_path.iterdir()) == []


def test_moves_that_wait_for_a_lock_block_nothing_and_end_with_their_calls(tmp_path):
    with Server(tmp_path) as server, ThreadPoolExecutor(10) as pool:
        server.register(shifted(1), "v1"), server.register(shifted(2), "v2")
        (server.store / "v1.lock").write_text("left")
        with server.client("grpc", retries=0, timeout=2) as client:
            waiting = [pool.submit(client.set_alias, "live", "v1") for _ in range(10)]
            assert point(server, "live", "v2").status_code == 201
            assert {each.exception().status for each in waiting} <= {504, 0}
        # Each call has ended, and so has the attempt that it may have had on a thread.
        until(lambda: server.metric("requests_total", operation="set_alias") > 1)
        time.sleep(1)
        until(lambda: not list(server.store.glob(".partial-*")))
        (server.store / "v1.lock").unlink()
        time.sleep(0.3)  # A move that still waited would take the lock now.
        assert server.http.delete("/dictionaries/v1").status_code == 204
        assert served(server, "live") == ("v2", 2)


def test_an_alias_never_starts_on_a_dictionary_that_was_replaced(pair):
    dict_id = pair.b.register(shifted(1))
    pair.a.http.delete(f"/dictionaries/{dict_id}")
    pair.a.register(shifted(2), dict_id)
    point(pair.a, dict_id, dict_id)
    assert served(pair.b, dict_id) == (dict_id, 2)


def test_codes_from_after_a_move_decode_on_a_replica_that_has_not_followed(pair):
    ids = [pair.a.register(shifted(k)) for k in (1, 2, 3)]
    name = ids[0]
    point(pair.a, name, ids[0])
    served(pair.b, name)
    point(pair.a, name, ids[1])
    codes = pair.a.http.post(f"/encode/@{name}", json=[1, 0, 0, 0]).json()
    assert pair.b.http.post(f"/decode/@{name}", json=codes).json() == {"signals": [[1, 0, 0, 0]]}
    with pair.a.client("http") as a, pair.b.client("http") as b:
        a.set_alias(name, ids[2])
        assert b.decode(f"@{name}", a.encode(f"@{name}", SIGNAL)).tolist() == [[1, 0, 0, 0]]


def test_an_alias_does_not_keep_an_evicted_dictionary(tmp_path):
    with Server(tmp_path, dictionary_cache_bytes=1) as server:
        for k in (1, 2, 3):
            point(server, k, server.register(shifted(k), str(k)))
        misses = server.metric("cache_misses_total", cache="dictionaries")
        assert [served(server, k)[1] for k in (1, 2, 1, 2)] == [1, 2, 1, 2]
        assert server.metric("cache_misses_total", cache="dictionaries") == misses + 4
