"""Pages of other sites that call the server, under a real browser's rules."""

import threading
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

from sparsecode_service import example
from tests.servers import Server

ENCODE = """async ([url, key, request]) => {
    const headers = { authorization: `Bearer ${key}`, "content-type": "application/json" };
    try {
        const answer = await fetch(url, { method: "POST", headers, body: JSON.stringify(request) });
        return [answer.status, answer.headers.get("X-Request-Id"), await answer.json()];
    } catch (error) {
        return error.name;
    }
}"""


@contextmanager
def other_site(folder):
    handler = partial(SimpleHTTPRequestHandler, directory=folder)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as site:
        threading.Thread(target=site.serve_forever, args=[0.01]).start()
        try:
            yield f"http://127.0.0.1:{site.server_port}"
        finally:
            site.shutdown()


def test_only_a_listed_origin_can_encode_and_read_errors(browser, tmp_path):
    (tmp_path / "index.html").write_text("<!doctype html><title>Another site</title>")
    with (
        other_site(tmp_path) as listed,
        other_site(tmp_path) as unlisted,
        Server(tmp_path, "--example", "--cors-origins", listed, api_keys="key") as server,
        browser.new_page() as page,
    ):

        def encode(key="key", **more):
            url = f"{server.url}/encode/{example.ID}"
            return page.evaluate(ENCODE, [url, key, example.REQUEST | more])

        page.goto(listed)
        status, request_id, codes = encode()
        assert (status, codes["indices"]) == (200, example.CODES["indices"])
        assert request_id
        for answer, expected in [(encode(tol=-1), 422), (encode("wrong"), 401)]:
            status, request_id, problem = answer
            assert (status, problem["status"]) == (expected, expected)
            assert request_id == problem["request_id"]

        page.goto(unlisted)
        assert encode() == "TypeError"
        assert server.metric("signals_total") == 1
