"""order="random_folds", against time order and a plain version of its rule."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.linear_model import Ridge
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.naive import NaiveForecaster
from sktime.performance_metrics.forecasting import MeanBias, MedianAbsoluteError
from sktime.split import ExpandingGreedySplitter

from sktime_ssre import SequentialForecastSelector, SequentialGridSearchCV
from sktime_ssre._core.decision.options.groups import DecisionOptions
from sktime_ssre._core.decision.sampling.fold_race import FoldRace

FOLDS = {"order": "random_folds", "random_state": 0}
CV = ExpandingGreedySplitter(test_size=2, folds=5)


class CountingRidge(Ridge):
    n_fits = 0

    def fit(self, X, y):
        CountingRidge.n_fits += 1
        return super().fit(X, y)


GLOBAL = make_reduction(CountingRidge(), window_length=2, pooling="global")
MIXED = [
    ("global", GLOBAL),
    ("last", NaiveForecaster()),
    ("local", make_reduction(Ridge(), window_length=2)),
]


def levels(n_series, late=0):
    rng = np.random.default_rng(0)
    months = pd.period_range("2020-01", periods=26, freq="M")
    series = {
        i: pd.Series(rng.normal(20 + 5 * i, 1, 26), months)[late * (i == 1) :]
        for i in range(n_series)
    }
    return pd.concat(series, names=["item", "month"]).to_frame("y")


def search(scoring="mae", cv=CV, **options):
    grid = {"estimator__alpha": [1.0, 3e3, 1e9]}
    return SequentialGridSearchCV(GLOBAL, cv, grid, scoring, backend=None, **options)


def summary(selector):
    return " ".join(selector.result_.summary().split())


@given(st.integers(0, 10**6), st.integers(2, 7), st.sampled_from([0, 0.01, 0.1]))
def test_the_rule_equals_a_plain_loop(seed, n_folds, tolerance):
    rng = np.random.default_rng(seed)
    scores = rng.gamma(20, size=(n_folds, 4, 25)) + rng.uniform(0, 9, (4, 1))
    alive, exits = [0, 1, 2, 3], {}
    for n in range(1, n_folds):
        leader = min(alive, key=lambda i, n=n: scores[:n, i].mean())
        for i in [i for i in alive if i != leader]:
            gaps = scores[:n, i] - scores[:n, leader]
            variance = 16 * gaps.var(axis=1, ddof=1).mean() / 25
            if n > 1:
                variance = max(variance, gaps.mean(axis=1).var(ddof=1))
            error = np.sqrt(variance / n * (n_folds - n) / n_folds)
            if gaps.mean() + tolerance * scores[:n, leader].mean() >= 1.2815516 * error:
                alive.remove(i)
                exits[i] = n

    race = FoldRace("abcd", DecisionOptions(tolerance=tolerance), np.ones(n_folds))
    while not race.finished:
        by_series = scores[race.n_steps, race.racing]
        race.take_fold(by_series.mean(axis=1), by_series)
    assert race.exit_steps == exits


@pytest.mark.parametrize(
    ("scoring", "options"),
    [
        (["mase", "wape", MeanBias()], {}),
        ("wape", {"strategy": "update", "refit_every": 2}),
        ("mae", {"weights": lambda y, time: time.month % 3}),
    ],
)
def test_without_stopping_a_selector_is_that_of_time_order(scoring, options):
    def fitted(**order):
        return (
            SequentialForecastSelector(
                MIXED,
                CV,
                scoring=scoring,
                pool=True,
                stop_early=False,
                return_data=True,
                **order,
            )
            .set_params(**options)
            .fit(levels(3, late=12))
        )

    drawn, walked = fitted(**FOLDS), fitted()
    names = [column for column in walked.cv_results_ if column[0].isupper()]
    names += [name for name in ("mase", "wape", "mae") if name in walked.cv_results_]
    assert_frame_equal(drawn.cv_results_[names], walked.cv_results_[names])
    assert drawn.best_score_ == pytest.approx(walked.best_score_)
    assert drawn.result_.guarantee == "exact"
    if "weights" not in options:  # A fold without weight is not drawn.
        assert_frame_equal(drawn.backtest_, walked.backtest_)


@pytest.mark.parametrize("scoring", ["mae", "mase", "wape", MedianAbsoluteError()])
def test_without_stopping_a_search_is_that_of_time_order(scoring):
    y = levels(4, late=12)
    drawn = search(scoring, stop_early=False, **FOLDS).fit(y).cv_results_
    walked = search(scoring, stop_early=False).fit(y).cv_results_
    columns = list(walked.filter(regex="^(mean|rank)_test"))
    assert_allclose(drawn[columns], walked[columns])


@pytest.mark.parametrize("order", ["random", "random_folds"])
def test_the_summary_counts_the_fits_that_were_made(order):
    counts = []
    for stop_early in (False, True):
        CountingRidge.n_fits = 0
        fitted = search(order=order, random_state=0, stop_early=stop_early)
        fitted.fit(levels(40))
        counts.append(CountingRidge.n_fits)
    full, made = counts
    assert f"backtest's: {made} of {full}, counting the final fit" in summary(fitted)
    assert (made < full) == (order == "random_folds")


def test_a_race_that_stops_says_what_backs_it_and_survives_saving():
    y = levels(40)
    fitted = pickle.loads(pickle.dumps(search(**FOLDS).fit(y)))
    assert fitted.best_params_ == search(stop_early=False).fit(y).best_params_
    assert fitted.result_.guarantee == "measured"
    assert "of 5 folds" in summary(fitted)
    assert fitted.e_values_.isna().all(axis=None)
    assert fitted.result_.p_values.isna().all(axis=None)
    with pytest.raises(ValueError, match="has no e-values"):
        fitted.plot("e_values")


def test_with_too_few_series_and_folds_nobody_is_dropped():
    fitted = search(cv=ExpandingGreedySplitter(2, folds=3), **FOLDS).fit(levels(19))
    assert list(fitted.cv_results_["n_steps"]) == [3, 3, 3]
    assert "too few series and folds for the rule" in summary(fitted)


def test_one_series_that_holds_most_of_the_score_is_named():
    y = levels(25)
    y.loc[7] = y.loc[[7]] * 1e4
    with pytest.warns(UserWarning, match="Series 7 holds \\d+% of the scores"):
        assert "Series 7 holds" in summary(search(**FOLDS).fit(y))


def test_a_candidate_that_fails_is_withdrawn_by_name():
    failing = [*MIXED[:2], ("long", make_reduction(Ridge(), window_length=40))]
    selector = SequentialForecastSelector(
        failing, CV, pool=True, error_score=np.nan, **FOLDS
    ).fit(levels(3))
    assert list(selector.cv_results_["status"] == "failed") == [False, False, True]
    assert "in series 0" in selector.cv_results_["error"].iloc[2]


@pytest.mark.parametrize("options", [{}, FOLDS], ids=["time", "random_folds"])
def test_folds_that_score_no_series_say_so(options):
    spans = {"ended": range(20), "new": range(30, 50)}
    y = pd.concat({key: pd.Series(span, span, float) for key, span in spans.items()})
    candidates = [("last", NaiveForecaster()), ("mean", NaiveForecaster("mean"))]
    selector = SequentialForecastSelector(candidates, CV, pool=True, **options)
    summary = selector.fit(y.to_frame("y"), fh=1).result_.summary()
    assert summary.startswith("Undecided")
    assert "The folds score 0 of 2 series" in summary
