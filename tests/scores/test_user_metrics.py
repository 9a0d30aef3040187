"""A user's function, scorer or subclass, against sktime's search and plain loops."""

import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sktime.exceptions import FitFailedWarning
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.naive import NaiveForecaster
from sktime.performance_metrics import forecasting as skt
from sktime.performance_metrics.forecasting import make_forecasting_scorer
from sktime.split import ExpandingWindowSplitter

from sktime_ssre import (
    SequentialComparison,
    compare_backtests,
    compare_evaluations,
    compare_forecasts,
    compare_scores,
)
from sktime_ssre._core.scores import trials
from sktime_ssre._core.scores.row_losses import row_losses
from tests.scores.support import (
    CV,
    assert_same_search,
    in_both_orders,
    sales,
    search,
    shops,
    sktime_search,
    wape,
    worst_error,
)
from tests.support import Constant, constants, noise, noisy_forecasts

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*(needs a whole fold|ranking may differ|is taken for scoring)"
)


def in_pandas(y_true, y_pred):
    return (y_true - y_pred).abs().to_numpy().mean()


def weekends_count_double(y_true, y_pred):
    weights = np.where(y_true.index.get_level_values(-1).dayofweek >= 5, 2, 1)
    return np.average((y_true["units"] - y_pred["units"]).abs(), weights=weights)


def near_days_count_more(y_true, y_pred):
    return np.average(np.ravel(np.abs(y_true - y_pred)), weights=[3, 2, 1])


def scaled_if_possible(y_true, y_pred, y_train=None):
    scale = 1 if y_train is None else np.ptp(np.ravel(y_train))
    return np.abs(np.ravel(y_true) - np.ravel(y_pred)).mean() / scale


def scaled(y_true, y_pred, y_train):
    return scaled_if_possible(y_true, y_pred, y_train)


def scaled_by_keyword(y_true, y_pred, **keywords):
    return scaled_if_possible(y_true, y_pred, keywords.get("y_train"))


def mape_without_zeros(y_true, y_pred):
    y_true, y_pred = np.ravel(y_true), np.ravel(y_pred)
    return np.mean(np.abs(y_true - y_pred)[y_true > 0] / y_true[y_true > 0])


def accuracy(y_true, y_pred):
    return 1 - wape(y_true, y_pred)


def total_error(y_true, y_pred):
    return np.abs(np.ravel(y_true) - np.ravel(y_pred)).sum()


class MyMase(skt.MeanAbsoluteScaledError):
    pass


class MyMae(skt.MeanAbsoluteError):
    pass


def shops_with_a_zero():
    y = shops()
    y.iloc[-2] = 0
    return y


SCORERS = {
    "wape": make_forecasting_scorer(wape, name="wape"),
    "pandas": make_forecasting_scorer(in_pandas),
    "optional y_train": make_forecasting_scorer(scaled_if_possible),
    "required y_train": scaled,
    "subclass": MyMase(sp=2),
}
MORE_SCORERS = {
    "calendar": weekends_count_double,
    "by horizon": near_days_count_more,
    "y_train among keywords": scaled_by_keyword,
    "masks zeros": mape_without_zeros,
    "higher is better": make_forecasting_scorer(accuracy, greater_is_better=True),
    "sum": total_error,
    "maximum": worst_error,
    "subclass of a mean": MyMae(),
}


@pytest.mark.parametrize(
    "scoring",
    [pytest.param(scorer, id=name) for name, scorer in SCORERS.items()]
    + [
        pytest.param(scorer, id=name, marks=pytest.mark.slow)
        for name, scorer in MORE_SCORERS.items()
    ],
)
def test_a_scorer_gives_sktimes_search_in_both_orders(scoring):
    y = shops_with_a_zero()
    theirs = sktime_search(y, scoring)
    for order in ("time", "random"):
        ours = search(y, scoring, order)
        assert_same_search(ours, theirs)
        assert ours.cv_results_.columns[0] == theirs.cv_results_.columns[0]


@pytest.mark.parametrize("function", [wape, worst_error])
def test_a_scorer_may_take_all_series_together(function):
    scorer = make_forecasting_scorer(function, multilevel="uniform_average_time")
    assert_same_search(search(shops(), scorer), sktime_search(shops(), scorer))


@in_both_orders
def test_a_scorer_gets_the_frames_that_sktime_gives_it(order):
    calls = []

    def recording(y_true, y_pred, y_train):
        calls.append((y_true, y_pred, y_train))
        return scaled(y_true, y_pred, y_train)

    sktime_search(sales(), recording)
    theirs = calls.copy()
    calls.clear()
    search(sales(), recording, order)
    for their_frames in theirs:
        assert any(
            all(
                isinstance(ours, pd.DataFrame)
                and ours.index.equals(frame.index)
                and ours.columns.equals(frame.columns)
                and np.allclose(ours, frame)
                for ours, frame in zip(our_frames, their_frames, strict=True)
            )
            for our_frames in calls
        )


