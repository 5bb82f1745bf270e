import pytest

from tests.service.buckets import moto_server, seaweedfs_server, two_replicas

BUCKETS = ["moto", pytest.param("seaweedfs", marks=pytest.mark.long)]


@pytest.fixture(scope="module")
def moto(tmp_path_factory):
    with moto_server(tmp_path_factory.mktemp("moto")) as running:
        yield running


@pytest.fixture(scope="module")
def seaweedfs(tmp_path_factory):
    with seaweedfs_server(tmp_path_factory.mktemp("seaweedfs")) as running:
        yield running


@pytest.fixture(params=BUCKETS)
def s3(request):
    return request.getfixturevalue(request.param)


@pytest.fixture(scope="module", params=["folder", *BUCKETS])
def pair(request, tmp_path_factory):
    s3 = None if request.param == "folder" else request.getfixturevalue(request.param)
    with two_replicas(tmp_path_factory.mktemp("replicas"), s3) as replicas:
        yield replicas
