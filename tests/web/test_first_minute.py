"""What a new user does on the page: the sample picture, noise, a table, downloads and deleting."""

import io
import json
import re
import subprocess

import numpy as np
import pytest
import scipy.sparse
from playwright.sync_api import expect

from sparsecode import Dictionary, engine
from tests.web.test_page import DCT, drop, tab_to, visit

NAMES = ['=HYPERLINK("x")', "<img src=x>", 'a,"b";+1', "Fe₂O₃"]
NAMED = Dictionary([[1, 0, 0, 0.6], [0, 1, 0, 0.8], [0, 0, 1, 0]], atom_names=NAMES)


def downloaded(page, button):
    with page.expect_download() as download:
        page.press(button, "Enter")
    return download.value.path()


def test_it_opens_on_a_coded_picture_and_removes_noise_by_keyboard(page, site):
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(site.url)
    expect(page.locator("#summary")).to_contain_text("1,200 patches")
    expect(page.locator("#name")).to_have_text("dct-8x8")
    assert page.evaluate("document.documentElement.scrollWidth") == 360

    tab_to(page, "noise")
    page.keyboard.press("End")
    expect(page.locator("#summary")).to_contain_text("denoised")
    expect(page.locator("#error-value")).to_have_text("57.5 grey levels")
    before, after = map(float, re.findall(r"([\d.]+) dB", page.inner_text("#summary")))
    assert abs(before - 20 * np.log10(255 / 50)) < 0.15
    assert after > before + 9
    read = "all => all.map(c => [...c.getContext('2d').getImageData(0, 0, 320, 40).data].join())"
    original, noisy, denoised = (
        np.array(text.split(","), float)
        for text in page.locator("#figures canvas").evaluate_all(read)
    )
    assert np.std(denoised - original) < np.std(noisy - original) / 3

    patches = np.load(downloaded(page, "#save"))
    codes = scipy.sparse.load_npz(downloaded(page, "#download-npz"))
    assert abs(codes - DCT.encode(patches, max_residual=57.5 * 8).to_csr()).max() < 1e-9

    page.press("#noise", "Home")
    expect(page.locator("#summary")).to_contain_text("1,200 patches")
    expect(page.locator("#rule")).to_have_value("count")
    assert all(url.startswith(site.url) for url in requests)


def test_a_table_is_read_by_the_server_and_its_codes_are_downloaded(
    page, site, tmp_path, monkeypatch
):
    with site.client("http") as client:
        client.register("named", NAMED)
    visit(page, site, "named")
    drop(page, "#table-drop", "<b>short.csv", b"1,2\n3,4\n")
    expect(page.locator("#trial-error")).to_contain_text("<b>short.csv was not coded: ")
    expect(page.locator("#result")).to_be_hidden()

    monkeypatch.chdir(tmp_path)
    table = tmp_path / "<i>it's $HOME.csv"
    table.write_text("band;x;y\nred;4;0,1\ngreen;0;-3\nblue;2,5;0\n")
    page.set_input_files("#table-file", table)
    expect(page.locator("#trial-error")).to_contain_text(table.name)
    page.select_option("#table-layout", "columns")
    page.select_option("#table-header", "true")
    page.select_option("#rule", "error")
    expected = [f"4 × {NAMES[0]} + 2.5 × {NAMES[2]}", f"−3 × {NAMES[1]}"]
    expect(page.locator("#rows td:nth-child(2)")).to_have_text(expected)
    expect(page.locator("#summary")).to_contain_text(f"{table.name}: 2 signals, 1.5 atoms each")
    expect(page.locator("#skipped")).to_contain_text("skipped")
    assert page.locator("main :is(img, b, i)").count() == 0

    codes = NAMED.encode([[4, 0, 2.5], [0.1, -3, 0]], max_relative_residual=0.1)
    engine.write_codes(file := io.BytesIO(), [codes], ".csv", atom_names=NAMES)
    header, *rows = downloaded(page, "#download-csv").read_text("utf-8").splitlines()
    assert header == file.getvalue().decode().splitlines()[0]
    assert header.startswith("\"'=HYPERLINK")
    assert np.array_equal(np.loadtxt(rows, delimiter=","), codes.to_dense())

    answer = json.loads(subprocess.check_output(page.inner_text("#curl"), shell=True, timeout=60))
    assert answer["indices"] == [[0, 2], [1]]
    with pytest.warns(UserWarning, match="skipped"):
        exec(page.inner_text("#python"), names := {})
    names["client"].close()
    assert np.array_equal(names["codes"].to_dense(), codes.to_dense())


def test_deleting_takes_a_confirmation_and_an_admin_key(page, locked):
    def delete():
        page.press("#delete", "Enter")
        tab_to(page, "agree")
        page.keyboard.press("Enter")

    with locked.client("http", "admin-key") as admin:
        page.goto(locked.url)
        page.fill("#key", "reader-key")
        page.keyboard.press("Enter")
        page.click("#dictionaries [value=example]")
        page.press("#delete", "Enter")
        expect(page.locator("#question")).to_have_text("Delete example?")
        page.keyboard.press("Enter")  # The focus starts on the button that keeps it.
        expect(page.locator("#confirm")).to_be_hidden()

        delete()
        expect(page.locator("#key-reason")).to_contain_text("Your key may not delete example.")
        expect(page.locator("#delete-error")).to_contain_text("example was not deleted")
        assert len(admin.list()) == 2
        page.keyboard.type("admin-key\n")
        delete()
        expect(page.locator("#deleted")).to_have_text("example is deleted.")
        expect(page.locator("#dictionaries button")).to_be_focused()
        assert [about["id"] for about in admin.list()] == ["dct-8x8"]

        admin.delete("dct-8x8")  # Someone else is first.
        delete()
        expect(page.locator("#none")).to_be_visible()
        expect(page.locator("#main")).to_be_hidden()
