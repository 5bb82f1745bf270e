import io
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from sparsecode import Dictionary
from sparsecode_service.client import ClientError
from tests.library.problems import bits
from tests.pursuits.test_library import ALLOWED, make
from tests.servers import Server, gaussian, npy, refused


def test_each_pursuit_has_the_librarys_bits_on_both_transports(server, transport):
    with server.client(transport) as client:
        for features in ALLOWED:
            matrix, signals, options = make(features, "float32")
            dict_id, dictionary = client.register(None, matrix)["id"], Dictionary(matrix)
            codes = client.encode(dict_id, signals, n_nonzero_coefs=5, **options)
            expected = dictionary.encode(signals, 5, solver="v0_blas", **options)
            assert bits(codes) == bits(expected), features
            np.testing.assert_array_equal(codes.path, expected.path)
            np.testing.assert_array_equal(
                client.decode(dict_id, codes), dictionary.decode(expected)
            )
        with pytest.raises(ClientError, match="nonnegative cannot be combined"):
            client.encode(dict_id, signals, nonnegative=True)


def test_json_spells_complex_numbers_as_pairs_and_the_unobserved_as_null(server):
    body = {"matrix": [[[0, 1], [0, 0], [1, 0]], [[0, 2], [1, 0], [0, 0]]], "dtype": "complex128"}
    dict_id = server.http.post("/dictionaries", json=body).json()["id"]
    body = {"signals": [[[3, 0], [6, 0]]], "return_path": True}
    codes = server.http.post(f"/encode/{dict_id}", json=body).json()
    assert (codes["indices"], codes["coefficients"], codes["path"]) == (
        [[0]],
        [[[0, -3]]],
        [[[[0, -3]]]],
    )
    assert server.http.post(f"/decode/{dict_id}", json=codes).json() == {"signals": body["signals"]}

    body = {"signals": [[5, None, 5, 5]], "mask": [[True, False, True, True]], "return_path": True}
    answer = server.http.post("/encode/example", json=body, headers={"accept": "application/x-npz"})
    assert np.load(io.BytesIO(answer.content))["path"].tolist() == [5]
    assert server.http.post("/decode/example", content=answer.content).json() == {
        "signals": [[5] * 4]
    }
    answer = server.http.post("/encode/example?mask=1,0,1,1&groups=a", content=npy(np.ones(4)))
    refused(answer, 422, "invalid", "mask cannot be combined with groups")


def test_a_group_is_never_split_by_a_slice_or_by_the_client(tmp_path, transport):
    matrix, signals = gaussian(24, 300), gaussian(14_000, 24)
    groups = np.random.default_rng(0).integers(0, 700, len(signals))
    expected = Dictionary(matrix).encode(signals, 10, groups=groups, solver="v0_blas")
    with Server(tmp_path, max_signal_bytes="1MB") as server, server.client(transport) as client:
        codes = client.encode(server.register(matrix), signals, n_nonzero_coefs=10, groups=groups)
        served = server.metric("requests_total", operation="encode", status="200")
        assert server.metric("batch_signals_count") > served > 1
    assert bits(codes) == bits(expected)


def test_requests_merge_only_within_a_pursuit_and_their_groups_stay_apart(tmp_path):
    matrix, batches = gaussian(24, 70), [gaussian(3, 24, seed) for seed in range(4)]
    asked = [{"groups": [0, 0, 0]}] * 2 + [{"nonnegative": True}, {}]
    with Server(tmp_path, batch_window=1) as server, ThreadPoolExecutor(4) as pool:
        dict_id = server.register(matrix)
        answers = list(pool.map(lambda y, more: server.encode(dict_id, y, **more), batches, asked))
        assert server.metric("batch_signals_count") == 3
    for signals, more, codes in zip(batches, asked, answers, strict=True):
        assert (
            codes["indices"].tolist() == Dictionary(matrix).encode(signals, **more).indices.tolist()
        )


def test_a_complex_dictionary_is_stored_whole(tmp_path):
    matrix, signals, _ = make(["complex"], "float32")
    with Server(tmp_path) as first:
        dict_id = first.register(matrix.T, layout="rows")
        answer = first.post(dict_id, signals).content
    with Server(tmp_path) as second:
        assert second.http.get(f"/dictionaries/{dict_id}/matrix").content == npy(matrix)
        assert second.post(dict_id, signals).content == answer


def test_a_group_too_large_to_hold_is_refused(server):
    dict_id, signals = server.register(gaussian(256, 300)), gaussian(2000, 256)
    answer = server.post(dict_id, signals, n_nonzero_coefs=200, groups=np.zeros(2000, "int8"))
    refused(answer, 413, "too_large", "the largest group")


def test_a_mask_of_the_wrong_shape_is_named_and_one_for_no_signals_is_taken(server, transport):
    with server.client(transport) as client:
        with pytest.raises(ValueError, match=r"mask has the shape \(4, 9\)"):
            client.encode("example", np.ones((9, 4)), mask=np.ones((4, 9), bool))
        assert len(client.encode("example", [], mask=[1, 0, 1, 1])) == 0
