import json
from urllib.parse import unquote

import h5py
import numpy as np
import pytest
import safetensors.numpy

from tests.files.samples import mat5, mat73, mat73_at, written
from tests.servers import Server, gaussian, npy, refused

SIGNALS = gaussian(3, 4)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("files"), "--example", max_signal_bytes="1MiB") as running:
        yield running


def post(server, body, media_type=None, **options):
    headers = {"content-type": media_type} if media_type else {}
    return server.http.post("/encode/example", content=body, params=options, headers=headers)


def test_every_format_gives_the_same_codes(server, tmp_path):
    expected = post(server, npy(SIGNALS))
    assert "sparsecode-skipped" not in expected.headers
    arrays = {"x": SIGNALS, "y": np.ones((2, 2))}
    for media_type, body in [
        ("application/x-npz", written(np.savez, **arrays)),
        ("application/x-matlab-data", mat5(**arrays)),
        (None, mat73(tmp_path / "a.mat", **arrays)),
        (None, safetensors.numpy.save(arrays)),
        ("application/json", json.dumps({k: v.tolist() for k, v in arrays.items()})),
    ]:
        answer = post(server, body, media_type, key="x")
        assert answer.json()["coefficients"] == expected.json()["coefficients"]
    for media_type in (None, "text/csv", "text/plain; charset=utf-8", "application/vnd.ms-excel"):
        answer = post(server, written(np.savetxt, SIGNALS), media_type)
        assert answer.json()["coefficients"] == expected.json()["coefficients"]
    refused(post(server, mat5(**arrays)), 422, "invalid", "'x' (3, 4), 'y' (2, 2)")


def test_what_was_skipped_is_told(server):
    body = '"Größe\n日本",b,c,d\n1.5,2,3,4\n'.encode()
    header = post(server, body).headers["sparsecode-skipped"]
    assert header.isascii()
    assert "Größe\\n日本" in unquote(header)
    record = server.http.put("/dictionaries/told", content=body).json()
    assert "header on line 1" in record["warnings"][0]
    assert server.http.get("/dictionaries/told").json()["warnings"] == []


@pytest.mark.parametrize("kind", ["link", "storage", "virtual"])
def test_an_upload_cannot_read_another_file(server, tmp_path, kind):
    other, path = tmp_path / "other", tmp_path / "upload.mat"
    with h5py.File(other, "w") as file:
        file["x"] = SIGNALS.T
    with mat73_at(path) as file:
        if kind == "link":
            file["x"] = h5py.ExternalLink(other, "x")
        elif kind == "storage":
            file.create_dataset("x", (4, 3), "u1", external=[(other, 0, 12)])
        else:
            layout = h5py.VirtualLayout((4, 3), "f8")
            layout[:] = h5py.VirtualSource(other, "x", (4, 3))
            file.create_virtual_dataset("x", layout)
    refused(post(server, path.read_bytes()), 422, "invalid", "refers to another file")


def test_bad_files_leave_the_server_up(server, tmp_path):
    refused(post(server, mat5(x=np.zeros((10**5, 4)))), 413, "too_large", "1,048,576")
    refused(post(server, mat5(x=SIGNALS)[:-30]), 400, "unreadable", "damaged")
    refused(post(server, mat73(tmp_path / "a.mat", x=SIGNALS)[:900]), 400, "unreadable", "damaged")
    refused(post(server, b"1,2,3,4", "application/x-npy"), 400, "unreadable", "content type")
    torch = b"\x80\x02\x8a\x0al\xfc\x9cF"
    refused(post(server, torch), 415, "unsupported_media_type", "local disk")
    assert post(server, b"1,2,3,4").status_code == 200
