import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sktime_ssre import compare_forecasts, compare_scores
from sktime_ssre._core.evidence import RULES
from sktime_ssre._core.evidence.base import Bets
from tests.support import loop_calibrated, loop_reach, noisy_forecasts, seeds

pytestmark = pytest.mark.filterwarnings("ignore:The stated risk")

Y = [10, 12, 11, 14, 13, 15]
PAIR = {"Q": [9, 10, 12, 11, 14, 13], "P": [10.5, 11.5, 11, 13, 13.5, 14]}
WHOLE = {"stop_early": False, "scoring": "absolute_error"}


@pytest.mark.parametrize(
    ("evidence", "name", "expected"),
    [
        (
            "calibrated",
            "Q",
            [1.167225, 1.788912, 2.509626, 3.103884, 4.898563, 6.700063],
        ),
        (
            "calibrated",
            "P",
            [0.832775, 0.451112, 0.370462, 0.283226, 0.269614, 0.244539],
        ),
        (
            "rank_average",
            "Q",
            [1.355298, 2.298168, 3.986322, 15.916139, 27.805638, 57.976715],
        ),
    ],
)
def test_check_values(evidence, name, expected):
    result = compare_forecasts(Y, PAIR, evidence=evidence, **WHOLE)
    assert_allclose(result.e_values[name], expected, atol=5e-7)


@given(seeds, st.integers(1, 3), st.sampled_from(["auto", "none"]), st.booleans())
def test_calibrated_squared_error_equals_a_plain_loop(seed, h, dependence, history):
    past, y, f = noisy_forecasts(seed, 60)
    y = y + 2 * np.sin(np.arange(60) / 6)
    past = past if history else past[:0]
    known = [np.r_[past, y][: max(len(past) + t + 1 - h, 0)] for t in range(60)]
    gap = abs(f["f0"] - f["f1"])
    stakes = 2 * gap * np.maximum([loop_reach(k, h) for k in known], gap / 2)
    D = (y - f["f0"]) ** 2 - (y - f["f1"]) ** 2
    result = compare_forecasts(
        y,
        f,
        y_train=past,
        horizon=h,
        dependence=dependence,
        stop_early=False,
        evidence="calibrated",
    )
    idle = 0 if history else 19 + h
    for name, sign in [("f0", 1), ("f1", -1)]:
        expected = loop_calibrated(sign * D, stakes, h, dependence == "auto", idle)
        assert_allclose(result.e_values[name], expected, rtol=1e-9)
    assert result.guarantee == ("measured" if history else "approximate")


@pytest.mark.parametrize("bias", [0.0, 0.1, 1.0])
def test_calibrated_equals_a_plain_loop_on_a_long_run(bias):
    _, y, f = noisy_forecasts(3, 2500, (0.0, bias))
    D, stakes = abs(y - f["f0"]) - abs(y - f["f1"]), abs(f["f0"] - f["f1"])
    logs = compare_forecasts(y, f, evidence="calibrated", **WHOLE).log_e_values
    assert_allclose(logs["f0"], np.log(loop_calibrated(D, stakes)), atol=1e-9)
    assert_allclose(logs["f1"], np.log(loop_calibrated(-D, stakes)), atol=1e-9)


@given(seeds, st.sampled_from([None, 0.3, (0.1, 2.0)]), st.booleans())
def test_published_rules_equal_plain_loops(seed, omega, ties):
    _, y, f = noisy_forecasts(seed, 150)
    if ties:
        y, f = y.round(), {name: values.round() for name, values in f.items()}
    delta = np.cumsum(abs(y - f["f0"]) - abs(y - f["f1"]))

    rates = np.atleast_1d(omega or 1.0)
    ratio = compare_forecasts(y, f, evidence="score_ratio", omega=omega, **WHOLE)
    assert_allclose(ratio.e_values["f0"], np.exp(np.outer(delta, rates)).mean(axis=1))

    rates = np.atleast_1d(omega or (0.25, 0.5, 1.0))
    expected = [
        np.mean([np.sort(np.exp(w * delta[:n])) @ np.arange(1, n + 1) for w in rates])
        / n**2
        for n in range(1, 151)
    ]
    ranks = compare_forecasts(y, f, evidence="rank_average", omega=omega, **WHOLE)
    assert_allclose(ranks.e_values["f0"], expected, rtol=1e-9)


@pytest.mark.parametrize("name", RULES)
@given(seeds, st.lists(st.integers(1, 299), max_size=6, unique=True))
def test_chunks_do_not_matter(name, seed, cuts):
    D = np.random.default_rng(seed).normal(0.1, 1, size=(2, 300))

    def trace(chunks):
        omega = None if RULES[name].uses_stakes else "auto"
        rule = RULES[name](2, omega=omega, dependence=True)
        bets = (Bets(c, np.stack([1 + c, np.ones_like(c)])) for c in chunks)
        return np.hstack([rule.advance(chunk, 1) for chunk in bets])

    assert_allclose(trace(np.split(D, sorted(cuts), axis=1)), trace([D]), atol=1e-10)


@pytest.mark.parametrize("evidence", RULES)
@given(seeds, st.integers(-12, 12))
def test_no_overflow_at_any_scale(evidence, seed, power):
    past, y, f = noisy_forecasts(seed)
    unit = 10.0**power
    with np.errstate(over="raise", invalid="raise"):
        result = compare_forecasts(
            unit * y,
            {name: unit * values for name, values in f.items()},
            y_train=unit * past,
            evidence=evidence,
            stop_early=False,
        )
        frames = result.log_e_values, result.e_values, result.p_values
    assert all(np.isfinite(frame.to_numpy()).all() for frame in frames)


def test_scores_near_the_limits_of_a_float_give_finite_evidence():
    scores = {"a": np.tile([1e-300, 1e300, 1.0], 40), "b": np.zeros(120)}
    result = compare_scores(scores, min_steps=100)
    assert np.isfinite(result.log_e_values.to_numpy()).all()
    assert result.best_name == "b"