def worst_error_on_arrays(y, forecast):
    return np.abs(y - forecast).max()


def worst_errors(y, origins, values):
    """Return each constant's worst error in each fold of two days."""
    folds = np.column_stack([y.to_numpy()[origins + h] for h in (1, 2)])
    return {f"c{i}": np.abs(folds - v).max(axis=1) for i, v in enumerate(values)}


@pytest.mark.parametrize("stride", [1, 2])
@pytest.mark.parametrize(
    "options",
    [{}, {"tolerance": 0.05}, {"final_test": True, "stop_early": False}],
    ids=str,
)
def test_a_race_by_fold_is_that_of_compare_scores(stride, options):
    y = noise(n=10 + 45 * stride)
    cv = ExpandingWindowSplitter([1, 2], initial_window=8, step_length=stride)
    selector = constants(0, 3, scoring=worst_error_on_arrays, cv=cv, **options).fit(y)
    scores = worst_errors(y, cv.get_cutoffs(y), (0, 3))
    expected = compare_scores(scores, horizon=2 // stride, **options)
    assert selector.decided_ and selector.n_steps_ == expected.n_steps
    assert_allclose(selector.e_values_, expected.e_values)
    assert selector.result_.guarantee == expected.guarantee
    assert selector.best_score_ == pytest.approx(
        scores["c0"][: expected.n_steps].mean()
    )
    if "final_test" in options:
        assert_allclose(selector.cv_results_["p_value"], expected.candidates["p_value"])


def test_a_race_by_fold_is_saved_and_goes_on():
    y, cv = noise(n=60), ExpandingWindowSplitter([1, 2], 8, step_length=2)
    selector = constants(0, 0.3, scoring=worst_error_on_arrays, cv=cv)
    whole = selector.clone().fit(y)
    resumed = pickle.loads(pickle.dumps(selector.fit(y[:30]))).update(y[30:])
    assert_allclose(resumed.e_values_, whole.e_values_)
    assert_allclose(resumed.scores_, whole.scores_)
    assert "needs a whole fold" in " ".join(resumed.result_.summary().split())


def test_a_race_by_fold_withdraws_a_forecast_of_nan():
    broken = Constant(0, fails_from=20, how="nan")
    selector = constants(broken, 1, 2, scoring=worst_error, cv=CV, error_score=np.nan)
    with pytest.warns(FitFailedWarning, match="its forecast is NaN"):
        assert selector.fit(noise(n=24)).best_name_ == "c1"


def test_a_selector_in_random_order_races_on_the_value_of_each_cell():
    y, cv = noise(n=20), ExpandingWindowSplitter([1, 2], 8, step_length=2)
    selector = constants(0, 3, scoring=worst_error, cv=cv, order="random").fit(y)
    scores = worst_errors(y, cv.get_cutoffs(y), (0, 3))
    assert_allclose(selector.scores_.sort_index(), pd.DataFrame(scores))
    assert selector.best_score_ == pytest.approx(scores["c0"].mean())


def test_a_function_of_several_rows_is_not_silently_given_one():
    with pytest.raises(
        ValueError, match=r"each fold has only one row.*several horizons"
    ):
        constants(0, 1, scoring=worst_error).fit(noise(n=10))
    cv = ExpandingWindowSplitter(1, initial_window=22)
    with pytest.warns(UserWarning, match="only one row.*as in sktime's search"):
        ours = search(sales(), wape, cv=cv)
    assert_same_search(ours, sktime_search(sales(), wape, cv))


def test_a_wape_function_does_not_decide_as_the_mape_would():
    y = np.tile([2.0, 3, 2, 90, 110], 30)
    forecasts = {
        "busy days": np.where(y > 50, 100, 6),
        "quiet days": np.where(y > 50, 60, 2),
    }
    assert compare_forecasts(y, forecasts, scoring="mape").best_name == "quiet days"
    assert wape(y, forecasts["busy days"]) < wape(y, forecasts["quiet days"]) / 2

    table = pd.DataFrame({"ds": range(len(y)), "y": y, "all": 0, **forecasts})
    with pytest.warns(UserWarning, match='wape is taken for scoring="wape"'):
        groups = compare_backtests(
            table, horizon=1, by="all", scoring=wape, stop_early=False
        )
    row = groups.table.iloc[0]
    assert (row["best_name"], row["decided"]) == ("busy days", True)
    assert row["best_score"] == pytest.approx(wape(y, forecasts["busy days"]))
    assert compare_forecasts(y, forecasts, scoring=wape).best_name == "busy days"


def test_a_stream_by_a_wape_function_resumes_with_or_without_it():
    live = SequentialComparison(["a", "b"], scoring=wape)
    live.update(0.0, [1.0, 3.0])
    for scoring in (None, wape):
        resumed = SequentialComparison.from_json(live.to_json(), scoring=scoring)
        assert resumed.update(5, [1, 3]).scores.to_numpy().tolist() == [[1, 3], [4, 2]]


@pytest.mark.parametrize("scoring", [worst_error, scaled, in_pandas, MyMase()])
def test_stored_forecasts_refuse_what_needs_a_fold(scoring):
    table = pd.DataFrame({"ds": [1, 2], "y": [1.0, 2], "a": 1.0, "b": 2.0})
    for compare in (
        partial(compare_backtests, table, horizon=1),
        partial(compare_forecasts, table["y"], table[["a", "b"]]),
        partial(SequentialComparison, ["a", "b"]),
    ):
        with pytest.raises(ValueError, match=r"scored row by row.*compare_scores"):
            compare(scoring=scoring)


def test_stored_forecasts_say_that_an_optional_y_train_is_not_passed():
    with pytest.warns(UserWarning, match="without y_train"):
        result = compare_forecasts([1, 2], {"a": 1, "b": 4}, scoring=scaled_if_possible)
    assert result.scores["b"].tolist() == [3, 2]


def test_evaluations_are_raced_on_the_values_that_sktime_stored():
    scorer = make_forecasting_scorer(worst_error, name="worst")
    tables = {
        how: evaluate(
            NaiveForecaster(how), CV, sales(), scoring=scorer, return_data=True
        )
        for how in ("last", "mean")
    }
    result = compare_evaluations(tables, scoring=scorer)
    assert_allclose(result.scores["mean"], tables["mean"]["test_worst"])


@pytest.mark.parametrize(
    ("function", "form"),
    [
        (lambda y, p: np.abs(y - p), "row_losses"),
        (lambda y, p: 100 * np.mean(np.abs(y - p) / y), "row_mean"),
        (lambda y, p: np.mean(np.abs(y - p), dtype="float32"), "row_mean"),
        (total_error, "row_sum"),
        (lambda y, p: 100 * np.abs(y - p).sum() / (y.sum() + 1e-9), "wape"),
        (lambda y, p: np.abs(y - p) / y.mean(), "wape"),
        (lambda y, p: np.sqrt(np.mean((y - p) ** 2)), "rmse"),
        (lambda y, p: wape(y, np.maximum(p, 0)), "other"),
        (lambda y, p: wape(y[y > 0], p[y > 0]), "other"),
        (lambda y, p: np.mean(np.abs(y - p)) / max(1, y.mean()), "other"),
        (lambda y, p: np.mean(np.abs(y - p)[-28:]), "other"),
        (lambda y, p: np.mean(np.abs(y - p)) + abs(np.mean(y - p)), "other"),
        (lambda y, p: np.median(np.abs(y - p)), "other"),
        (in_pandas, "unknown"),
    ],
)
def test_the_form_of_a_function(function, form):
    assert trials.form_of(function) == form


def refuses_negatives(y, p):
    if (y < 0).any():
        raise ValueError("negative")
    return np.mean(np.abs(y - p))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "function",
    [
        lambda y, p: 100 * np.mean(np.abs(y - p) / np.abs(y)),
        lambda y, p: np.sum((y - p) ** 2) / len(y),
        lambda y, p: np.mean(np.abs(y - p)) + np.mean((y - p) ** 2),
        lambda y, p: np.mean(np.abs(y - p)) + 1,
        lambda y, p: np.mean(np.sort(np.abs(y - p))),
        lambda y, p: np.nanmean(np.log(y / p) ** 2),
        lambda y, p: np.mean(np.log(y / p) ** 2),
        total_error,
        refuses_negatives,
        MyMae(),
    ],
)
def test_a_batch_gives_the_losses_of_a_call_for_each_row(function):
    y, forecast = np.random.default_rng(0).normal(1, 1, size=(2, 3, 8))
    y[0, 0] = np.nan
    expected = np.full(y.shape, np.nan)
    for place in list(np.ndindex(y.shape))[1:]:
        if function is not refuses_negatives or y[place] >= 0:
            expected[place] = function(y[place][None], forecast[place][None])
    assert_allclose(row_losses(function, y, forecast), expected, rtol=1e-12)


@pytest.mark.parametrize(
    "reduce", [lambda losses: losses, np.mean], ids=["rows", "mean"]
)
def test_a_custom_loss_is_called_a_few_times_however_many_the_steps(reduce):
    n_calls = 0

    def loss(y, forecast):
        nonlocal n_calls
        n_calls += 1
        return reduce((y - forecast) ** 2)

    past, y, forecasts = noisy_forecasts(0, n=200, biases=np.linspace(0, 1, 10))
    compare = partial(compare_forecasts, y, forecasts, y_train=past, stop_early=False)
    assert_allclose(compare(scoring=loss).e_values, compare().e_values)
    n_trials, n_on_real_rows = 50, 3 * 10  # The second check each candidate's rows.
    assert n_calls < n_trials + n_on_real_rows + 30
