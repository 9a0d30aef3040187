"""The guarded rule against its check values and a plain loop."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from skpro.distributions import Normal

from sktime_ssre import compare_forecasts, compare_scores
from tests.support import loop_guarded, loop_reach, noisy_forecasts, seeds

Y = np.array([10, 12, 11, 14, 13, 15])
PAIR = {"Q": [9, 10, 12, 11, 14, 13], "P": [10.5, 11.5, 11, 13, 13.5, 14]}
WHOLE = {"stop_early": False, "scoring": "absolute_error"}


@pytest.mark.parametrize(
    ("name", "horizon", "expected"),
    [
        ("Q", 1, [1.255469, 2.246860, 3.919228, 5.322189, 5.439604, 6.339104]),
        ("P", 1, [0.744531, 0.203110, 0.148663, 0.108302, 0.102352, 0.091504]),
        ("Q", 3, [1.255469, 1.704605, 2.225541, 2.905678, 3.793668, 4.469553]),
    ],
    ids=["against Q", "against P", "three steps ahead"],
)
def test_check_values(name, horizon, expected):
    result = compare_forecasts(Y, PAIR, horizon=horizon, **WHOLE)
    assert_allclose(result.e_values[name], expected, atol=5e-7)
    assert result.guarantee == ("exact" if horizon == 1 else "measured")


def test_check_values_of_the_bet_and_the_guard():
    q, p = np.array(list(PAIR.values()))
    _, W, G = loop_guarded(abs(Y - q), abs(Y - p), abs(q - p))
    assert_allclose(
        W, [1.255469, 2.246860, 3.919228, 7.324935, 11.578578, 21.002964], atol=5e-7
    )
    assert_allclose(
        G, [2.857738, 2.835914, 3.040763, 3.401417, 3.399753, 4.131859], atol=5e-7
    )
    assert_allclose(
        compare_forecasts(Y, PAIR, dependence="none", **WHOLE).e_values["Q"], W
    )


@pytest.mark.filterwarnings("error")
@given(
    seeds, st.integers(1, 4), st.sampled_from([0, 0.125]), st.booleans(), st.booleans()
)
def test_absolute_error_equals_a_plain_loop(
    seed, h, tolerance, dependence, whole_numbers
):
    _, y, f = noisy_forecasts(seed, 60, (0, 1 + seed % 4))
    if whole_numbers:  # equal forecasts, perfect ones, and stakes of zero
        y, f = y.round(), {name: (values / 3).round() for name, values in f.items()}
    options = {"tolerance": tolerance, "dependence": "auto" if dependence else "none"}
    result = compare_forecasts(y, f, horizon=h, **options, **WHOLE)
    for (name, q), p in zip(f.items(), reversed(f.values()), strict=True):
        stakes = (1 - tolerance) * abs(q - p)
        expected = loop_guarded(
            abs(y - q), abs(y - p), stakes, h, 1, dependence, 0, tolerance
        )
        assert_allclose(result.e_values[name], expected[0], rtol=1e-8)


@given(seeds, st.integers(1, 3), st.booleans())
def test_squared_error_equals_a_plain_loop(seed, h, history):
    past, y, f = noisy_forecasts(seed, 60, (0, 3))
    past = past if history else past[:0]
    known = [np.r_[past, y][: max(len(past) + t + 1 - h, 0)] for t in range(60)]
    gap = abs(f["f0"] - f["f1"])
    stakes = 1.15 * 2 * gap * np.maximum([loop_reach(k, h) for k in known], gap / 2)
    result = compare_forecasts(y, f, y_train=past, horizon=h, stop_early=False)
    scores, idle = (
        [(y - f[name]) ** 2 for name in ("f1", "f0")],
        0 if history else 19 + h,
    )
    expected = loop_guarded(*scores, stakes, h, 2, idle=idle)[0]
    assert_allclose(result.e_values["f1"], expected, rtol=1e-8)


@pytest.mark.parametrize("shift", [0, -1], ids=["nonnegative", "negative"])
def test_scores_alone_stake_their_largest_difference(shift):
    rng = np.random.default_rng(0)
    a, b = rng.gamma(2, 4, 70) + shift, rng.uniform(0, 1, 70) + shift
    stakes = np.maximum.accumulate(np.r_[0, abs(a - b)[:-1]])
    expected = loop_guarded(a, b, stakes, root=None if shift else 2, idle=20)[0]
    result = compare_scores({"a": a, "b": b}, stop_early=False)
    assert_allclose(result.e_values["a"], expected, rtol=1e-8)


def test_a_drifting_large_lead_is_decided_except_under_the_log_score():
    y = np.random.default_rng(0).normal(size=60)
    drift = 8 + 4 * np.sin(np.arange(60) / 9)
    pair = {"far": y + drift, "near": y + 0.5}
    assert compare_forecasts(y, pair, scoring="mae").n_steps < 12
    laws = {name: Normal(mean[:, None], 1.0) for name, mean in pair.items()}
    result = compare_forecasts(
        y, laws, y_train=y, scoring="log_score", stop_early=False
    )
    guard = loop_guarded(*result.scores.T.to_numpy(), np.zeros(60), root=None)[2]
    assert_allclose(result.e_values["far"][30:], guard[30:], rtol=1e-8)
