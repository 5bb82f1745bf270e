import io

import numpy as np
import pytest

from tests.servers import MSGPACK, Server, gaussian, npy, packed, refused


def test_registering_gives_201_then_200_and_409_for_another(server):
    matrix = gaussian(5, 9)
    first = server.http.put("/dictionaries/thrice", json={"matrix": matrix.tolist()})
    assert (first.status_code, first.headers["location"]) == (201, "/dictionaries/thrice")
    expected = {"id": "thrice", "signal_length": 5, "n_atoms": 9, "dtype": "float64"}
    assert first.json() | expected | {"normalize": True, "warnings": []} == first.json()
    for same in (
        {"content": npy(np.asfortranarray(matrix).astype(">f8"))},
        {"content": npy(matrix.T), "params": {"layout": "rows"}},
        {"content": packed(matrix=matrix), "headers": MSGPACK},
    ):
        again = server.http.put("/dictionaries/thrice", **same)
        assert (again.status_code, again.json()) == (200, first.json())
    for other in (
        {"content": npy(matrix + 1e-15)},
        {"content": npy(matrix.reshape(9, 5))},
        {"content": npy(matrix), "params": {"normalize": "false"}},
        {"content": npy(matrix), "params": {"dtype": "float32"}},
    ):
        refused(server.http.put("/dictionaries/thrice", **other), 409, "conflict", "'thrice'")
    assert server.http.get("/dictionaries/thrice").json() == first.json()


def test_post_names_a_dictionary_by_its_content(server):
    answers = [server.http.post("/dictionaries", content=npy(gaussian(3, 7, s))) for s in (1, 1, 2)]
    assert [answer.status_code for answer in answers] == [201, 200, 201]
    assert answers[0].json()["id"] == answers[1].json()["id"] != answers[2].json()["id"]
    assert server.http.get(answers[2].headers["location"]).json() == answers[2].json()


@pytest.mark.parametrize("dtype", ["float32", "float64"])
def test_the_matrix_comes_back_bit_for_bit(server, dtype):
    matrix = gaussian(6, 11, dtype=dtype)
    matrix[:2, 0] = np.finfo(dtype).smallest_subnormal, 1e30
    dict_id = server.register(matrix.T, layout="rows")
    back = np.load(io.BytesIO(server.http.get(f"/dictionaries/{dict_id}/matrix").content))
    assert (back.dtype, back.shape, back.tobytes()) == (dtype, (6, 11), matrix.tobytes())


def test_zero_atoms_are_a_warning(server):
    dict_id = server.register(np.eye(3, 5))
    (warning,) = server.http.get(f"/dictionaries/{dict_id}").json()["warnings"]
    assert warning == "2 of 5 atoms are zero and will never be picked: 3, 4"


def test_a_deleted_id_is_gone_and_can_mean_another(server):
    dict_id = server.register(gaussian(4, 6))
    digest = server.encode(dict_id, np.ones(4))["digest"]
    assert server.http.delete(f"/dictionaries/{dict_id}").status_code == 204
    refused(server.http.delete(f"/dictionaries/{dict_id}"), 404, "not_found", dict_id)
    refused(server.post(dict_id, np.ones(4)), 404, "not_found", dict_id)

    server.register(np.eye(4, 6), dict_id)
    assert server.encode(dict_id, np.array([0, 0, 3, 0]))["indices"].tolist() == [2]
    refused(server.post(dict_id, np.ones(4), digest=digest), 409, "digest_mismatch")


@pytest.mark.parametrize("dict_id", [".hidden", "-x", "a b", "a%0A", "a%00", "é", "x" * 129])
def test_an_id_outside_the_pattern_is_refused(server, dict_id):
    refused(server.http.put(f"/dictionaries/{dict_id}", content=npy(np.eye(2, 3))), 422, "invalid")
    for method, path in (("GET", "dictionaries"), ("DELETE", "dictionaries"), ("POST", "encode")):
        refused(server.http.request(method, f"/{path}/{dict_id}"), 422, "invalid", "letters")


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ({"matrix": [[1, 0], [0, 1]]}, "square"),
        ({"matrix": [1, 2]}, "rows and columns"),
        ({"matrix": [[1, 2, 3], [4, 5]]}, "matrix[1] has 2 values"),
        ({"matrix": [[1, 2, 1e39]], "dtype": "float32"}, "matrix[0, 2] is 1e+39"),
        ({"matrix": [[1, 2]], "normalise": False}, "did you mean 'normalize'"),
        ({"matirx": [[1, 2]]}, "did you mean 'matrix'"),
    ],
)
def test_a_bad_dictionary_is_refused_and_not_stored(server, body, words):
    refused(server.http.put("/dictionaries/bad", json=body), 422, "invalid", words)
    assert server.http.get("/dictionaries/bad").status_code == 404


def test_the_list_comes_in_pages(tmp_path):
    with Server(tmp_path) as server:
        ids = sorted(server.register(gaussian(2, 3, seed)) for seed in range(6))
        pages, after = [], ""
        while after is not None:
            page = server.http.get("/dictionaries", params={"limit": 3, "after": after}).json()
            pages.append([record["id"] for record in page["dictionaries"]])
            after = page["next"]
        assert pages == [ids[:3], ids[3:]]
        refused(server.http.get("/dictionaries?limit=0"), 422, "invalid", "limit")
        refused(server.http.get("/dictionaries?limt=1"), 422, "invalid", "did you mean 'limit'")
