"""The reach, which leaves out one past crisis, against a plain loop."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sktime_ssre._core.scores.history import NO_CRISIS, History
from tests.support import loop_reach, seeds


def test_check_values():
    y = np.tile([0.0, 1, 0, -1], 15)
    y[20] = 30
    after_row = History([1], 1).extend(y[:, None]).at_origins(slice(1, None))
    assert_allclose(after_row.reach[[19, 20, 31, 32, 59], 0], [1, 30, 30, 1, 1])
    assert after_row.peak_row[[31, 32], 0].tolist() == [NO_CRISIS, 20]


def test_a_second_crisis_brings_the_full_reach_back():
    y = np.tile([0.0, 1, 0, -1], 40)
    y[[20, 80]] = 30, 25
    reach = History([1], 1).extend(y[:, None]).reach[1:, 0]
    assert_allclose(reach[[79, 80, 159]], [1, 30, 30])


@given(seeds, st.lists(st.integers(0, 130), max_size=30))
def test_the_reach_equals_a_plain_loop_however_the_rows_are_cut(seed, cuts):
    rng, horizons, first_rows = np.random.default_rng(seed), [1, 3, 8], [0, 17]
    y = rng.normal(size=(130, 2))
    if seed % 2:
        y = y.cumsum(axis=0).round()
    for size in rng.choice([8, 30, 150, 1000], rng.integers(1, 4)):
        y[rng.integers(130), rng.integers(2)] += size
    y[20:][rng.random((110, 2)) < 0.05] = np.nan
    y[: first_rows[1], 1] = np.nan

    history = History(horizons, n_variables=2)
    chunks = [history.extend(rows).reach[8:] for rows in np.split(y, sorted(cuts))]
    reach = np.concatenate(chunks).reshape(130, 3, 2)
    for row in rng.choice(np.arange(18, 130), 6):
        expected = [
            [loop_reach(y[first : row + 1, v], h) for v, first in enumerate(first_rows)]
            for h in horizons
        ]
        assert_allclose(reach[row], expected)


def test_a_calm_series_keeps_only_a_few_records():
    history = History([1], 1)
    history.extend(np.random.default_rng(0).normal(size=(50_000, 1)))
    assert len(history.crises.record_rows) < 5
