"""Regressors and scikit-learn's splitters give what they give in scikit-learn."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    ShuffleSplit,
    TimeSeriesSplit,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeRegressor
from sktime.forecasting.naive import NaiveForecaster

from sktime_ssre import SequentialForecastSelector, SequentialGridSearchCV
from tests.support import exogenous, make_panel, naive_selector

REGRESSORS = [
    ("ridge", make_pipeline(StandardScaler(), Ridge())),
    ("tree", DecisionTreeRegressor(max_depth=2, random_state=0)),
]


def data(n_rows=48):
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(n_rows, 2)), columns=["a", "b"])
    return (10 + X["a"] + rng.normal(size=n_rows)).rename("y"), X


@settings(max_examples=8, phases=[Phase.generate])
@given(
    cv=st.integers(2, 5)
    | st.builds(
        TimeSeriesSplit,
        n_splits=st.integers(2, 4),
        max_train_size=st.sampled_from([None, 9, 30]),
        test_size=st.sampled_from([None, 1, 4]),
        gap=st.integers(0, 2),
    ),
    as_arrays=st.booleans(),
)
def test_the_fold_scores_are_those_of_cross_val_score(cv, as_arrays):
    y, X = (each.to_numpy() if as_arrays else each for each in data())
    selector = SequentialForecastSelector(REGRESSORS, cv=cv, stop_early=False).fit(y, X)
    folds = TimeSeriesSplit(cv) if isinstance(cv, int) else cv
    for name, regressor in REGRESSORS:
        theirs = cross_val_score(
            regressor, X, y, cv=folds, scoring="neg_mean_squared_error"
        )
        np.testing.assert_allclose(selector.scores_[name], -theirs)


@pytest.mark.filterwarnings("ignore:.*not the mean of a proper score")
@pytest.mark.parametrize(
    ("scoring", "order"),
    [
        ("neg_mean_absolute_error", "random"),
        ("neg_root_mean_squared_error", "time"),
        ("r2", "time"),
    ],
)
def test_a_grid_finds_the_winner_of_grid_search_cv(scoring, order):
    y, X = data(51)
    (_, pipeline), (_, tree) = REGRESSORS
    grid = [
        {"ridge__alpha": [0.1, 10, 1000]},
        {"ridge": [tree], "ridge__max_depth": [1]},
    ]
    cv = TimeSeriesSplit(3)
    theirs = GridSearchCV(pipeline, grid, scoring=scoring, cv=cv).fit(X[:48], y[:48])
    ours = SequentialGridSearchCV(
        pipeline, cv, grid, scoring=scoring, stop_early=False, backend=None, order=order
    ).fit(y[:48], X[:48])
    assert ours.best_index_ == theirs.best_index_
    np.testing.assert_allclose(
        ours.cv_results_[f"mean_test_{scoring}"], theirs.cv_results_["mean_test_score"]
    )
    loaded = pickle.loads(pickle.dumps(ours))
    np.testing.assert_allclose(
        loaded.predict([1, 2, 3], X[48:]), theirs.predict(X[48:])
    )
    assert tree.max_depth == 2


def test_new_folds_go_on_as_the_splitters_did():
    y, X = data(56)
    cv = TimeSeriesSplit(3, test_size=4, max_train_size=45)
    selector = SequentialForecastSelector(REGRESSORS, cv=cv, stop_early=False)
    selector.fit(y[:48], X[:48]).update(y[48:], X[48:])
    cv.n_splits = 5
    theirs = cross_val_score(
        REGRESSORS[0][1], X, y, cv=cv, scoring="neg_mean_squared_error"
    )
    np.testing.assert_allclose(selector.scores_["ridge"], -theirs)


@pytest.mark.parametrize(
    "options",
    [{}, {"pool": True}, {"pool": True, "order": "random"}, {"combine": True}],
    ids=str,
)
def test_a_regressor_is_a_candidate_on_a_panel(options):
    y = make_panel([20, 20])
    X = exogenous(y).assign(leak=y.iloc[:, 0])
    is_past = y.groupby(level=0).cumcount() < 19
    selector = SequentialForecastSelector(
        [("naive", NaiveForecaster()), ("ridge", Ridge())], cv=3, **options
    ).set_params(ridge__alpha=1e-9)
    forecast = selector.fit(y[is_past], X[is_past]).predict(1, X[~is_past])
    np.testing.assert_allclose(forecast, y[~is_past], rtol=1e-6)


@pytest.mark.parametrize("cv", [KFold(3), ShuffleSplit(3, random_state=0)])
def test_a_splitter_that_trains_on_the_future_is_refused_even_with_a_fallback(cv):
    with pytest.raises(ValueError, match="trains on the future"):
        naive_selector(cv=cv, fallback=NaiveForecaster()).fit(make_panel([20, 20]))


def test_habits_that_cannot_work_are_told_what_to_do():
    y, X = data()
    with pytest.raises(ValueError, match=r"no X.*make_reduction"):
        SequentialForecastSelector(REGRESSORS).fit(y)
    with pytest.raises(ValueError, match=r"no X.*make_reduction"):
        SequentialGridSearchCV(Ridge(), 3, {"alpha": [1, 2]}).fit(y)
    with pytest.raises(ValueError, match=r"fit\(y, X\)"):
        SequentialForecastSelector(REGRESSORS).fit(X, y)
    with pytest.raises(TypeError, match="nor a scikit-learn regressor"):
        SequentialForecastSelector([Ridge(), LogisticRegression()]).fit(y, X)
    with pytest.raises((TypeError, AttributeError), match="ForecastingPipeline"):
        make_pipeline(StandardScaler(), naive_selector()).fit(X, y).predict(X)
    with pytest.raises(AttributeError, match="sktime's evaluate"):
        cross_val_score(naive_selector(), X, y, cv=TimeSeriesSplit(2))
