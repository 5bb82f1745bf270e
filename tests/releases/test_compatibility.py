"""A program that was written against a release keeps working."""

import pickle
from pathlib import Path

import numpy as np
import pytest

from tests.releases.surface import surface

HERE = Path(__file__).parent


@pytest.mark.parametrize("release", ["230cc69"])
def test_no_name_argument_flag_route_field_or_metric_is_gone(release, server):
    promised = (HERE / f"{release}.txt").read_text().splitlines()
    assert {line.split()[0] for line in promised} == {"python", "flag", "proto", "route", "metric"}
    assert set(promised) - set(surface(server.url)) == set()


def test_dictionaries_that_230cc69_pickled_load():
    real, complex_ = pickle.loads((HERE / "230cc69.pickle").read_bytes())
    assert (real.dtype, real.normalize, real.n_atoms) == (np.float32, False, 3)
    assert real.encode([6, 8], 1).to_dense().tolist() == [[0, 0, 2]]
    assert complex_.encode([2j, 0], 1).to_dense().tolist() == [[2, 0, 0]]
