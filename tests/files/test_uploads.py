import gzip
import json
import subprocess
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


def curl(server, path, *flags):
    command = [
        "curl",
        "-sS",
        "--noproxy",
        "*",
        "-w",
        "\n%{http_code}",
        *map(str, flags),
        server.url + path,
    ]
    body, _, status = subprocess.run(
        command, capture_output=True, text=True, check=True
    ).stdout.rpartition("\n")
    return int(status), json.loads(body)


def test_curl_d_drops_line_ends_and_is_told_so(server, tmp_path):
    (table := tmp_path / "table.csv").write_text("1,2,3,4\n5,6,7,9\n")
    status, problem = curl(server, "/dictionaries", "-d", f"@{table}")
    assert (status, "--data-binary" in problem["detail"]) == (400, True)
    status, record = curl(server, "/dictionaries", "--data-binary", f"@{table}")
    assert (status, record["signal_length"], record["n_atoms"]) == (201, 2, 4)
    assert curl(server, "/encode/example", "-d", "5,5,8,5")[0] == 200


def test_a_form_from_curl(server, tmp_path):
    np.savetxt(table := tmp_path / "table.csv.gz", np.c_[[7, 8, 9], SIGNALS], delimiter=",")
    (counts := tmp_path / "counts.txt").write_text("1\n3\n2\n")
    fields = [f"file=@{table}", "index_columns=1", f"n_nonzero_coefs=@{counts}"]
    status, codes = curl(
        server, "/encode/example", *(part for field in fields for part in ("-F", field))
    )
    expected = post(server, npy(SIGNALS), n_nonzero_coefs="1,3,2").json()
    assert (status, codes["coefficients"]) == (200, expected["coefficients"])
    status, record = curl(
        server,
        "/dictionaries?layout=rows",
        "-F",
        f"matrix=@{table}",
        "-F",
        "header=true",
        "-F",
        "index_columns=0",
    )
    assert (status, record["n_atoms"], record["signal_length"]) == (201, 2, 5)
    for fields, words in [
        (["-F", f"a=@{table}", "-F", f"b=@{table}"], "2 files"),
        (["-F", "tol=1"], "0 files"),
        (["-F", f"a=@{table}", "-F", "tool=1"], "did you mean 'tol'"),
    ]:
        assert words in curl(server, "/encode/example", *fields)[1]["detail"]
    cut = b'--x\r\nContent-Disposition: form-data; name="signals"\r\n\r\n1,2,3,4'
    refused(
        post(server, cut, "multipart/form-data; boundary=x"), 400, "unreadable", "last boundary"
    )


def test_gzip_keeps_to_the_limit_after_expansion(server):
    def send(body, encoding="gzip"):
        return server.http.post(
            "/encode/example", content=body, headers={"content-encoding": encoding}
        )

    expected = post(server, npy(SIGNALS)).json()["coefficients"]
    for body in (npy(SIGNALS), json.dumps({"signals": SIGNALS.tolist()}).encode()):
        assert send(gzip.compress(body)).json()["coefficients"] == expected
    refused(send(gzip.compress(npy(np.zeros((1 << 15, 4))))), 413, "too_large", "1,048,576")
    refused(send(npy(SIGNALS)), 400, "unreadable", "gzip")
    refused(send(npy(SIGNALS), "br"), 415, "unsupported_media_type", "use gzip")


def test_a_picture_is_refused_by_its_name(server):
    refused(post(server, b"\x89PNG\r\n\x1a\n" + bytes(20)), 400, "unreadable", "PNG")


def test_a_form_takes_files_of_labels_and_of_true_and_false(server):
    def send(name, text):
        files = {"signals": ("s.npy", npy(SIGNALS)), name: ("option.txt", text)}
        return server.http.post("/encode/example?n_nonzero_coefs=1", files=files).json()

    grouped = server.encode("example", SIGNALS, n_nonzero_coefs=1, groups=[0, 1, 0])
    assert send("groups", "oak\nelm\noak\n")["residual_norms"] == list(grouped["residual_norms"])
    masked = server.encode("example", SIGNALS, n_nonzero_coefs=1, mask=[1, 1, 0, 1])
    assert send("mask", "True,True,False,True")["residual_norms"] == list(masked["residual_norms"])
