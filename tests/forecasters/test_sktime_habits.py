"""A grid loses nothing that sktime's users need, and wrappers can hold a selector."""

import inspect
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from sklearn.model_selection import KFold
from sktime import split
from sktime.benchmarking.forecasting import ForecastingBenchmark
from sktime.forecasting.compose import IgnoreX, MultiplexForecaster, YfromX
from sktime.forecasting.dummy_global import DummyGlobalForecaster
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.model_selection import ForecastingGridSearchCV
from sktime.forecasting.naive import NaiveForecaster
from sktime.performance_metrics.forecasting import MeanAbsoluteError
from sktime.registry import all_estimators
from sktime.transformations.series.exponent import ExponentTransformer
from sktime.utils.dependencies import _check_estimator_deps

from sktime_ssre import (
    SequentialForecastSelector,
    SequentialGridSearchCV,
    compare_evaluations,
    compare_scores,
)
from tests.support import Constant, exogenous, make_panel, monthly

pytestmark = pytest.mark.filterwarnings("ignore")
CV = split.ExpandingGreedySplitter(test_size=1, folds=3)
MAE = MeanAbsoluteError()


def searched(forecaster, grid, y, X=None, cv=CV, kind=SequentialGridSearchCV):
    options = {"stop_early": False} if kind is SequentialGridSearchCV else {}
    search = kind(forecaster, cv, grid, scoring=MAE, backend=None, **options)
    return search.fit(y, X).cv_results_


def means(results):
    return results["mean_test_MeanAbsoluteError"].tolist()


def mean_of(forecaster, y, X=None):
    return evaluate(forecaster, CV, y, X, scoring=MAE).iloc[:, 0].mean()


BRANCHES = MultiplexForecaster([("naive", NaiveForecaster()), ("X", YfromX(Ridge()))])


@pytest.mark.parametrize(
    ("forecaster", "setting"),
    [
        (BRANCHES, {"selected_forecaster": "X"}),
        (ExponentTransformer(1) * BRANCHES, {"selected_forecaster": "X"}),
        (IgnoreX(YfromX(Ridge())), {"ignore_x": False}),
    ],
)
def test_a_setting_that_uses_X_gets_it(forecaster, setting):
    y = monthly(n=20)
    grid = [{}, {name: [value] for name, value in setting.items()}]
    found = means(searched(forecaster, grid, y, exogenous(y)))
    assert found[1] == pytest.approx(mean_of(YfromX(Ridge()), y, exogenous(y)))


def test_X_is_not_dropped_where_it_takes_two_parameters_to_need_it():
    y = monthly(n=20)
    outer = MultiplexForecaster([("first", NaiveForecaster()), ("inner", BRANCHES)])
    grid = {"selected_forecaster": ["inner"], "inner__selected_forecaster": ["X"]}
    with pytest.raises(ValueError, match="uses X, but sktime would drop X"):
        searched(outer, grid, y, exogenous(y))


@pytest.mark.parametrize("kind", [ForecastingGridSearchCV, SequentialGridSearchCV])
def test_settings_of_a_branch_that_an_inner_search_may_take_are_not_merged(kind):
    y = pd.Series(np.tile([10.0, 30, 20, 40], 6))
    branches = MultiplexForecaster(
        [("a", NaiveForecaster("mean")), ("b", NaiveForecaster())]
    )
    inner_grid = {"selected_forecaster": ["a", "b"]}
    inner = kind(branches, split.SingleWindowSplitter([1, 2]), inner_grid, backend=None)
    found = means(searched(inner, {"forecaster__b__sp": [3, 4]}, y))
    assert found[0] > 1 and found[1] == 0


@pytest.mark.parametrize("is_nested", [False, True])
def test_every_setting_keeps_the_pretraining(is_nested):
    y = monthly(n=20)
    model = DummyGlobalForecaster(strategy="mean").pretrain(make_panel([9, 9]) + 1000)
    base = MultiplexForecaster([("global", model)]) if is_nested else model
    name = "global__strategy" if is_nested else "strategy"
    (found,) = means(searched(base, {name: ["mean"]}, y))
    assert found > 900 and found == pytest.approx(mean_of(model, y))


