"""Every setting of a library's metric is honoured, refused by name, or listed."""

import inspect
import re
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import sklearn.metrics as sk
from numpy.testing import assert_allclose
from sktime.performance_metrics import forecasting as skt
from sktime.performance_metrics.forecasting import probabilistic as proba
from sktime.registry import all_estimators

from sktime_ssre import compare_backtests, compare_forecasts
from tests.scores.support import (
    assert_same_search,
    in_both_orders,
    means,
    sales,
    search,
    shops,
    sktime_search,
)

pytestmark = pytest.mark.filterwarnings("ignore:.*ranking may differ")

#: Values other than the defaults. A setting that a later sktime adds has none here, so
#: the walk fails until somebody has looked at it.
OTHER_VALUES = {
    "multioutput": [np.array([1.0, 3.0]), "raw_values"],
    "multilevel": ["uniform_average_time", "raw_values"],
    "by_index": [True],
    "score_average": [False],
    "eps": [4.0],
    "sp": [2],
    "square_root": [True],
    "symmetric": [True],
    "relative_to": ["y_pred"],
    "window": [1],
    "a": [0.3],
    "b": [2.0],
    "asymmetric_threshold": [0.5],
    "left_error_function": ["absolute"],
    "right_error_function": ["squared"],
    "left_error_penalty": [3.0],
    "right_error_penalty": [3.0],
    "relative_loss_function": [skt.mean_squared_error],
    "alpha": [[0.2, 0.7]],
    "coverage": [0.5],
    "multivariate": [True],
}

#: The differences from sktime's search, by the words with which docs/sktime.md lists
#: them. Each is a function of the metric's name, the setting and its value.
DIFFERENCES = {
    "Relative errors": lambda name, setting, value: "Relative" in name,
    "Empirical coverage, interval width": lambda name, setting, value: (
        name in ("EmpiricalCoverage", "IntervalWidth", "ConstraintViolation")
    ),
    "`MeanSquaredLogError(square_root=True)`": lambda name, setting, value: (
        (name, setting) == ("MeanSquaredLogError", "square_root")
    ),
    "`multioutput` weights for": lambda name, setting, value: (
        name in ("PinballLoss", "CRPS", "LogLoss") and isinstance(value, np.ndarray)
    ),
}


def asks_for_many_values(setting, value):
    is_raw = isinstance(value, str) and value == "raw_values"
    return is_raw or setting in ("by_index", "score_average")


def walk():
    kinds = all_estimators(["metric_forecasting", "metric_forecasting_proba"])
    for name, kind in kinds:
        yield pytest.param(kind, None, None, id=name)
        for setting in inspect.signature(kind).parameters:
            for value in OTHER_VALUES.get(setting, ["not yet looked at"]):
                label = getattr(value, "__name__", value)
                yield pytest.param(kind, setting, value, id=f"{name}-{setting}={label}")


def data_on_which_it_matters(setting, value):
    if setting == "multilevel" and value == "uniform_average_time":
        return shops()
    if setting in ("multioutput", "multivariate") and not asks_for_many_values(
        setting, value
    ):
        return pd.DataFrame({"a": sales(1, level=2), "b": sales(2, level=5)})
    return sales(1, level=2)


@cache
def sktime_search_by_default(kind):
    return sktime_search(sales(1, level=2), kind())


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "setting", "value"), list(walk()))
def test_each_setting_in_the_registry_gives_sktimes_search(
    kind, setting, value, recwarn
):
    assert setting is None or setting in OTHER_VALUES
    name, y = kind.__name__, data_on_which_it_matters(setting, value)
    metric = kind() if setting is None else kind(**{setting: value})
    fitted = []
    for order in ("time", "random"):
        try:
            fitted.append(search(y, metric, order, refit=False))
        except ValueError as error:
            whole_metric = f"{name} is not a proper score|Leave out scoring={name}"
            assert re.search(f"{whole_metric}|Leave out {setting}\\b", str(error))
    if not fitted or any(
        applies(name, setting, value) for applies in DIFFERENCES.values()
    ):
        return

    if asks_for_many_values(setting, value):
        assert any(re.match(f"{setting}=.*set aside", str(w.message)) for w in recwarn)
    if setting is None or asks_for_many_values(setting, value):
        theirs = sktime_search_by_default(kind)
    else:
        theirs = sktime_search(y, metric)
    for ours in fitted:
        assert_same_search(ours, theirs)


def test_the_docs_list_each_difference():
    page = (Path(__file__).parents[2] / "docs" / "sktime.md").read_text()
    listed = page[page.index("## Grid search") :]
    for words in (*DIFFERENCES, '`"raw_values"`', "`by_index=True`"):
        assert words in listed


@in_both_orders
def test_eps_keeps_values_near_zero_from_deciding(order):
    y = sales()
    y.iloc[[19, 22]] = 0.001, 0
    metric = skt.MeanAbsolutePercentageError(eps=8.0)
    assert_same_search(search(y, metric, order), sktime_search(y, metric))


def test_eps_is_a_floor_under_the_scale_of_each_variable():
    y = pd.DataFrame({"flat": sales(1, level=0.01), "busy": sales(2, level=100)})
    forecasts = {"a": y.shift(1)[10:], "b": y.shift(2)[10:]}
    metric = skt.MeanAbsoluteScaledError(eps=1.0)
    result = compare_forecasts(
        y[10:], forecasts, y_train=y[:10], scoring=metric, stop_early=False
    )
    weights = 1 / np.maximum(y[:10].diff().abs().mean(), 1)
    expected = np.average(y.diff()[10:].abs(), axis=1, weights=weights)
    assert_allclose(result.scores["a"], expected)


