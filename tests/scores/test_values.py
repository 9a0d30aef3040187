"""Each score against an independent implementation."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import scoringrules as sr
import sklearn.metrics as sk
import skpro.distributions as skd
from numpy.testing import assert_allclose
from scipy import integrate, stats
from sktime.performance_metrics import forecasting as skt
from sktime.performance_metrics.forecasting import probabilistic as proba

from sktime_ssre import IntervalScore, compare_forecasts

RNG = np.random.default_rng(0)
Y, POINT, SD = RNG.uniform(1, 5, size=(3, 6))


def scores(forecast, scoring, y=Y):
    pair = {"a": forecast, "b": forecast}
    return compare_forecasts(y, pair, scoring=scoring, stop_early=False).scores["a"]


@pytest.mark.parametrize(
    "metric",
    [
        skt.MeanSquaredError(),
        skt.MeanAbsoluteError(),
        skt.MeanAbsolutePercentageError(),
        skt.MeanSquaredPercentageError(),
        skt.MeanSquaredLogError(),
        skt.MeanLinexError(a=0.5, b=2),
        skt.MeanAsymmetricError(),
        skt.MeanAsymmetricError(asymmetric_threshold=0.5, left_error_penalty=3),
        skt.mean_absolute_error,
        skt.make_forecasting_scorer(sk.mean_squared_error),
        sk.mean_absolute_percentage_error,
        sk.mean_squared_log_error,
        sk.mean_poisson_deviance,
        sk.mean_gamma_deviance,
        partial(sk.mean_tweedie_deviance, power=1.5),
        partial(sk.mean_tweedie_deviance, power=-1),
        partial(sk.mean_pinball_loss, alpha=0.8),
        lambda y, p: np.abs(y - p) ** 1.5,
        lambda y, p: np.mean((y - p) ** 4),
    ],
)
def test_point_scores_equal_the_metric_on_each_observation(metric):
    expected = [np.mean(metric(Y[[i]], POINT[[i]])) for i in range(len(Y))]
    assert_allclose(scores(POINT, metric), expected, rtol=1e-10)


def test_quantile_frames_in_any_column_order():
    levels = [0.9, 0.1, 0.5]
    columns = pd.MultiIndex.from_product([["b", "a"], levels])
    frame = pd.DataFrame(RNG.normal(3, 1, size=(6, 6)), columns=columns)
    y = pd.DataFrame({"a": Y, "b": POINT})
    expected = [
        sr.quantile_score(y[v].values, frame[v, a].values, a) for v, a in columns
    ]
    assert_allclose(scores(frame, proba.PinballLoss(), y), np.mean(expected, axis=0))


def test_interval_frames():
    columns = pd.MultiIndex.from_product([["y"], [0.9], ["lower", "upper"]])
    frame = pd.DataFrame(np.c_[POINT - 1, POINT + 0.5], columns=columns)
    expected = sr.interval_score(Y, POINT - 1, POINT + 0.5, 0.1)
    assert_allclose(scores(frame, IntervalScore(0.9)), expected)
    assert_allclose(scores(frame, "interval_score"), expected)
    # sktime's PinballLoss rejects the levels of a 90% interval, for rounding.
    assert_allclose(scores(frame, proba.PinballLoss(alpha=[0.05, 0.95])), expected / 40)


def column(values):
    return np.reshape(values, (-1, 1))


@pytest.mark.parametrize(
    ("law", "crps", "log"),
    [
        (
            skd.Normal(column(POINT), column(SD)),
            sr.crps_normal(Y, POINT, SD),
            stats.norm(POINT, SD),
        ),
        (
            skd.Laplace(column(POINT), column(SD)),
            sr.crps_laplace(Y, POINT, SD),
            stats.laplace(POINT, SD),
        ),
        (
            skd.TDistribution(column(POINT), column(SD), 4),
            sr.crps_t(Y, 4, POINT, SD),
            stats.t(4, POINT, SD),
        ),
        (
            skd.Gamma(column(POINT), column(SD)),
            sr.crps_gamma(Y, POINT, SD),
            stats.gamma(POINT, scale=1 / SD),
        ),
    ],
    ids=["normal", "laplace", "t", "gamma"],
)
def test_continuous_distributions(law, crps, log):
    assert_allclose(scores(law, proba.CRPS()), crps, rtol=1e-5)
    assert_allclose(scores(law, proba.LogLoss()), -log.logpdf(Y), rtol=1e-10)


def test_a_discrete_distribution():
    y, law = Y.round(), skd.Poisson(column(POINT))
    assert_allclose(scores(law, "crps", y), sr.crps_poisson(y, POINT), rtol=1e-6)
    assert_allclose(scores(law, "log_score", y), -stats.poisson(POINT).logpmf(y))


def test_an_empirical_distribution():
    draws = RNG.normal(3, 1, size=(30, 6))
    index = pd.MultiIndex.from_product([range(30), range(6)])
    law = skd.Empirical(pd.DataFrame(draws.ravel(), index))
    assert_allclose(
        scores(law, "crps"), proba.CRPS().evaluate_by_index(pd.Series(Y), law).squeeze()
    )
    with pytest.raises(ValueError, match="no density"):
        scores(law, "log_score")


def test_a_composite_distribution():
    parts = [skd.Normal(column([m, m]), 1.0) for m in (1.0, 4.0)]
    law = skd.Mixture([("a", parts[0]), ("b", parts[1])], weights=[0.3, 0.7])

    def cdf(x):
        return 0.3 * stats.norm.cdf(x, 1) + 0.7 * stats.norm.cdf(x, 4)

    below = integrate.quad(lambda x: cdf(x) ** 2, -20, 2)[0]
    above = integrate.quad(lambda x: (1 - cdf(x)) ** 2, 2, 20)[0]
    assert_allclose(scores(law, "crps", [2.0, 2.0]), below + above, rtol=2e-3)


def test_brier_through_support():
    y, p = (Y > 3).astype(int), POINT / 5
    result = compare_forecasts(y, {"a": p, "b": 0.5}, support=(0, 1))
    assert result.scores["a"].mean() == pytest.approx(sk.brier_score_loss(y, p))
    assert result.guarantee == "exact"


@pytest.mark.parametrize("scoring", ["crps", "log_score"])
def test_zero_variance_gives_sensible_evidence(scoring):
    y = np.random.default_rng(0).normal(size=120)
    laws = {
        "sure": skd.Normal(column(np.full(80, 0.1)), 0.0),
        "fair": skd.Normal(0.0, 1.0),
    }
    result = compare_forecasts(y[40:], laws, y_train=y[:40], scoring=scoring)
    assert np.isfinite(result.log_e_values.to_numpy()).all()
    assert (result.best_name, result.decided) == ("fair", True)


def test_an_impossible_outcome_counts_against_the_forecast():
    laws = {"narrow": skd.Uniform(0.0, 2.0), "wide": skd.Uniform(0.0, 6.0)}
    options = {"y_train": np.tile(Y, 5), "scoring": "log_score"}
    assert compare_forecasts(Y, laws, **options).best_name == "wide"
    result = compare_forecasts(Y, laws, evidence="calibrated", **options)
    assert (result.best_name, result.decided) == ("wide", True)


@pytest.mark.parametrize(
    "scoring", [sk.log_loss, "neg_log_loss"], ids=["function", "name"]
)
def test_binary_log_loss(scoring):
    y, p = (Y > 3).astype(int), POINT / 5
    assert scores(p, scoring, y).mean() == pytest.approx(sk.log_loss(y, p))