def test_ties_are_ranked_as_in_sktime():
    grid = {"strategy": ["last", "mean", "drift"], "window_length": [4, 8, 4]}
    ours, theirs = (
        searched(NaiveForecaster(), grid, monthly(n=20), kind=kind).filter(
            like="rank_test"
        )
        for kind in (SequentialGridSearchCV, ForecastingGridSearchCV)
    )
    pd.testing.assert_frame_equal(ours, theirs)


MONTHS = monthly(n=30).index
SPLITTERS = [
    split.CutoffFhSplitter(MONTHS[[20, 24, 28]]),
    split.CutoffFhSplitter(MONTHS[[20, 24]], fh=[1, 2]),
    split.CutoffFhSplitter(MONTHS[[20, 24, 28]], fh=[1, 2, 3]),
    split.CutoffSplitter(np.array([20, 25]), fh=[1, 3], window_length=8),
    split.ExpandingCutoffSplitter(MONTHS[24], fh=[1, 2], step_length=2),
    split.ExpandingGreedySplitter(test_size=3, folds=3, step_length=2),
    split.ExpandingSlidingWindowSplitter(2, 20, 3, max_expanding_window_length=23),
    split.ExpandingWindowSplitter([1, 3], initial_window=22, step_length=2),
    split.SlidingGreedySplitter(train_size=10, test_size=2, folds=3),
    split.SlidingWindowSplitter(2, window_length=9, step_length=6, initial_window=14),
    split.SingleWindowSplitter([1, 2]),
]


@pytest.mark.parametrize("cv", SPLITTERS, ids=lambda cv: type(cv).__name__)
def test_no_fold_of_a_splitter_is_lost_in_silence(cv):
    y, grid = monthly(n=30), {"strategy": ["last", "mean"]}
    if cv in (SPLITTERS[0], SPLITTERS[2]):
        with pytest.raises((ValueError, UserWarning), match=r"relative fh|set aside"):  # noqa: SIM117
            with warnings.catch_warnings():
                warnings.filterwarnings("error", "The folds of cv")
                searched(NaiveForecaster(), grid, y, cv=cv)
        return
    ours = searched(NaiveForecaster(), grid, y, cv=cv)
    theirs = searched(NaiveForecaster(), grid, y, cv=cv, kind=ForecastingGridSearchCV)
    assert ours["n_steps"].max() == len(list(cv.split(y)))
    assert means(ours) == pytest.approx(means(theirs))


#: What a wrapper takes besides the forecaster, if it needs more.
TUNING = {"cv": split.SingleWindowSplitter(1), "backend": None}
NEEDS = {
    "BaggingForecaster": {"random_state": 0, "sp": 2},
    "ConformalIntervals": {"initial_window": 18},
    "ForecastingGridSearchCV": {**TUNING, "param_grid": {}},
    "ForecastingRandomizedSearchCV": {**TUNING, "param_distributions": {}, "n_iter": 1},
    "NaiveVariance": {"initial_window": 18},
}
#: These need a hierarchy, a transformer or a tuner that has nothing to do with
#: selectors.
NEED_OTHER_PARTS = (
    "ForecastingOptunaSearchCV",
    "GroupbyCategoryForecaster",
    "HierarchyEnsembleForecaster",
    "PluginParamsForecaster",
    "ReconcilerForecaster",
    "SquaringResiduals",
    "ThetaModularForecaster",
    "TransformSelectForecaster",
)


def wrappers():
    """Yield a function that wraps a forecaster, for each of sktime's wrappers."""
    for name, wrapper in all_estimators("forecaster"):
        parameters = inspect.signature(wrapper).parameters
        slots = {
            "forecaster": lambda inner: inner,
            "forecasters": lambda inner: [("one", inner), ("two", inner)],
            "steps": lambda inner: [ExponentTransformer(1), inner],
        }
        slot = next((slot for slot in slots if slot in parameters), None)
        is_installed = _check_estimator_deps(wrapper, severity="none")
        if slot is None or name in NEED_OTHER_PARTS or not is_installed:
            continue
        fill = (
            (lambda inner: inner) if name == "ColumnEnsembleForecaster" else slots[slot]
        )

        def wrap(inner, name=name, wrapper=wrapper, slot=slot, fill=fill):
            return wrapper(**{slot: fill(inner)}, **NEEDS.get(name, {}))

        yield pytest.param(wrap, id=name)


