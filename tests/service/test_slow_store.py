"""Requests that wait for the same dictionary or alias while the store is slow to answer."""

import asyncio
import gc
import threading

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
        other = Catalog(Folder(tmp_path), 1)
        other.create(*other.serialize("d", engine.prepare_dictionary(np.eye(4, 8), {}, 1)))
        AliasCatalog(Folder(tmp_path), other).write(Alias("d", "d"))
        store.may_answer.set()
        with pytest.raises(NotFound):
            await first
        assert (await later).record.id == "d"

    asyncio.run(run())
