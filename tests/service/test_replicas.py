"""Two servers on one store: a folder, and S3 as moto and SeaweedFS serve it."""

import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from tests.reference import assert_is_omp
from tests.servers import Server, gaussian, npy, refused


def first_atom(server, dict_id):
    answer = server.post(dict_id, np.eye(4)[0])
    return (
        answer.status_code
        if answer.is_error
        else int(server.encode(dict_id, np.eye(4)[0])["indices"][0])
    )


def test_changes_on_one_reach_the_other(pair):
    dict_id, gone = (pair.a.register(np.eye(4, 5)) for _ in range(2))
    assert first_atom(pair.b, dict_id) == first_atom(pair.b, gone) == 0
    for name in (dict_id, gone):
        pair.a.http.delete(f"/dictionaries/{name}")
    pair.a.register(np.eye(4, 5, 1), dict_id)
    # The promise itself is a time, and no request in between may help to keep it.
    subprocess.run(["sleep", "5"], check=True)
    assert (first_atom(pair.b, dict_id), first_atom(pair.b, gone)) == (1, 404)


def test_of_two_racing_registrations_exactly_one_wins(pair):
    def register(server, dict_id, seed):
        return server.http.put(f"/dictionaries/{dict_id}", content=npy(gaussian(4, 5, seed)))

    ids = [f"race{number:02}" for number in range(20)]
    with ThreadPoolExecutor(2) as pool:
        for dict_id in ids:
            answers = list(pool.map(register, (pair.a, pair.b), [dict_id] * 2, (1, 2)))
            assert sorted(answer.status_code for answer in answers) == [201, 409]
            (winner,) = (answer.json() for answer in answers if answer.is_success)
            for server in (pair.a, pair.b):
                assert server.http.get(f"/dictionaries/{dict_id}").json() == winner
    listed = pair.b.http.get("/dictionaries").json()["dictionaries"]
    assert [about["id"] for about in listed if about["id"].startswith("race")] == ids


def test_while_the_store_is_down_what_is_loaded_serves_and_the_rest_get_503(pair):
    loaded, unloaded = pair.a.register(np.eye(4, 5)), pair.b.register(np.eye(4, 5))
    with pair.outage(), ThreadPoolExecutor(5) as pool:
        http = pair.a.http
        answers = [
            pool.submit(pair.a.post, unloaded, np.ones(4)),
            pool.submit(http.get, "/dictionaries/never-was"),
            pool.submit(http.get, "/dictionaries"),
            pool.submit(http.delete, "/dictionaries/never"),
            pool.submit(http.put, "/dictionaries/new", content=npy(np.eye(4, 5))),
        ]
        # Until the replica has tried, and failed, to compare the loaded one with the store.
        while pair.a.metric("store_errors_total") <= len(answers):
            assert first_atom(pair.a, loaded) == 0
        assert (first_atom(pair.a, loaded), http.get("/readyz").status_code) == (0, 200)
        for answer in answers:
            refused(answer.result(), 503, "store_unavailable")
    assert first_atom(pair.a, unloaded) == 0


def test_named_dictionaries_are_loaded_before_a_replica_is_ready(pair):
    dict_id = pair.a.register(gaussian(4, 100))
    with Server(pair.folder, preload=f"absent,{dict_id}", **pair.settings) as server:
        assert server.metric("cache_misses_total") == 2  # The dictionary, and its Gram matrix.
        assert any("not preloaded" in line["message"] for line in server.log())


def test_a_large_dictionary_reaches_the_other_whole(pair):
    """SeaweedFS keeps an object of this size in several pieces."""
    matrix, signals = gaussian(2048, 1200), gaussian(2, 2048)
    dict_id = pair.a.register(matrix)
    with pair.b.client("http") as client:
        codes = client.encode(dict_id, signals, n_nonzero_coefs=4)
    assert_is_omp(matrix, signals, codes, n_nonzero_coefs=4)
    other = pair.b.http.put(f"/dictionaries/{dict_id}", content=npy(-matrix))
    assert other.status_code == 409


def test_a_missing_bucket_is_not_a_missing_dictionary(s3, tmp_path):
    s3.client.create_bucket(Bucket="removed")
    with Server(tmp_path, **s3.settings("removed")) as server:
        assert server.http.get("/dictionaries/a").status_code == 404
        s3.client.delete_bucket(Bucket="removed")
        refused(server.http.get("/dictionaries/a"), 503, "store_unavailable")


@pytest.mark.long
def test_a_replica_whose_key_cannot_write_still_serves(seaweedfs, tmp_path):
    with Server(tmp_path, **seaweedfs.settings()) as writer:
        dict_id = writer.register(np.eye(4, 5))
    with Server(tmp_path, **seaweedfs.settings(key="reader")) as reader:
        assert first_atom(reader, dict_id) == 0
        answer = reader.http.put("/dictionaries/new", content=npy(np.eye(4, 5)))
        refused(answer, 503, "store_unavailable")
        refused(reader.http.delete(f"/dictionaries/{dict_id}"), 503, "store_unavailable")
    left = seaweedfs.client.list_objects_v2(Bucket="bucket", Prefix="some/prefix/")["Contents"]
    assert [each["Key"] for each in left] == [f"some/prefix/{dict_id}.safetensors"]
