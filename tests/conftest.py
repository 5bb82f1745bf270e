import pytest

pytest.register_assert_rewrite("tests.reference", "tests.servers")


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    """One with the default settings, for tests that leave it as they found it."""
    from tests.servers import Server

    with Server(tmp_path_factory.mktemp("server"), "--example") as running:
        yield running
