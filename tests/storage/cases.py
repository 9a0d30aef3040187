"""Objects to save, and the numbers that each goes on to give.

Only the API of commit 8eebaf2 is used, so that its code can run this file too. Run as a
script, it saves every case into an archive with whichever sktime_ssre is on the path.
"""

import json
import pickle
import re
import sys
import tempfile
import warnings
from importlib.metadata import version
from pathlib import Path
from zipfile import ZIP_LZMA, ZipFile

import numpy as np
import pandas as pd
import skpro.distributions as skd
from sklearn.linear_model import LinearRegression
from sklearn.metrics import mean_absolute_error
from sktime.forecasting.arima import StatsModelsARIMA
from sktime.forecasting.auto_reg import AutoREG
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.ets import AutoETS
from sktime.forecasting.exp_smoothing import ExponentialSmoothing
from sktime.forecasting.model_evaluation import evaluate
from sktime.forecasting.naive import NaiveForecaster as Naive
from sktime.forecasting.theta import ThetaForecaster
from sktime.forecasting.trend import TrendForecaster
from sktime.performance_metrics import forecasting as skt
from sktime.performance_metrics.forecasting import probabilistic
from sktime.split import ExpandingWindowSplitter, SlidingWindowSplitter
from sktime.transformations.boxcox import LogTransformer

import sktime_ssre as ssre
from tests.support import Constant, exogenous, make_panel, monthly, noise

#: The libraries whose own objects are inside a pickle.
LIBRARIES = ("numpy", "pandas", "scikit-learn", "sktime", "statsmodels")

Y = monthly(n=48)
PANEL = make_panel([40, 34, 38])
PAIR = [("last", Naive()), ("mean", Naive("mean", window_length=3))]
TRIO = [*PAIR, ("season", Naive(sp=4))]


def cubed(y, forecast):
    return np.abs(y - forecast) ** 3


def later_counts_more(y_so_far, target_time):
    return len(y_so_far) % 3


def versions():
    return {name: version(name) for name in LIBRARIES}


def result_numbers(result):
    table = result.candidates
    settle = re.search(
        r"roughly (?:\S+ more \w+ \()?([\d,]+)", " ".join(result.summary().split())
    )
    numbers = {
        "verdict": [result.best_name, result.decided, result.guarantee],
        "confidence_set": result.confidence_set,
        "decided_at": str(result.decided_at),
        "times": list(map(str, result.scores.index)),
        "log_e_values": result.log_e_values,
        "scores": result.scores,
        "omega": result.omega,
        "status": table["status"],
        "candidates": table[["rank", "n_steps", "mean_score", "gap_to_best"]],
        "to_settle": settle and settle[1],
    }
    if len(table) > 1:
        numbers["interval"] = result.interval()
    return numbers


def selector_numbers(selector):
    if hasattr(selector, "forecasters_"):
        return [selector_numbers(each) for each in selector.forecasters_.values.flat]
    table = selector.cv_results_
    names = ["best_name_", "best_index_", "best_score_", "decided_", "n_steps_"]
    numbers = {name: getattr(selector, name) for name in names}
    numbers["e_values_"], numbers["scores_"] = selector.e_values_, selector.scores_
    numbers["cv_results_"] = table[["name", "status", "route", "n_fits", "error"]]
    numbers["means"] = table.filter(regex="^mean_(test|score)")
    if hasattr(selector, "selection_"):
        numbers["selection_"] = selector.selection_[["e_value", "q_value", "error"]]
    else:
        numbers["result_"] = result_numbers(selector.result_)
    if hasattr(selector, "switches_"):
        numbers["switches_"] = selector.switches_
    if hasattr(selector, "best_params_"):
        numbers["best_params_"] = selector.best_params_
        numbers["n_best_scores_"] = selector.n_best_scores_
    if isinstance(getattr(selector, "n_best_forecasters_", None), list):
        numbers["n_best_forecasters_"] = [
            [rank, each.predict(1) if each.is_fitted else None]
            for rank, each in selector.n_best_forecasters_
        ]
    return numbers


