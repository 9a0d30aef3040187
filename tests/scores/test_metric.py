from functools import wraps

import numpy as np
import pandas as pd
import pytest
import sklearn.metrics as sk
import skpro.metrics
from numpy.testing import assert_allclose
from sktime.performance_metrics import forecasting as skt
from sktime.registry import all_estimators
from utilsforecast import losses

from sktime_ssre import compare_forecasts
from sktime_ssre._core.scores.known_metrics import KNOWN_METRICS, REFUSED, metric_key
from sktime_ssre._core.scores.resolve import resolve
from tests.support import monthly, naive_selector, noisy_forecasts

METRICS = [kind for _, kind in all_estimators(estimator_types="metric")]
METRICS += [getattr(skpro.metrics, name) for name in skpro.metrics.__all__]


@pytest.mark.parametrize(
    "kind", METRICS, ids=lambda kind: f"{kind.__module__[:5]}-{kind.__name__}"
)
def test_every_listed_metric_is_mapped_or_refused_on_purpose(kind):
    key = metric_key(kind.__name__)
    if ".detection." in kind.__module__:
        with pytest.raises(TypeError, match="not a forecasting metric"):
            resolve(kind())
    elif key in REFUSED:
        with pytest.raises(ValueError, match=r"not a proper score.*Use scoring"):
            resolve(kind())
    else:
        assert key in KNOWN_METRICS
        assert resolve(kind()).score.kind in ("point", "quantiles", "distribution")


@pytest.mark.parametrize(
    ("scoring", "score", "warns"),
    [
        (None, "squared error", False),
        ("neg_mean_absolute_error", "absolute error", False),
        ("MAPE", "absolute percentage error", False),
        (sk.get_scorer("neg_root_mean_squared_error"), "squared error", False),
        (sk.make_scorer(sk.mean_pinball_loss, alpha=0.9), "pinball loss", False),
        (skt.MeanAbsoluteScaledError(), "absolute error", False),
        (skt.MeanAbsolutePercentageError(symmetric=True), "absolute error", True),
        (skt.MedianSquaredError(), "squared error", True),
        (skt.RelativeLoss(), "absolute error", True),
        (sk.r2_score, "squared error", True),
        (skpro.metrics.EmpiricalCoverage(), "interval score", True),
        (lambda y, p: np.sum(abs(y - p) ** 3), "a custom loss", False),
        ("wape", "absolute error", False),
        ("sMAPE", "absolute error", True),
        ("rmsse", "squared error", False),
        ("wql", "quantile loss", False),
    ],
)
def test_the_table(scoring, score, warns):
    metric = resolve(scoring)
    assert metric.score.name == score
    assert ("ranking may differ" in (metric.caveat or "")) == warns


@pytest.mark.parametrize(
    ("scoring", "message"),
    [
        ("accuracy", "Unknown scoring"),
        (lambda y, p: y - p, "prefers a wrong forecast"),
        (lambda y, p: -abs(y - p), "lower is better"),
        (skt.MeanSquaredError, r"MeanSquaredError\(\)"),
        (3, "not a forecasting metric"),
    ],
)
def test_refusals(scoring, message):
    with pytest.raises((ValueError, TypeError), match=message):
        resolve(scoring)


def test_a_callable_gives_the_evidence_of_the_built_in_score():
    past, y, f = noisy_forecasts(0)
    built_in = compare_forecasts(y, f, y_train=past)
    custom = compare_forecasts(y, f, y_train=past, scoring=lambda y, p: (y - p) ** 2)
    assert_allclose(custom.e_values, built_in.e_values)


@pytest.mark.filterwarnings("ignore:.*ranking may differ")
@pytest.mark.parametrize(
    "metric",
    [
        skt.MeanSquaredError(square_root=True),
        skt.MeanAbsoluteScaledError(sp=4),
        skt.MedianAbsoluteError(),
        skt.mean_squared_scaled_error,
        skt.MeanAbsolutePercentageError(symmetric=True),
    ],
)
def test_best_score_is_in_the_users_metric(metric):
    y = monthly()
    selector = naive_selector(scoring=metric, stop_early=False).fit(y)
    assert selector.best_name_ == "season"
    expected = metric(y[36:], y.shift(4)[36:], y_train=y[:36])
    assert selector.best_score_ == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore:.*ranking may differ")
@pytest.mark.parametrize(
    ("scoring", "metric"),
    [
        (skt.MeanSquaredLogError(square_root=True), sk.root_mean_squared_log_error),
        ("r2", sk.r2_score),
    ],
    ids=["rmsle", "r2"],
)
def test_best_score_agrees_with_scikit_learn(scoring, metric):
    y = monthly()
    selector = naive_selector(scoring=scoring, stop_early=False).fit(y)
    assert selector.best_score_ == pytest.approx(metric(y[36:], y.shift(4)[36:]))


def test_a_scaled_metric_does_not_let_the_larger_variable_decide():
    y = pd.DataFrame({"a": monthly(0), "b": monthly(1)})
    fits = [naive_selector(scoring="mase").fit(y * [1, unit]) for unit in (1, 1e6)]
    assert_allclose(fits[0].e_values_, fits[1].e_values_)


def test_multioutput_weights():
    y = pd.DataFrame({"a": monthly(0), "b": monthly(1)})
    first = naive_selector(scoring=skt.MeanAbsoluteError(multioutput=[1, 0])).fit(y)
    alone = naive_selector(scoring="absolute_error").fit(y["a"])
    assert_allclose(first.scores_, alone.scores_)


@pytest.mark.parametrize("loss", [losses.mae, losses.mase, lambda errors: errors**2])
def test_a_function_of_other_arguments_is_refused_with_the_cure(loss):
    with pytest.raises(TypeError, match=r"does not take \(y_true, y_pred\).*mase"):
        resolve(loss)


def test_a_decorator_may_supply_an_argument_of_a_loss():
    def powered(y, forecast, power):
        return abs(y - forecast) ** power

    cubed = wraps(powered)(lambda y, forecast: powered(y, forecast, 3))
    assert resolve(cubed).score.loss(np.array([3.0]), np.array([1.0])) == 8
