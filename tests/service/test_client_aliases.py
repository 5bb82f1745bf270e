"""Aliases through both clients, also while they move."""

import io
import uuid
from types import SimpleNamespace

import numpy as np
import pytest

from sparsecode import Dictionary
from sparsecode_service.client import parts, pin
from tests.servers import gaussian, npy, refused
from tests.service.clients import connect, url_of
from tests.service.test_client import fails

OLD, NEW, SIGNALS = gaussian(24, 70), gaussian(24, 70, 1), gaussian(30, 24)


@pytest.fixture(params=["blocking", "async"])
def client(server, transport, request):
    with connect(request.param, url_of(server, transport)) as client:
        yield client


@pytest.fixture
def live(server):
    """An alias at `old`, and what an operator does to it."""
    name, old, new = uuid.uuid4().hex, server.register(OLD), server.register(NEW)

    def move(dict_id=new):
        server.http.put(f"/aliases/{name}", json={"dictionary": dict_id}).raise_for_status()

    def retire():
        move()
        server.http.delete(f"/dictionaries/{old}").raise_for_status()

    def replace():
        retire()
        server.register(-OLD, old)

    move(old)
    yield SimpleNamespace(
        name=name, at=f"@{name}", old=old, new=new, move=move, retire=retire, replace=replace
    )
    server.http.delete(f"/aliases/{name}")


@pytest.fixture
def after_a_part(monkeypatch):
    """Makes parts small, and takes things to do, each after one of the next parts."""
    actions, advance = [], parts.Parts.advance

    def advance_and_act(self):
        advance(self)
        if actions:
            actions.pop(0)()

    monkeypatch.setattr(parts, "PART_BYTES", 10 * 24 * 8)
    monkeypatch.setattr(parts.Parts, "advance", advance_and_act)
    return actions.append


def assert_coded_with(matrix, codes):
    np.testing.assert_allclose(codes.to_dense(), Dictionary(matrix).encode(SIGNALS, 3).to_dense())


def test_the_life_of_an_alias(client, live):
    name = f"own-{live.name}"
    assert client.set_alias(name, live.new) == {"name": name, "dictionary": live.new}
    assert client.aliases().items() >= {name: live.new, live.name: live.old}.items()
    assert client.get(f"@{name}") == client.get(live.new)
    fails(409, "in_use", name, client.delete, live.new)
    fails(404, "not_found", "absent", client.set_alias, name, "absent")
    client.delete_alias(name)
    fails(404, "not_found", name, client.delete_alias, name)
    fails(404, "not_found", name, client.encode, f"@{name}", SIGNALS)
    for call, arguments, words in [
        (client.set_alias, (live.at, live.new), "leave out the @"),
        (client.set_alias, (name, live.at), "is an alias"),
        (client.delete, (live.at,), "is an alias"),
        (client.delete_alias, ("../dictionaries/a",), "not allowed"),
        (client.encode, ("@../a", SIGNALS), "not allowed"),
    ]:
        with pytest.raises(ValueError, match=words):
            call(*arguments)


@pytest.mark.parametrize("change", ["move", "retire", "replace"])
def test_one_dictionary_codes_all_parts(client, live, after_a_part, change):
    after_a_part(getattr(live, change))
    codes = client.encode(live.at, SIGNALS, 3)
    dict_id, matrix = (live.old, OLD) if change == "move" else (live.new, NEW)
    assert (codes.dictionary, codes[3:].alias) == (dict_id, live.name)
    assert_coded_with(matrix, codes)


def test_a_call_starts_again_only_through_an_alias_and_not_for_ever(
    server, client, live, after_a_part, monkeypatch
):
    def retire_the_new_one():
        live.move(server.register(OLD))
        server.http.delete(f"/dictionaries/{live.new}")

    own = server.register(OLD)
    after_a_part(lambda: server.http.delete(f"/dictionaries/{own}"))
    fails(404, "not_found", own, client.encode, own, SIGNALS)
    monkeypatch.setattr(pin, "_RESTART_WAITS", (0,))
    after_a_part(live.retire)
    after_a_part(retire_the_new_one)
    fails(404, "not_found", live.new, client.encode, live.at, SIGNALS)


def test_codes_from_before_a_move_are_not_decoded_by_the_new_dictionary(server, client, live):
    codes = client.encode(live.at, SIGNALS, 3)
    dense = codes.to_dense()
    np.testing.assert_allclose(client.decode(live.at, codes[::2]), dense[::2] @ OLD.T)
    live.move()
    for some in (codes, codes[::2]):
        fails(409, "digest_mismatch", f"{live.old}', which made", client.decode, live.at, some)
    np.testing.assert_allclose(client.decode(codes.dictionary, codes), dense @ OLD.T)
    digest = client.get(live.new)["digest"]
    np.testing.assert_allclose(client.decode(live.at, codes, digest), dense @ NEW.T)
    live.move(server.register(OLD))  # The same dictionary, under another id.
    np.testing.assert_allclose(client.decode(live.at, codes), dense @ OLD.T)


def test_a_second_alias_decodes_with_the_paired_dictionary(server, client, live, after_a_part):
    client.set_alias(low := f"low-{live.name}", server.register(OLD[:12]))
    codes = client.encode(f"@{low}", SIGNALS[:, :12], 3)
    client.delete_alias(low)
    after_a_part(live.retire)
    np.testing.assert_allclose(client.decode(live.at, codes), codes.to_dense() @ NEW.T)


def test_an_npz_answer_names_its_dictionary_and_is_read_back(server, live):
    accept = {"accept": "application/x-npz"}
    file = server.http.post(f"/encode/{live.at}", content=npy(SIGNALS), headers=accept).content
    assert np.load(io.BytesIO(file))["dictionary"] == live.old
    assert len(server.http.post(f"/decode/{live.at}", content=file).json()["signals"]) == 30
    live.move()
    refused(server.http.post(f"/decode/{live.at}", content=file), 409, "digest_mismatch")
