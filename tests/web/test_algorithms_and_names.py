"""The page's choice of algorithm, and dictionaries with names and an offset."""

import json
import subprocess

import numpy as np
import pytest
from playwright.sync_api import expect

from sparsecode import Dictionary
from tests.servers import Server
from tests.web.test_page import drop, visit

MATRIX = [[1, 0, 0, 0.6], [0, 1, 0, 0.8], [0, 0, 1, 0]]
NAMES = ["<img src=x onerror=alert(1)>", "Fe₂O₃", "clay", "sand"]
LOCAL = Dictionary(MATRIX, atom_names=NAMES, offset=[10, 20, 30])


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("site")) as running, running.client("http") as client:
        client.register("named", LOCAL)
        yield running


def test_each_algorithm_shows_the_librarys_code_under_the_atoms_names(page, site):
    visit(page, site, "named")
    expect(page.locator("#facts")).to_contain_text("with an offset")
    page.fill("#signal", "14 20 32")
    expect(page.locator("#used bdi")).to_have_text([NAMES[0], "clay"])
    expect(page.locator("#atoms svg").nth(1)).to_have_attribute("aria-label", "Atom 1: Fe₂O₃")
    assert page.locator("main img").count() == 0

    page.select_option("#algorithm", "lasso")
    expect(page.locator("#sparsity")).to_be_hidden()
    page.fill("#alpha", "")
    expect(page.locator("#trial-error")).to_contain_text("Alpha must be a number")
    page.fill("#alpha", "0.5")
    expect(page.locator("#used strong")).to_have_text(["3.5", "1.5"])
    expect(page.locator("#summary")).to_contain_text(
        "15.8% of the signal less the offset. It is opt"
    )
    answer = json.loads(subprocess.check_output(page.inner_text("#curl"), shell=True, timeout=60))
    exec(page.inner_text("#python"), names := {})
    names["client"].close()
    for coefficients in (answer["coefficients"][0], names["codes"].coefficients):
        np.testing.assert_allclose(sorted(coefficients), [1.5, 3.5])

    page.select_option("#algorithm", "simplex")
    expect(page.locator("#used strong")).to_have_text(["1"])
    page.select_option("#algorithm", "mp")
    expect(page.locator("#count")).to_have_text("2 steps")
    expect(page.locator("#used strong")).to_have_text(["4", "2"])


def test_names_and_an_offset_are_registered_from_files(page, site):
    visit(page, site, "named")
    table = "\n".join(",".join(map(str, row)) for row in [NAMES, *MATRIX])
    drop(page, "#matrix-drop", "table.csv", table.encode())
    page.click("#register summary")
    page.check("#labels")
    page.set_input_files("#offset-file", {"name": "o", "mimeType": "", "buffer": b"10\n20\n30\n"})
    page.click("#submit")
    expect(page.locator("#name")).to_have_text("table")
    assert site.http.get("/dictionaries/table").json()["digest"] == LOCAL.digest
