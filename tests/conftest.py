import os

import pytest

from sparsecode.devices import has_nvidia_driver

# Triton reads this when it is imported.
if not has_nvidia_driver():
    os.environ["TRITON_INTERPRET"] = "1"

pytest.register_assert_rewrite("tests.reference", "tests.servers")


def pytest_addoption(parser):
    parser.addoption("--long", action="store_true", help="run the slow tests at their full size")
    parser.addoption("--no-skips", action="store_true", help="fail a test that skips unmarked")


def pytest_runtest_setup(item):
    if item.get_closest_marker("long") and not item.config.getoption("long"):
        pytest.skip("it takes long; run it with --long")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    excused = item.get_closest_marker("hardware") or (
        item.get_closest_marker("long") and not item.config.getoption("long")
    )
    if report.skipped and item.config.getoption("no_skips") and not excused:
        report.outcome, report.longrepr = "failed", f"--no-skips: {report.longrepr[2]}"
    return report


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """One with the default settings, for tests that leave it as they found it."""
    from tests.servers import Server

    with Server(tmp_path_factory.mktemp("server"), "--example") as running:
        yield running


@pytest.fixture(params=["http", "grpc"])
def transport(request):
    return request.param


@pytest.fixture(scope="session")
def long(request):
    return request.config.getoption("long")
