"""Aliases on the web page."""

import json
import subprocess

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.servers import Server, until

# The signal (3, 0, 0) is 3 times the old one's first atom, and 1.5 times the new one's last.
OLD = np.array([[1.0, 0, 0, 1], [0, 1, 0, 1], [0, 0, 1, 1]])
NEW = np.array([[0.0, 0, 1, 1, 2], [1, 0, 1, -1, 0], [0, 1, 1, 1, 0]])
OLD_CODE, NEW_CODE = ["3#0"], ["1.5#4"]


@pytest.fixture(scope="module")
def running(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("aliases")) as server:
        server.register(OLD, "old")
        server.register(NEW, "new")
        yield server


@pytest.fixture
def site(running):
    yield running
    running.http.delete("/aliases/live")


def point(site, dict_id):
    assert site.http.put("/aliases/live", json={"dictionary": dict_id}).is_success
    until(lambda: site.http.get("/dictionaries/@live").json()["id"] == dict_id)


def code_with_the_alias(page):
    page.click("#aliases [value=live]")
    expect(page.locator("#trial-name")).to_have_text("with @live, which points to old")
    expect(page.locator("#result")).to_be_visible()
    page.fill("#signal", "3 0 0")


def test_an_alias_is_made_used_moved_and_deleted(page, site):
    def point_at(dict_id):
        page.click(f"#dictionaries [value={dict_id}]")
        page.fill("#alias-name", "@live")
        page.get_by_role("button", name=f"Point it at {dict_id}").click()

    page.goto(site.url)
    page.click("#alias-details summary")
    expect(page.locator("#alias-list")).to_be_hidden()
    point_at("old")
    expect(page.locator("#aliases [value=live]")).to_have_text("@live→ old")
    code_with_the_alias(page)
    expect(page.locator("#used li")).to_have_text(OLD_CODE)
    curl, python = page.inner_text("#curl"), page.inner_text("#python")

    page.click("#delete")
    page.click("#agree")
    expect(page.locator("#delete-error")).to_have_text(
        "old was not deleted: @live points to it. Move or delete that alias first."
    )

    point_at("new")
    expect(page.locator("#consequence")).to_contain_text("will get new in place of old")
    page.click("#keep")
    assert site.http.get("/aliases/live").json()["dictionary"] == "old"
    page.click("#alias-submit")
    page.click("#agree")
    expect(page.locator("#aliases [value=live]")).to_have_text("@live→ new")
    assert json.loads(subprocess.check_output(curl, shell=True, timeout=60))["dictionary"] == "new"
    names = {}
    exec(python, names)
    names["client"].close()
    assert names["codes"].dictionary == "new"

    page.click("#aliases [value=live]")
    expect(page.locator("#trial-name")).to_have_text("with @live, which points to new")
    page.get_by_label("Delete @live").click()
    page.click("#agree")
    expect(page.locator("#trial-name")).to_have_text("with new")
    expect(page.locator("#alias-list")).to_be_hidden()
    assert site.http.get("/aliases").json() == {"aliases": []}


@pytest.mark.parametrize("step", ["encode", "decode"])
def test_a_trial_keeps_its_dictionary_and_the_next_follows_a_move(page, site, step):
    def move(route):
        point(site, "new")
        route.continue_()

    point(site, "old")
    page.goto(site.url)
    code_with_the_alias(page)
    expect(page.locator("#used li")).to_have_text(OLD_CODE)
    page.route(f"**/{step}/*", move, times=1)
    page.fill("#signal", "6 0 0")
    expect(page.locator("#used li")).to_have_text(["6#0"])
    original, rebuilt, _ = (f.inner_html() for f in page.locator("#figures svg").all())
    assert original == rebuilt
    expect(page.locator("#atoms svg")).to_have_count(4)
    with page.expect_download() as download:
        page.click("#download-npz")
    assert np.load(download.value.path())["indices"].tolist() == [0]

    page.fill("#signal", "3 0 0")
    expect(page.locator("#used li")).to_have_text(NEW_CODE)
    expect(page.locator("#trial-name")).to_have_text("with @live, which has moved to new")
    expect(page.locator("#atoms .picked")).to_have_attribute("aria-label", "Atom 4")
    expect(page.locator("#aliases [aria-current=true]")).to_have_text("@live→ new")

    site.http.delete("/aliases/live")
    page.fill("#signal", "1 0 0")
    expect(page.locator("#trial-error")).to_have_text("The alias @live has been deleted.")
