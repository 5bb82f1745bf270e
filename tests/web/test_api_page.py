"""The page at /docs, in a real browser."""

import json
import os
import re
import subprocess

import numpy as np
from playwright.sync_api import expect

from tests.servers import Server, gaussian, npy


def opened(page, name):
    operation = page.locator(f"#operation-{name}")
    operation.locator("> summary").click()
    return operation


def send(operation, status):
    operation.get_by_role("button", name="Send").click()
    expect(operation.locator(".status")).to_contain_text(f"{status} ")
    return operation.locator(".answer").text_content()


def run_curl(operation, **options):
    line = operation.locator(".curl").inner_text()
    return json.loads(subprocess.check_output(line, shell=True, timeout=60, **options))


def test_every_example_works_and_no_request_leaves_the_server(page, tmp_path):
    urls = []
    page.on("request", lambda request: urls.append(request.url))
    with Server(tmp_path, "--example") as server:
        paths = server.http.get("/openapi.json").json()["paths"]
        listed = [
            (method, path, about["operationId"])
            for path, methods in paths.items()
            for method, about in methods.items()
        ]
        page.goto(f"{server.url}/docs")
        expect(page.locator(".operation")).to_have_count(len(listed))
        expect(page.locator("h2")).to_contain_text(["dictionaries", "aliases", "coding", "status"])
        page.evaluate("document.querySelectorAll('details').forEach((node) => (node.open = true))")
        for method, path, name in listed:
            operation = page.locator(f"#operation-{name}")
            expect(operation.locator("> summary")).to_contain_text(f"{method.upper()} {path}")
            if method != "delete":
                operation.locator("form").evaluate("(form) => form.requestSubmit()")
                expect(operation.locator(".status")).to_contain_text(re.compile("^20[01] "))
        page.set_viewport_size({"width": 360, "height": 800})
        assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert len(urls) > len(listed)
    assert [url for url in urls if not url.startswith(f"{server.url}/")] == []


def test_it_shows_the_schemas_and_its_curl_line_gives_the_same_answer(page, site):
    page.goto(f"{site.url}/docs")
    encode = opened(page, "encode")
    for words in ("In the query", "In the body", "4XX"):
        encode.locator("summary", has_text=words).click()
    for words in ('"omp" | "lasso"', "signals required", "indices required", "request_id"):
        expect(encode.locator(".reference")).to_contain_text(words, use_inner_text=True)

    encode.get_by_text("optional parameters").click()
    encode.locator("[name=algorithm]").select_option("mp")
    codes = json.loads(send(encode, 200))
    assert codes["coefficients"] == [[5.75, 2.25]]
    assert run_curl(encode) == codes

    encode.locator("textarea").fill("""{"signals": [1, 2, 3, 4], "<b>it's</b>": 1}""")
    detail = json.loads(send(encode, 422))["detail"]
    assert "<b>it's</b>" in detail
    assert run_curl(encode)["detail"] == detail


def test_a_key_a_file_a_binary_answer_and_a_confirmed_delete(page, locked, tmp_path):
    matrix, file = gaussian(3, 5), tmp_path / "it's.npy"
    file.write_bytes(npy(matrix))
    headers = page.goto(f"{locked.url}/docs").headers
    policy = "content-security-policy"
    assert headers[policy] == locked.http.get("/").headers[policy]
    register, fetch, delete = (opened(page, name) for name in ("register", "matrix", "delete"))
    for operation in (register, fetch, delete):
        operation.locator("[name=dict_id]").fill("sent")
    register.locator("[type=file]").set_input_files(file)
    send(register, 401)
    page.fill("#key", "admin-key")
    described = json.loads(send(register, 201))
    assert "admin-key" not in page.content()
    assert run_curl(register, cwd=tmp_path, env=os.environ | {"KEY": "admin-key"}) == described

    page.once("dialog", lambda dialog: dialog.dismiss())
    delete.get_by_role("button", name="Send").click()
    send(fetch, 200)
    with page.expect_download() as download:
        fetch.get_by_text("Save answer.npy").click()
    assert np.array_equal(np.load(download.value.path()), matrix)
    page.once("dialog", lambda dialog: dialog.accept())
    send(delete, 204)
    send(fetch, 404)