def test_an_eps_that_sktime_ignores_is_named():
    metric = skt.MeanSquaredPercentageError(eps=50.0)
    with pytest.warns(UserWarning, match="eps=50.0 .* is set aside"):
        assert_same_search(search(sales(), metric), sktime_search(sales(), metric))


@pytest.mark.parametrize(
    "make",
    [
        skt.MeanAbsoluteScaledError,
        partial(skt.make_forecasting_scorer, sk.root_mean_squared_error),
    ],
    ids=["mase", "scorer"],
)
def test_multilevel_is_honoured_in_time_order_and_refused_in_random_order(make):
    metric = make(multilevel="uniform_average_time")
    assert_same_search(search(shops(), metric), sktime_search(shops(), metric))
    with pytest.raises(ValueError, match='Leave out multilevel, or use order="time"'):
        search(shops(), metric, "random")


@in_both_orders
def test_owa_refuses_to_take_several_series_as_one(order):
    metric = skt.OverallWeightedAverage(multilevel="uniform_average_time")
    with pytest.raises(ValueError, match=r"forecaster of its own.*out multilevel"):
        search(shops(), metric, order)


def test_series_that_a_metric_pools_share_one_scale():
    pooled = skt.MeanAbsoluteScaledError(multilevel="uniform_average_time")
    assert_allclose(search(shops(), pooled).scores_, search(shops(), "mae").scores_)

    y = shops()["units"].rename("y").rename_axis(["unique_id", "ds"])
    table = y.to_frame().assign(a=y.shift(1), b=y.shift(2)).reset_index()
    is_past = table["ds"] < "2024-03-10"
    ratios = np.divide(
        *(
            compare_backtests(
                table[~is_past],
                y_train=table.loc[is_past, ["unique_id", "ds", "y"]],
                horizon=1,
                scoring=scoring,
                stop_early=False,
            ).scores.to_numpy()
            for scoring in ("mae", pooled)
        )
    )
    scales = (
        table[is_past].groupby("unique_id")["y"].agg(lambda v: v.diff().abs().mean())
    )
    assert_allclose(ratios, scales.mean())


def test_a_setting_that_a_later_sktime_adds_is_refused_when_it_is_set():
    def __init__(self, trim=0.0):
        self.trim = trim
        skt.MeanAbsoluteError.__init__(self)

    attributes = {"__init__": __init__, "__module__": skt.MeanAbsoluteError.__module__}
    later = type("MeanAbsoluteError", (skt.MeanAbsoluteError,), attributes)
    assert_allclose(means(search(sales(), later())), means(search(sales(), "mae")))
    with pytest.raises(ValueError, match=r"has trim=0\.1.*Leave out trim"):
        search(sales(), later(trim=0.1))


@pytest.mark.parametrize(
    ("scoring", "message"),
    [
        (partial(sk.brier_score_loss, pos_label=0), "Leave out pos_label"),
        (partial(sk.log_loss, normalize=False), "Leave out normalize"),
        (partial(sk.mean_absolute_error, sample_weight=[1, 2]), "Pass `weights`"),
        (skt.MeanAbsoluteError(multilevel="pooled"), "multilevel must be one of"),
        (skt.MeanAbsolutePercentageError(eps=-1), "eps must be a nonnegative"),
    ],
)
def test_refused_settings(scoring, message):
    with pytest.raises(ValueError, match=message):
        compare_forecasts([0, 1], {"a": 0.4, "b": 0.5}, scoring=scoring)


def test_a_setting_that_only_spells_out_the_default_is_accepted():
    scoring = partial(sk.log_loss, labels=[0, 1])
    result = compare_forecasts([1, 1], {"a": 0.4, "b": 0.5}, scoring=scoring)
    assert result.scores["a"].mean() == pytest.approx(scoring([1, 1], [0.4, 0.4]))


def test_a_scorers_direction_that_contradicts_its_metric_is_named():
    scorer = skt.make_forecasting_scorer(sk.mean_absolute_error, greater_is_better=True)
    with pytest.warns(UserWarning, match="greater_is_better is set aside"):
        result = compare_forecasts([1, 1], {"a": 0.4, "b": 0.5}, scoring=scorer)
    assert result.best_name == "b"


def test_weights_of_variables_count_in_a_property_of_intervals():
    y = pd.DataFrame({"a": sales(1, level=2), "b": sales(2, level=50)})
    weighted = search(y, proba.IntervalWidth(multioutput=[1, 0]))
    assert_allclose(means(weighted), means(search(y["a"], proba.IntervalWidth())))


@pytest.mark.slow  # sktime imports all its estimators to read the text
@in_both_orders
def test_a_metric_written_as_text(order):
    text = "MeanSquaredError(square_root=True)"
    ours, theirs = search(shops(), text, order), sktime_search(shops(), text)
    assert_same_search(ours, theirs)
    assert ours.cv_results_.columns[0] == theirs.cv_results_.columns[0]
    with pytest.raises(ValueError, match="sktime cannot build a metric"):
        search(shops(), "MeanSquaredError(root=True)")
