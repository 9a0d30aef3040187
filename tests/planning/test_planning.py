import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sktime_ssre import compare_forecasts, compare_scores, planning
from tests.support import noisy_forecasts

risk = st.floats(0.001, 0.49)


@pytest.mark.parametrize(("mean", "sd"), [(0.2, 1), (-3, 10), (1e-7, 1e-6)])
def test_h_agrees_with_the_closed_form_and_its_interval_covers(mean, sd):
    samples = np.random.default_rng(0).normal(mean, sd, size=(300, 2000))
    h, error, lower, upper = np.transpose([planning.estimate_h(s) for s in samples])
    truth = -2 * mean / sd**2
    assert h.mean() == pytest.approx(truth, abs=3 * h.std() / np.sqrt(300))
    assert error.mean() == pytest.approx(h.std(), rel=0.15)
    assert 0.85 < np.mean((lower < truth) & (truth < upper)) < 0.96


def test_h_at_the_edges():
    assert planning.estimate_h([1, -1, np.nan]).h == 0
    assert planning.estimate_h([1, 2, 0]).h == -np.inf
    assert planning.estimate_h([-1] * 9 + [1e-9]).h == pytest.approx(np.log(10) * 1e9)
    with pytest.raises(ValueError, match="at least two"):
        planning.estimate_h([1])


def test_omegas_are_supported_up_to_h():
    D = np.random.default_rng(1).normal(0.2, 1, 500)
    size = abs(planning.estimate_h(D).h)
    comparison = planning.compare_omegas(D, [0.99 * size, 1.01 * size])
    assert comparison.table["supported"].tolist() == [True, False]
    assert_allclose(comparison.log_paths.iloc[:, 0], -0.99 * size * D.cumsum())


@given(risk, risk, st.floats(0.1, 5))
def test_risks_invert_boundaries(beta_q, beta_p, h):
    k_l, k_u = planning.boundaries((beta_q, beta_p), h)
    assert k_u == pytest.approx(((1 - beta_q) / beta_p) ** (1 / h))
    assert planning.risks(k_l, k_u, -h) == pytest.approx((beta_q, beta_p))


def test_risks_and_the_markov_window_agree_with_simulated_walks():
    mean, sd = 0.005, 0.1  # small steps, so little overshoot; h is 1
    k_l, k_u = planning.boundaries((0.2, 0.1))
    walks = np.random.default_rng(0).normal(mean, sd, size=(2000, 3000)).cumsum(axis=1)
    stop = ((walks <= np.log(k_l)) | (walks >= np.log(k_u))).argmax(axis=1)
    assert np.mean(walks[np.arange(2000), stop] < 0) == pytest.approx(0.2, abs=0.03)
    assert np.mean(stop < planning.markov_window(stop.mean(), 0.8)) >= 0.8


def test_a_plan_from_an_effect_agrees_with_simulation():
    rng = np.random.default_rng(0)
    runs = []
    for _ in range(400):
        D = np.clip(rng.normal(0.25, 1, 150), -4, 4)
        result = compare_scores({"worse": D, "better": 0 * D}, bound=4)
        runs.append(result.n_steps if result.decided else np.inf)
    plan = planning.plan_stopping(effect=0.25, stake=4, n_steps=150, random_state=1)
    assert plan.undecided == pytest.approx(np.isinf(runs).mean(), abs=0.07)
    assert plan.quantile(0.5) == pytest.approx(np.median(runs), rel=0.15)


@pytest.mark.slow
def test_a_plan_from_a_pilot_agrees_with_fresh_data():
    def run(seed, n, **options):
        _, y, _ = noisy_forecasts(seed, n)
        return compare_forecasts(
            y, {"a": 0.0, "b": 0.5}, scoring="absolute_error", **options
        )

    plan = planning.plan_stopping(
        run(0, 20000, stop_early=False), n_steps=180, random_state=0
    )
    fresh = [run(seed, 180) for seed in range(1, 401)]
    assert plan.undecided == pytest.approx(
        np.mean([not r.decided for r in fresh]), abs=0.07
    )
    assert plan.quantile(0.5) == pytest.approx(
        np.median([r.n_steps for r in fresh]), rel=0.2
    )
    assert plan.wrong < 0.03


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: planning.boundaries(0.6), "beta"),
        (lambda: planning.boundaries(0.1, h=0), "at a tie"),
        (lambda: planning.risks(2, 9), "k_l < 1"),
        (lambda: planning.markov_window(10, 1), "probability"),
        (lambda: planning.plan_stopping(n_steps=9), "either a pilot or an effect"),
        (lambda: planning.plan_stopping(effect=-1, n_steps=9), "at least 0"),
        (
            lambda: planning.plan_stopping(
                compare_scores({"a": [1], "b": [2]}), n_steps=9
            ),
            "too few",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()