def plain(value):
    """Return numbers as JSON holds them."""
    if isinstance(value, pd.DataFrame | pd.Series):
        value = value.to_numpy()
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: plain(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    return value if isinstance(value, float | int | str | None) else str(value)


class Estimator:
    """Fitted on all but the last rows of each series, and then given those."""

    ways = ("pickle", "zip")

    def __init__(self, estimator, y=Y, X=None, fh=1, held=4, first_update=0):
        self.estimator, self.y, self.X, self.fh = estimator, y, X, fh
        self.held, self.first_update = held, first_update

    def rows(self, start, stop):
        """Return the rows that lie from `start` to `stop` before each series' end."""
        y = self.y
        if not isinstance(y, np.ndarray) and y.index.nlevels > 1:
            left = y.groupby(level=0).cumcount(ascending=False).to_numpy()
        else:
            left = np.arange(len(y))[::-1]
        return y[(left < start) & (left >= stop)]

    def make(self):
        middle = self.held + self.first_update
        fitted = self.estimator.clone()
        fitted.fit(self.rows(np.inf, middle), X=self.X, fh=self.fh)
        if self.first_update:
            fitted.update(self.rows(middle, self.held), X=self.X)
        return fitted

    def numbers(self, fitted):
        selects = not isinstance(fitted, ssre.RecursiveScoreForecaster)
        numbers = {"own": selector_numbers(fitted) if selects else fitted.coef_}
        if getattr(fitted, "refit", True):
            numbers["forecast"] = fitted.predict(X=self.X)
        return plain({**numbers, "cutoff": str(fitted.cutoff[0])})

    def go_on(self, fitted):
        before = self.numbers(fitted)
        fitted.update(self.rows(self.held, 0), X=self.X)
        return {"before": before, "after": self.numbers(fitted)}


class Stream:
    """Saved after 30 of 45 steps."""

    ways = ("pickle", "json")

    def __init__(self, form=float, times=range(45), history=True, cut=30, **options):
        rng = np.random.default_rng(1)
        self.y = rng.uniform(0.2, 0.8, size=85)
        self.y[50] = np.nan
        self.forecasts = np.array([0.5, 0.55, 0.75]) + rng.normal(0, 0.03, (45, 3))
        self.form, self.times, self.cut = form, list(times), cut
        self.options = {"y_train": self.y[:40] if history else None, **options}

    def feed(self, live, steps):
        for t in steps:
            forecasts = [self.form(value) for value in self.forecasts[t]]
            live.update(self.y[40 + t], forecasts, time=self.times[t], weight=1 + t % 2)
        return live

    def make(self):
        live = ssre.SequentialComparison(["a", 2, ("c", 3)], **self.options)
        return self.feed(live, range(self.cut))

    def go_on(self, live):
        before = result_numbers(live.result)
        after = result_numbers(self.feed(live, range(self.cut, 45)).result)
        return plain({"before": before, "after": after})


class WideStream(Stream):
    """Two named variables."""

    def feed(self, live, steps):
        for t in steps:
            y = pd.Series(self.y[[t, 40 + t]], ["u", "v"])
            live.update(y[::-1] if t else y, [[f, 0.5] for f in self.forecasts[t]])
        return live


class Finished:
    """Something that takes no more data."""

    ways = ("pickle",)

    def __init__(self, make, numbers=result_numbers):
        self.make, self.numbers = make, numbers

    def go_on(self, loaded):
        return plain(self.numbers(loaded))


def selector(candidates=TRIO, **options):
    options = {"test_size": 6, **options}
    return ssre.SequentialForecastSelector(candidates, **options)


def search(**options):
    cv = ExpandingWindowSplitter([1, 2], initial_window=24, step_length=2)
    grid = {"strategy": ["last", "mean"], "sp": [1, 4]}
    return ssre.SequentialGridSearchCV(Naive(), cv, grid, backend=None, **options)


def evaluations():
    cv = ExpandingWindowSplitter([1, 2], initial_window=24)
    tables = {name: evaluate(f, cv, Y, return_data=True) for name, f in TRIO}
    return ssre.compare_evaluations(tables, scoring="absolute_error")


def given(**options):
    forecasts = {lag: Y.shift(lag)[8:] for lag in (1, 2, 4)}
    return ssre.compare_forecasts(Y[8:], forecasts, y_train=Y[:8], **options)


def interval(value):
    return [value - 0.2, value + 0.2]


def normal(value):
    return skd.Normal(value, 0.2)


SCORES = {
    "squared": "squared_error",
    "absolute": "absolute_error",
    "rmse": "rmse",
    "mase": skt.MeanAbsoluteScaledError(sp=4),
    "msse": skt.MeanSquaredScaledError(),
    "mape": "mape",
    "mspe": skt.MeanSquaredPercentageError(),
    "smape": skt.MeanAbsolutePercentageError(symmetric=True),
    "r2": "r2",
    "iqr": "RMSEnormalizedByIQR",
    "rmsle": skt.MeanSquaredLogError(square_root=True),
    "linex": skt.MeanLinexError(a=0.5),
    "asymmetric": skt.MeanAsymmetricError(asymmetric_threshold=0.1),
    "gamma": "mean_gamma_deviance",
    "sklearn": mean_absolute_error,
    "custom": cubed,
    "pinball": probabilistic.PinballLoss(alpha=[0.2, 0.9]),
    "interval": ssre.IntervalScore(0.8),
    "coverage": probabilistic.EmpiricalCoverage(),
    "crps": "crps",
    "log": "log_score",
}
FORMS = {"pinball": interval, "interval": interval, "coverage": interval}
FORMS |= {"crps": normal, "log": normal}
RULES = {
    "score_ratio": {"evidence": "score_ratio", "omega": (0.01, 0.02)},
    "rank_average": {"evidence": "rank_average", "omega": 0.01},
    "auto_omega": {"evidence": "rank_average", "omega": "auto"},
    "independent": {"dependence": "none", "simultaneous": True},
    "tolerance": {"tolerance": 0.05, "min_steps": 8, "scoring": "mae"},
    "whole": {"stop_early": False, "beta": 0.2},
}
ROUTES = {
    "naive": Naive("drift"),
    "trend": TrendForecaster(),
    "state_space": StatsModelsARIMA((1, 0, 0)),
    "autoregression": AutoREG(2),
    "smoothing": ExponentialSmoothing(),
    "ets": AutoETS(),
    "theta": ThetaForecaster(sp=4),
    "recursive": make_reduction(LinearRegression(), window_length=4),
    "direct": make_reduction(LinearRegression(), "direct", window_length=4),
    "pipeline": LogTransformer() * TrendForecaster(),
    "none": Constant(60.0),
}
FIXED = {"strategy": "no-update_params", "stop_early": False}
SHIFTED = noise(n=150) + np.r_[np.zeros(70), np.full(40, 2.0), np.zeros(40)]
LEVELS = [("low", Constant(0.0)), ("high", Constant(2.0)), ("far", Constant(-3.0))]
WATCHING = {"scoring": "mae", "monitor": 30, "test_size": 40}
WIDE = pd.DataFrame({"u": Y, "v": monthly(1, 48) * 10})
LONG_X = exogenous(monthly(n=52))

CASES = {
    **{f"selector_{k}": Estimator(selector(scoring=v)) for k, v in SCORES.items()},
    **{
        f"selector_{name}": Estimator(selector(test_size=10, **options))
        for name, options in RULES.items()
    },
    **{
        f"route_{name}": Estimator(selector([*PAIR[:1], ("it", f)], **FIXED), fh=[1, 2])
        for name, f in ROUTES.items()
    },
    "refit_every": Estimator(selector([TrendForecaster(), AutoREG(1)], refit_every=4)),
    "trusted": Estimator(selector(trust_update=True)),
    "exact_update": Estimator(
        selector([ssre.RecursiveScoreForecaster(lags) for lags in (1, 4)])
    ),
    "sliding": Estimator(
        selector(cv=SlidingWindowSplitter([1, 3], 20), benchmark="last")
    ),
    "weights_function": Estimator(selector(weights=later_counts_more)),
    "weights_series": Estimator(selector(weights=Y / 60)),
    "exogenous": Estimator(selector([ROUTES["recursive"], Naive()]), X=LONG_X),
    "undated": Estimator(selector([ThetaForecaster(sp=4), Naive()]), Y.to_timestamp()),
    "array": Estimator(selector(), Y.to_numpy()),
    "variables": Estimator(
        selector(scoring=skt.MeanAbsoluteScaledError(multioutput=[1, 3])), WIDE
    ),
    "failure": Estimator(selector([*PAIR, Constant(60.0, 41)], error_score=np.nan)),
    "decided": Estimator(selector(LEVELS, scoring="mae", test_size=40), SHIFTED[:70]),
    "monitor_to_begin": Estimator(selector(LEVELS, **WATCHING), SHIFTED[:110], held=50),
    "monitor_after_a_switch": Estimator(
        selector(LEVELS, **WATCHING), SHIFTED, held=45, first_update=45
    ),
    "panel": Estimator(selector(scoring="rmse"), PANEL),
    "panel_with_a_failed_series": Estimator(
        selector(error_score=np.nan), make_panel([30, 11])
    ),
    "hierarchy": Estimator(
        selector(PAIR), pd.concat({"n": PANEL.loc[["s0"]], "s": -PANEL.loc[["s1"]]})
    ),
    "pool": Estimator(selector(pool=True, scoring="mase"), make_panel([36] * 2)),
    "pool_uneven": Estimator(selector(PAIR, pool=True, test_size=3), PANEL, held=1),
    "search": Estimator(search(return_n_best_forecasters=3)),
    "search_whole": Estimator(search(scoring="rmse", stop_early=False)),
    "search_no_refit": Estimator(search(refit=False, return_n_best_forecasters=-1)),
    "search_inner_only": Estimator(search(update_behaviour="inner_only")),
    "search_pool": Estimator(search(), make_panel([32] * 2)),
    "search_per_series": Estimator(
        search(pool=False, return_n_best_forecasters=2), PANEL
    ),
    "search_by_instance": Estimator(
        search(tune_by_instance=True), make_panel([32] * 2)
    ),
    "search_by_variable": Estimator(search(tune_by_variable=True), WIDE),
    "recursive_squared": Estimator(ssre.RecursiveScoreForecaster(2), X=LONG_X),
    "recursive_log": Estimator(
        ssre.RecursiveScoreForecaster(4, "log_score", window_length=30, discount=0.99)
    ),
    "recursive_expectile": Estimator(
        ssre.RecursiveScoreForecaster(1, "expectile", 0.8)
    ),
    **{
        f"stream_{name}": Stream(FORMS.get(name, float), scoring=scoring)
        for name, scoring in {**SCORES, "binary": "neg_log_loss"}.items()
    },
    **{f"stream_{name}": Stream(**options) for name, options in RULES.items()},
    "stream_in_its_pilot": Stream(cut=12, **RULES["auto_omega"]),
    "stream_blind": Stream(history=False, horizon=3, benchmark=2),
    "stream_support": Stream(support=(0, 1)),
    "stream_unused": Stream(history=False, cut=0),
    "stream_periods": Stream(times=pd.period_range("2020-01", periods=45, freq="W")),
    "stream_zone": Stream(times=pd.date_range("2021-03-01", periods=45, tz="CET")),
    "stream_dates": Stream(times=pd.date_range("2021-03-01", periods=45).date),
    "stream_variables": WideStream(history=False),
    "result_forecasts": Finished(given),
    "result_rank_average": Finished(lambda: given(evidence="rank_average", omega=1e-3)),
    "result_scores": Finished(
        lambda: ssre.compare_scores({"a": Y / 50, "b": Y[::-1].values / 49}, weights=Y)
    ),
    "result_evaluations": Finished(evaluations),
    "result_stream": Finished(lambda: Stream().make().result),
    "result_selector": Finished(lambda: CASES["failure"].make().result_),
    "unfitted": Finished(
        lambda: selector(scoring=ssre.IntervalScore(0.5)),
        lambda loaded: selector_numbers(loaded.fit(Y)),
    ),
    "plan": Finished(
        lambda: ssre.planning.plan_stopping(
            effect=0.5, n_steps=40, n_runs=9, random_state=0
        ),
        lambda plan: [plan.stopping_times, plan.undecided, plan.quantile(0.5)],
    ),
    "omegas": Finished(
        lambda: ssre.planning.compare_omegas([1, 1, -1] * 9),
        lambda found: [found.log_paths, found.table, found.root],
    ),
}


def dump(saved, way):
    """Return the bytes of the file that a user would have."""
    if way == "json":
        return saved.to_json().encode()
    if way == "pickle":
        return pickle.dumps(saved)
    with tempfile.TemporaryDirectory() as folder:
        saved.save(Path(folder) / "model").close()
        return (Path(folder) / "model.zip").read_bytes()


def write(path, names, all_cases=CASES):
    """Save cases in each of their ways, with the numbers that they go on to give."""
    warnings.simplefilter("ignore")
    with ZipFile(path, "w", ZIP_LZMA) as archive:
        archive.writestr("versions.json", json.dumps(versions()))
        for name in names or all_cases:
            case = all_cases[name]
            saved = case.make()
            for way in case.ways:
                archive.writestr(f"{name}.{way}", dump(saved, way))
            archive.writestr(f"{name}.numbers", json.dumps(case.go_on(saved)))


if __name__ == "__main__":
    from tests.storage import cases  # pickles must not name __main__

    cases.write(sys.argv[1], sys.argv[2:])
