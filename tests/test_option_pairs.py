"""Any two options work together, are refused, or warn that one has no effect."""

import pickle
import re
import warnings
from functools import cache
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.naive import NaiveForecaster
from sktime.split import ExpandingWindowSplitter

import sktime_ssre as ssre
from tests.support import Constant, make_panel, monthly, naive_selector

pytestmark = pytest.mark.filterwarnings("ignore")


def odd_months_twice(y, time):
    return 1 + time.month % 2


#: A setting of each option at which it has an effect on `outcome`, when it is alone.
SETTINGS = {
    "cv": {"cv": ExpandingWindowSplitter(initial_window=28)},
    "test_size": {"test_size": 26},
    "fixed": {"strategy": "no-update_params"},
    "refit_every": {"refit_every": 5},
    "trust_update": {"trust_update": True},
    "calibrated": {"evidence": "calibrated"},
    "paper": {"evidence": "rank_average"},
    "beta": {"beta": 0.2},
    "benchmark": {"benchmark": "trend"},
    "min_steps": {"min_steps": 20},
    "stop_early": {"stop_early": False},
    "tolerance": {"tolerance": 0.3},
    "simultaneous": {"simultaneous": True},
    "dependence": {"dependence": "none"},
    "support": {"support": (45, 75)},
    "final_test": {"final_test": True},
    "weights": {"weights": odd_months_twice},
    "monitor": {"monitor": 50},
    "combine": {"combine": True},
    "random": {"order": "random", "random_state": 0},
    "folds": {"order": "random_folds", "random_state": 0},
    "fallback": {"fallback": NaiveForecaster()},
    "intervals": {"intervals": "backtest"},
}
#: Beside these, `min_steps` acts only if it is beyond the step at which they decide.
SETTINGS_BESIDE = {
    ("min_steps", "stop_early"): {"min_steps": 99},
    ("min_steps", "random"): {"min_steps": 99},
    ("min_steps", "folds"): {"min_steps": 99},
}


class Updating(Constant):
    """Forecasts the last value that it was fitted on, or updated with parameters.

    It goes one step ahead, without sktime's checks, which would take most of the time.
    """

    def fit(self, y, X=None, fh=None):
        self._state = "fitted"
        return self.update(y)

    def update(self, y, X=None, update_params=True):
        self.next_ = y.index[-1:] + 1
        if update_params:
            self.level_ = self.level_of(y)
        return self

    def predict(self, fh=None, X=None):
        return pd.Series(self.level_, self.next_, name="y")

    def level_of(self, y):
        return y.iloc[-1]


class Trend(Updating):
    """Forecasts by a straight line, which its `update` leaves as it is."""

    def fit(self, y, X=None, fh=None):
        self.line_ = np.polynomial.Polynomial.fit(y.index.asi8, y.to_numpy(), 1)
        return super().fit(y)

    def predict(self, fh=None, X=None):
        return pd.Series(self.line_(self.next_.asi8), self.next_, name="y")


CANDIDATES = [
    ("updating", Updating()),
    ("trend", Trend()),
    ("mean", NaiveForecaster("mean", window_length=4)),
    ("season", NaiveForecaster(sp=4)),
    ("far", NaiveForecaster("mean")),
]


@cache
def outcome(*names, **options):
    """Return all that a user sees of a fit, and the messages that it gave."""
    for name in names:
        options |= SETTINGS[name]
    options |= SETTINGS_BESIDE.get(names, {})
    selector = ssre.SequentialForecastSelector(CANDIDATES, **options)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            selector.fit(monthly(n=64), fh=1)
        except ValueError as error:
            return None, str(error)
    seen = (
        selector.result_.summary(),
        selector.e_values_.to_numpy().tobytes(),
        tuple(selector.cv_results_["route"]),
        selector.predict().item(),
        hasattr(selector, "switches_"),
        hasattr(selector, "combination_"),
        hasattr(selector, "fallbacks_"),
    )
    messages = [str(warning.message) for warning in caught]
    return seen, " ".join(message for message in messages if "no effect" in message)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "second"),
    [
        pair
        for pair in combinations(SETTINGS, 2)
        if SETTINGS[pair[0]].keys().isdisjoint(SETTINGS[pair[1]])
    ],
)
def test_neither_of_two_options_gives_way_silently(first, second):
    for name, other in [(first, second), (second, first)]:
        pair = (name, other) if (name, other) in SETTINGS_BESIDE else (first, second)
        together, message = outcome(*pair)
        assert outcome(name)[0] != outcome()[0]
        if together is None:
            assert re.search("|".join(SETTINGS[name] | SETTINGS[other]), message)
        elif together == outcome(other)[0]:
            assert re.search("|".join(SETTINGS[name]), message), name


@pytest.mark.parametrize(
    ("options", "name"),
    [
        (
            {"cv": ExpandingWindowSplitter(initial_window=12), "test_size": 3},
            "test_size",
        ),
        ({"strategy": "refit", "refit_every": 2}, 'strategy="refit"'),
        ({"random_state": 0}, "random_state"),
        ({"order": "random_folds", "support": (0, 99)}, "support"),
        ({"backend_params": {"n_jobs": 2}}, "backend_params"),
        ({"order": "random", "dependence": "none"}, "dependence"),
        ({"order": "random", "support": (0, 99)}, "support"),
        ({"evidence": "score_ratio", "support": (0, 99)}, "support"),
        ({"evidence": "score_ratio", "dependence": "none"}, "dependence"),
        ({"final_test": True, "stop_early": False, "dependence": "none"}, "dependence"),
    ],
)
def test_a_selector_warns_once_of_an_option_without_an_effect(options, name):
    with pytest.warns(UserWarning) as caught:
        naive_selector(**options).fit(make_panel([16, 16]))
    assert sum(f"{name} has no effect" in str(w.message) for w in caught) == 1


