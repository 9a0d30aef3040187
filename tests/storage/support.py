"""Loading the cases, and comparing their numbers."""

import pickle

import pytest
from sktime import base

from sktime_ssre import SequentialComparison
from tests.storage.cases import CASES, cubed

EVERY_WAY = [(name, way) for name, case in CASES.items() for way in case.ways]


def load(saved, way, name, folder=None):
    if way == "json":
        scoring = cubed if name == "stream_custom" else None
        return SequentialComparison.from_json(saved, scoring=scoring)
    if way == "pickle":
        return pickle.loads(saved)
    (folder / "model.zip").write_bytes(saved)
    return base.load(folder / "model.zip")


def leaves(value, path=""):
    if isinstance(value, dict | list) and value:
        for key in value if isinstance(value, dict) else range(len(value)):
            yield from leaves(value[key], f"{path}/{key}")
    else:
        yield path, value


def assert_same(found, expected, rel=1e-7):
    found, expected = dict(leaves(found)), dict(leaves(expected))
    assert found.keys() == expected.keys()
    for path, value in expected.items():
        if isinstance(value, float):
            value = pytest.approx(value, rel=rel, abs=rel / 100, nan_ok=True)
        assert found[path] == value, path