@pytest.mark.slow
@pytest.mark.parametrize("wrap", list(wrappers()))
def test_in_a_wrapper_it_acts_as_its_winner_and_never_looks_ahead_silently(wrap):
    y = monthly(n=24) + 3 * np.arange(24)
    winner = NaiveForecaster("mean", window_length=3)
    selector = SequentialForecastSelector([winner, NaiveForecaster("mean")], cv=2)
    ours, plain = (wrap(inner).fit(y[:21], fh=1) for inner in (selector, winner))
    pd.testing.assert_series_equal(ours.predict(), plain.predict())
    if plain.get_tag("capability:pred_int"):
        pd.testing.assert_frame_equal(ours.predict_interval(), plain.predict_interval())

    # A forecast from an earlier cutoff may not change silently with the later data.
    cv = split.ExpandingWindowSplitter(fh=1, initial_window=1)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            replayed = ours.update_predict(y[17:21], cv)
        except ValueError as error:
            caught.append(error)
            replayed = None
    if re.search(
        "from the later cutoff|from an earlier cutoff", str(list(map(str, caught)))
    ):
        return
    if replayed is None:
        with pytest.raises(ValueError):  # The wrapper itself cannot go back.
            plain.update_predict(y[17:21], cv)
    else:
        np.testing.assert_allclose(replayed, plain.update_predict(y[17:21], cv))


def test_a_wrapper_that_asks_for_a_long_horizon_is_told_of_cv():
    selector = SequentialForecastSelector([NaiveForecaster(), Constant(0)])
    with pytest.raises(ValueError, match="give the selector a cv"):
        selector.fit(monthly(n=18), fh=23)


def test_update_predict_on_a_panel_does_not_look_ahead_silently():
    y = make_panel([20, 20])
    selector = SequentialForecastSelector([NaiveForecaster(), Constant(0)])
    pipeline = (ExponentTransformer(1) * selector).fit(y, fh=1)
    with pytest.warns(UserWarning, match="next forecast is from the later cutoff"):
        pipeline.update_predict_single(y.groupby(level=0).head(15))
    with pytest.raises(ValueError, match="cannot forecast from an earlier cutoff"):
        selector.fit(y, fh=1).update_predict_single(y.groupby(level=0).head(15))


def call_in(error, start):
    """Return the code with which an error's message ends."""
    return str(error.value)[str(error.value).index(start) :]


def test_tables_of_cv_global_are_refused_with_the_call_that_reads_them():
    y = make_panel([12] * 4)
    groups = split.InstanceSplitter(KFold(2))
    cv = split.ExpandingWindowSplitter(fh=1, initial_window=9)
    models = {name: NaiveForecaster(name) for name in ("last", "mean")}
    tables = {
        name: evaluate(model, cv, y, scoring=MAE, cv_global=groups)
        for name, model in models.items()
    }
    with pytest.raises(ValueError, match="cv_global") as error:
        compare_evaluations(tables)
    call = call_in(error, "table.groupby")
    pooled = {name: eval(call, {"table": table}) for name, table in tables.items()}
    found = compare_evaluations(pooled, final_test=True).candidates["mean_score"]
    whole = evaluate(models["last"], cv, y, scoring=MAE)
    assert found["last"] == pytest.approx(whole.iloc[:, 0].mean())


@pytest.mark.parametrize("compare", [compare_evaluations, compare_scores])
def test_a_benchmarks_results_are_refused_with_the_call_that_reads_them(compare):
    def load():
        return monthly(n=20)

    benchmark = ForecastingBenchmark()
    for name in ("last", "mean"):
        benchmark.add_estimator(NaiveForecaster(name), estimator_id=name)
    benchmark.add_task(load, CV, [MAE])
    results = benchmark.run()
    with pytest.raises(ValueError, match="ForecastingBenchmark") as error:
        compare(results)
    names = {"results": results, "compare_scores": compare_scores}
    found = eval(call_in(error, "compare_scores("), names).candidates["mean_score"]
    assert found["last"] == pytest.approx(mean_of(NaiveForecaster(), load()))