#: Options beside which a ragged panel must still get all its forecasts.
BESIDE_A_FALLBACK = {
    name: SETTINGS[name]
    for name in (
        "fixed",
        "refit_every",
        "trust_update",
        "tolerance",
        "final_test",
        "weights",
        "monitor",
        "combine",
        "random",
        "folds",
        "intervals",
    )
} | {
    "pool": {"pool": True},
    "workers": {"backend": "threading", "backend_params": {"n_jobs": 2}},
    "reports": {"scoring": ["mase", "wape"], "return_data": True},
    "limit": {"time_limit": 1e6},
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("first", "second"),
    [pair for pair in combinations(BESIDE_A_FALLBACK, 2) if "pool" in pair]
    + [(name, name) for name in BESIDE_A_FALLBACK]
    + [("folds", name) for name in ("refit_every", "workers", "reports", "weights")],
)
def test_fallback_and_retirement_work_with_other_options(first, second):
    months = pd.period_range("2020-01", periods=26, freq="M")
    spans = {"dead": (0, 12), "late": (14, 26), "new": (24, 26), "old": (0, 26)}
    series = {key: monthly(n=26).set_axis(months)[a:b] for key, (a, b) in spans.items()}
    y = pd.concat(series, names=["item", "month"]).to_frame("y")
    is_past = y.index.get_level_values(-1) < months[24]
    lags = make_reduction(Ridge(), window_length=1, pooling="global")
    selector = ssre.SequentialForecastSelector(
        [("global", lags), ("season", NaiveForecaster(sp=9))],
        test_size=4,
        fallback=NaiveForecaster(),
        retire_after=2,
        **BESIDE_A_FALLBACK[first] | BESIDE_A_FALLBACK[second],
    ).fit(y[is_past], fh=1)
    forecast = pickle.loads(pickle.dumps(selector)).update(y[~is_past]).predict()
    assert sorted(forecast.index) == [
        (k, months[-1] + 1) for k in ("late", "new", "old")
    ]
    assert np.isfinite(forecast["y"]).all()
    assert forecast.equals(selector.update(y[~is_past]).predict())
    assert not selector.intervals or np.isfinite(selector.predict_var()).all(axis=None)


def untidy_panel():
    """Return y and X of items that start late, and have gaps and zeros."""
    y = make_panel([40, 40, 40]).iloc[5:].copy()
    y.iloc[[20, 30, 66, 105]] = 0
    y.iloc[[29, 68]] = np.nan
    return y, y.fillna(0).set_axis(["price"], axis=1) * 0 + np.arange(len(y))[
        :, None
    ] % 3


ON_AN_UNTIDY_PANEL = SETTINGS | {
    "weights": {"weights": untidy_panel()[1]["price"]},
    "support": {"support": (0, 999)},
    "benchmark": {"benchmark": "season"},
}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("pool", "scoring"), [(False, "mase"), (True, "mase"), (True, "wape")]
)
@pytest.mark.parametrize("name", ON_AN_UNTIDY_PANEL)
def test_each_option_crosses_pool_and_scoring_on_an_untidy_panel(name, pool, scoring):
    y, X = untidy_panel()
    candidates = [
        ("season", NaiveForecaster(sp=4)),
        ("mean", NaiveForecaster("mean", window_length=6)),
    ]
    options = {"test_size": 12, "intervals": "backtest"} | ON_AN_UNTIDY_PANEL[name]
    selector = ssre.SequentialForecastSelector(
        candidates, pool=pool, scoring=scoring, return_data=True, **options
    )
    is_past = y.groupby(level=0).cumcount(ascending=False) >= 2
    selector.fit(y[is_past], X[is_past], fh=1)
    loaded = pickle.loads(pickle.dumps(selector))
    for each in (selector, loaded):
        each.update(y[~is_past], X[~is_past])
    assert np.isfinite(selector.predict()["y"]).all()
    assert selector.predict_interval().equals(loaded.predict_interval())
    assert np.isfinite(selector.predict_interval()).all(axis=None)
    np.testing.assert_allclose(loaded.best_score_, selector.best_score_)
    assert np.isfinite(selector.best_score_).all()
    table = selector.backtest_.set_index(["unique_id", "ds"])
    np.testing.assert_array_equal(table["y"], y["y"][table.index])


@pytest.mark.slow
@pytest.mark.parametrize("name", SETTINGS)
def test_memory_and_a_limit_that_is_not_reached_change_no_option(name, tmp_path):
    for _ in ("kept", "found"):
        seen, _ = outcome.__wrapped__(name, memory=tmp_path, time_limit=1e6)
        assert seen == outcome(name)[0]


def test_the_other_entry_points_warn_too():
    scores = {"a": np.ones(12), "b": np.arange(12.0)}
    with pytest.warns(UserWarning, match="dependence has no effect on the verdict"):
        ssre.compare_scores(scores, final_test=True, dependence="none")
    with pytest.warns(UserWarning, match="dependence has no effect on evidence"):
        ssre.SequentialComparison(["a", "b"], evidence="score_ratio", dependence="none")
    pilot = ssre.compare_scores(scores, bound=12, stop_early=False)
    with pytest.warns(UserWarning, match="stake has no effect"):
        ssre.planning.plan_stopping(pilot, n_steps=5, n_runs=1, stake=2)
    y, cv = monthly(n=14), ExpandingWindowSplitter(initial_window=12)
    tables = {v: evaluate(Constant(v), cv, y, return_data=True) for v in (50, 60)}
    with pytest.warns(UserWarning, match="horizon has no effect"):
        ssre.compare_evaluations(tables, horizon=2)
