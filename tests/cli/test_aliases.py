import json
from pathlib import Path

import numpy as np
import pytest
import scipy.io

from sparsecode import Dictionary
from sparsecode_service.bulk.summary import Summary
from tests.cli.test_commands import ATOMS, SIGNALS, close, folder, run  # noqa: F401
from tests.servers import gaussian, refused
from tests.service.clients import url_of

NEW = gaussian(8, 20, 1)


@pytest.fixture
def url(server, transport):
    yield f"--url {url_of(server, transport)}"
    server.http.delete("/aliases/cli")


def test_the_commands(server, url):
    dict_id = server.register(ATOMS)
    alias = {"name": "cli", "dictionary": dict_id}
    assert json.loads(run(f"aliases set cli {dict_id} --json {url}").stdout) == alias
    assert alias in json.loads(run(f"aliases list --json {url}").stdout)
    assert ["cli", dict_id] in map(str.split, run(f"aliases list {url}").stdout.splitlines())
    assert run(f"aliases show cli {url}").stdout.split() == ["name", "cli", "dictionary", dict_id]
    assert json.loads(run(f"dictionaries show @cli --json {url}").stdout)["id"] == dict_id
    assert "cli" in run(f"dictionaries remove {dict_id} {url}", 1).stderr
    assert "leave out the @" in run(f"aliases show @cli {url}", 1).stderr
    assert run(f"aliases remove cli {url}").stdout == "removed cli\n"
    assert "no alias 'cli'" in run(f"aliases show cli {url}", 1).stderr
    assert "--url" in run("encode @cli . -o out --ray local", 1).stderr


@pytest.mark.parametrize("deletes", [False, True])
def test_one_dictionary_codes_the_whole_file(server, url, deletes, monkeypatch):
    old, new, add = server.register(ATOMS), server.register(NEW), Summary.add
    run(f"aliases set cli {old} {url}")

    def add_and_move(*arguments):
        add(*arguments)
        server.http.put("/aliases/cli", json={"dictionary": new})
        if deletes:
            server.http.delete(f"/dictionaries/{old}")

    monkeypatch.setattr(Summary, "add", add_and_move)
    result = run(f"encode @cli s.npy -k 3 -o c.npz --json {url}")
    assert ("starts again" in result.stderr, json.loads(result.stdout)["signals"]) == (deletes, 50)
    close("c.npz", Dictionary(NEW if deletes else ATOMS).encode(SIGNALS, 3))
    assert np.load("c.npz")["dictionary"] == (new if deletes else old)
    answer = server.http.post("/decode/@cli", content=Path("c.npz").read_bytes())
    if deletes:
        assert len(answer.json()["signals"]) == 50
    else:
        refused(answer, 409, "digest_mismatch")


def test_a_file_made_under_an_id_names_it_and_suits_a_paired_dictionary(server, url):
    own, paired = server.register(ATOMS), server.register(2 * ATOMS)
    for name in ("c.mat", "c.npz"):
        run(f"encode {own} s.npy -k 3 -o {name} {url}")
    assert scipy.io.loadmat("c.mat", spmatrix=False)["dictionary"] == own
    assert server.http.post(f"/decode/{paired}", content=Path("c.npz").read_bytes()).is_success


def test_a_damaged_alias_is_not_shown_as_absent(server, url):
    (server.store / "cli.alias").write_text("{")
    assert "is damaged; set it again" in run(f"aliases show cli {url}", 1).stderr
