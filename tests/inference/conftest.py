import pytest

from tests.inference.clients import MATRIX, Triton


@pytest.fixture(scope="session")
def model(server):
    return server.register(MATRIX)


@pytest.fixture(params=["json", "binary", "grpc"])
def triton(request, server):
    with Triton(server, request.param) as client:
        yield client
