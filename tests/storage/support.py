"""Loading the cases, and comparing their numbers."""

import json
import os
import pickle
import re
import subprocess
import sys
from pathlib import Path
from zipfile import ZipFile

import pytest
from sktime import base

from sktime_ssre import SequentialComparison
from tests.storage.cases import cubed, versions

ROOT = Path(__file__).parents[2]
SAVED = ROOT / "tests" / "saved"
#: For each released format, the module that saves its cases.
RELEASES = {
    1: "tests.storage.cases",
    2: "tests.storage.cases_v2",
    3: "tests.storage.cases_v3",
    4: "tests.storage.cases_v4",
}
#: Cases whose models an optimiser fits. Where it stops depends on the processor, so
#: their recorded numbers hold less closely than the released code's on this machine.
OPTIMISED = [
    *(f"route_{n}" for n in ("state_space", "smoothing", "ets", "theta")),
    "undated",
]
#: What the releases advised for any failure in a pool, even one on every series.
REFLEX = " If only some series are the cause, pass a fallback for them."


def precision(name):
    return 1e-4 if name in OPTIMISED else 1e-7


def rebuilt_archive(version, folder, names=()):
    """Return an archive that a release's code writes with today's libraries."""
    ZipFile(SAVED / f"v{version}_code.zip").extractall(folder)
    subprocess.run(
        [sys.executable, "-m", RELEASES[version], "cases.zip", *names],
        cwd=folder,
        env={**os.environ, "PYTHONPATH": os.pathsep.join([str(folder), str(ROOT)])},
        check=True,
    )
    return ZipFile(folder / "cases.zip")


def released_archive(version, folder):
    """Return the recorded files, unless the libraries have changed since.

    Other versions of pandas or sktime may misread their own objects in a pickle.
    """
    recorded = ZipFile(SAVED / f"v{version}.zip")
    if json.loads(recorded.read("versions.json")) == versions():
        return recorded
    return rebuilt_archive(version, folder)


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


def is_work_by_a_later_route(path, found, expected):
    """Tell whether a leaf is the route of a candidate that now has a faster one."""
    row = re.fullmatch(r"(.*/cv_results_/\d+)/[23]", path)
    if row is None:
        return False
    route, n_fits = f"{row[1]}/2", f"{row[1]}/3"
    if path == route and "batched: " in found[route]:
        return True
    return ": naive" in found[route] and found[n_fits] < expected[n_fits]


def assert_same(found, expected, rel=1e-7):
    found, expected = dict(leaves(found)), dict(leaves(expected))
    assert found.keys() == expected.keys()
    for path, value in expected.items():
        if is_work_by_a_later_route(path, found, expected):
            continue
        if isinstance(value, str) and "has become worse" in value:
            # The reason for a switch has since gained the mean scores, at its end.
            assert found[path].startswith(value), path
            continue
        if isinstance(value, str) and value.endswith(REFLEX):
            assert found[path] in (value, value.removesuffix(REFLEX)), path
            continue
        if isinstance(value, float):
            value = pytest.approx(value, rel=rel, abs=rel / 100, nan_ok=True)
        assert found[path] == value, path


def every_way(cases):
    """Return each case with each way of saving it.

    sktime's zip only wraps the pickle, so it is tried on every fifth case.
    """
    return [
        pytest.param(name, way, marks=pytest.mark.slow if way == "zip" else ())
        for place, (name, case) in enumerate(cases.items())
        for way in case.ways
        if way != "zip" or place % 5 == 0
    ]


#: Releases up to 0.4.0 took a mean over folds, or over series, of a metric given by
#: name or as a function. Where those differ from its value over the rows, this file has
#: the right values. The tests of the one scorer hold that rule to plain pandas.
OVER_ROWS = json.loads((SAVED.parent / "storage" / "values_over_rows.json").read_text())


def corrected(version, name, recorded):
    """Return a case's recorded numbers by their paths, with any corrections."""
    return dict(leaves(recorded)) | OVER_ROWS.get(f"{version}/{name}", {})
