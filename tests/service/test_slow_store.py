"""Requests that wait for the same dictionary or alias while the store is slow to answer."""

import asyncio
import gc
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from sparsecode import engine
from sparsecode_service.dictionaries.alias_catalog import Alias, AliasCatalog
from sparsecode_service.dictionaries.aliases import Aliases
from sparsecode_service.dictionaries.catalog import Catalog
from sparsecode_service.dictionaries.registry import Registry
from sparsecode_service.dictionaries.stores.access import StoreAccess
from sparsecode_service.dictionaries.stores.folder import Folder
from sparsecode_service.errors import NotFound
from tests.servers import Server, refused, until

# A server whose loads wait until there is a file named `go`.
SLOW_LOADS = """
import os, time
from sparsecode_service.cli import main
from sparsecode_service.dictionaries.catalog import Catalog

def load(*arguments, load=Catalog.load):
    while not os.path.exists("go"):
        time.sleep(0.01)
    return load(*arguments)

Catalog.load = load
main()
"""


class SlowFolder(Folder):
    """Each read looks at once, but answers only after `may_answer` is set."""

    def __init__(self, root):
        super().__init__(root)
        self.reads, self.has_looked, self.may_answer = 0, threading.Event(), threading.Event()

    def read(self, name, most=None):
        self.reads += 1
        stored = super().read(name, most)
        self.has_looked.set()
        assert self.may_answer.wait(60)
        return stored


@pytest.fixture
def store(tmp_path):
    return SlowFolder(tmp_path)


@pytest.fixture(params=["id", "alias"])
def find(request, store):
    async def warm(dictionary):
        pass

    catalog, access = Catalog(store, 1), StoreAccess(store)
    registry = Registry(catalog, access, 1 << 20)
    aliases = Aliases(AliasCatalog(store, catalog), access, registry, warm)
    return registry.get if request.param == "id" else aliases.resolve


def write_dictionary_and_alias(root):
    catalog = Catalog(Folder(root), 1)
    catalog.create(*catalog.serialize("d", engine.prepare_dictionary(np.eye(4, 8), {}, 1)))
    AliasCatalog(Folder(root), catalog).write(Alias("d", "d"))


async def first_and_later_requests(find, store, count):
    first = asyncio.create_task(find("d"))
    assert await asyncio.to_thread(store.has_looked.wait, 60)
    later = [asyncio.create_task(find("d")) for _ in range(count)]
    await asyncio.sleep(0)
    return first, later


def test_waiting_requests_share_one_read_that_fails(find, store):
    async def run():
        first, later = await first_and_later_requests(find, store, 20)
        store.may_answer.set()
        return await asyncio.gather(first, *later, return_exceptions=True)

    assert {type(error) for error in asyncio.run(run())} == {NotFound}
    assert store.reads == 2


def test_cancelled_requests_leave_no_backlog_and_log_nothing(find, store, caplog):
    async def run():
        first, later = await first_and_later_requests(find, store, 20)
        for request in (first, *later):
            request.cancel()
        await asyncio.wait([first, *later])
        store.may_answer.set()
        with pytest.raises(NotFound):
            await find("d")

    asyncio.run(run())
    gc.collect()  # asyncio logs an unread error when its task is collected.
    assert (store.reads, caplog.messages) == (2, [])


def test_a_request_never_gets_the_answer_of_a_read_that_began_before_it(find, store, tmp_path):
    async def run():
        first, [later] = await first_and_later_requests(find, store, 1)
        write_dictionary_and_alias(tmp_path)
        store.may_answer.set()
        with pytest.raises(NotFound):
            await first
        assert (await later).record.id == "d"

    asyncio.run(run())


def test_the_request_timeout_ends_the_wait_for_a_load_which_goes_on(tmp_path):
    write_dictionary_and_alias(tmp_path / "store")
    signals = {"signals": [1, 0, 0, 0], "n_nonzero_coefs": 1}
    requests = [
        *[("POST", "/encode/d", signals)] * 4,  # These may be coalesced.
        ("POST", "/encode/@d", signals),
        ("POST", "/decode/d", {}),
        ("GET", "/dictionaries/d", None),
        ("PUT", "/aliases/new", {"dictionary": "d"}),
    ]
    command = [sys.executable, "-c", SLOW_LOADS, "serve"]
    with Server(tmp_path, command=command, request_timeout=1) as server:

        def send(method, path, body):
            return server.http.request(method, path, json=body, timeout=30)

        with ThreadPoolExecutor(len(requests)) as pool:
            for answer in [pool.submit(send, *request) for request in requests]:
                refused(answer.result(), 504, "deadline_exceeded", "store")
        (tmp_path / "go").touch()
        until(lambda: server.metric("cache_bytes", cache="dictionaries"))
        until(lambda: send(*requests[0]).is_success)
        assert server.metric("cache_misses_total", cache="dictionaries") == 1
