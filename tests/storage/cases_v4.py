"""Objects that format 3 could not hold, and the numbers that each goes on to give.

Only the API of commit 2004ec3 is used, so that its code can run this file too. Run as a
script, it saves these cases, and a sample of the earlier ones, with whichever
sktime_ssre is on the path.
"""

import sys
from unittest import mock

import numpy as np
from sklearn.linear_model import Ridge
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.naive import NaiveForecaster as Naive
from sktime.transformations.summarize import WindowSummarizer

import sktime_ssre as ssre
from tests.storage import cases, cases_v2, cases_v3
from tests.storage.cases import PAIR, PANEL, Estimator, Finished, Y, search, selector
from tests.storage.cases_v2 import RANDOM, from_table
from tests.storage.cases_v3 import EVEN_PANEL, GLOBAL, largest_error
from tests.support import Constant, make_panel

#: The second series ends early, and the last has only the last few months.
ASSORTMENT = make_panel([40, 30, 40, 40]).drop([("s3", time) for time in Y.index[:33]])
ROUTINE = {"fallback": Naive(), "retire_after": 3, "test_size": 4}
SEVERAL = {"mae": "mae", "rmse": "rmse", "wape": "wape", "worst": largest_error}
FEATURES = WindowSummarizer({"lag": [1, 4], "mean": [[1, 3]]}, n_jobs=1)
WITH_FEATURES = make_reduction(
    Ridge(), window_length=None, transformers=[FEATURES], pooling="global"
)
DIRECT = make_reduction(Ridge(), "direct", window_length=4, pooling="global")
BY_FOLDS = {"order": "random_folds", "random_state": 0, "pool": True}
CLOSE = [("low", Constant(59.0)), ("high", Constant(61.0))]
#: What a selector has only under some options.
OPTIONAL = ("fallbacks_", "retired_", "backtest_")


class Reporting(Estimator):
    """An estimator whose metrics, fallbacks and kept forecasts are recorded too."""

    def numbers(self, fitted):
        numbers = {name: getattr(fitted, name, None) for name in OPTIONAL}
        numbers["metrics"] = fitted.cv_results_.filter(items=list(SEVERAL))
        return super().numbers(fitted) | cases.plain(numbers)


class Routine(Reporting):
    """Fitted on all but the last months of the calendar, and then given those."""

    def rows(self, start, stop):
        months = self.y.index.get_level_values(-1).asi8
        left = months.max() - months
        return self.y[(left < start) & (left >= stop)]


class Timed(Estimator):
    """An estimator under a clock that each fit of a `Constant` moves on by a second."""

    def make(self):
        with mock.patch("time.time", lambda: len(Constant.fits)):
            return super().make()

    def go_on(self, fitted):
        with mock.patch("time.time", lambda: len(Constant.fits)):
            return super().go_on(fitted)


def metric_numbers(result):
    metrics = result.candidates.filter(items=list(SEVERAL))
    return cases.result_numbers(result) | {"metrics": metrics}


def table_with_metrics():
    scoring = ["mae", "rmse", "wape"]
    return ssre.compare_backtests(cases_v2.table((1, 2), gaps=True), scoring=scoring)


NEW_CASES = {
    "fallback_pool": Routine(
        selector([*PAIR, GLOBAL], pool=True, scoring="mase", **ROUTINE),
        ASSORTMENT,
        fh=[1, 2],
    ),
    "fallback_panel": Routine(
        selector([*PAIR, Naive(sp=4)], **ROUTINE), ASSORTMENT, fh=[1, 2]
    ),
    "fallback_cells": Reporting(
        selector([*PAIR, Constant(60.0, 41)], fallback=Naive(), stop_early=False)
    ),
    "retired": Routine(selector(PAIR, pool=True, retire_after=1, test_size=3), PANEL),
    "metrics": Reporting(selector(scoring=SEVERAL), fh=[1, 2]),
    "metrics_pool": Reporting(selector(scoring=SEVERAL, pool=True), EVEN_PANEL),
    "metrics_random": Reporting(
        selector(scoring=SEVERAL, pool=True, **RANDOM), EVEN_PANEL
    ),
    "metrics_search": Estimator(search(scoring=["mae", "rmse"])),
    "metrics_result": Finished(
        lambda: cases.given(scoring=["mae", "rmse"]), metric_numbers
    ),
    "metrics_table": Finished(table_with_metrics, metric_numbers),
    "metrics_groups": from_table((1, 2), by="series", scoring=["mae", "rmse"]),
    "backtest": Reporting(selector(return_data=True), fh=[1, 2]),
    "backtest_panel": Reporting(selector(PAIR, return_data=True), PANEL),
    "backtest_random": Reporting(
        selector(return_data=True, pool=True, **RANDOM), EVEN_PANEL
    ),
    **{
        f"batched_{name}": Reporting(
            selector([Constant(0.0), model], pool=True, test_size=4, **options),
            EVEN_PANEL,
            fh=[1, 2],
        )
        for name, model, options in [
            ("lags", GLOBAL, {}),
            ("features", WITH_FEATURES, {}),
            ("direct", DIRECT, {}),
            ("fixed", GLOBAL, {"strategy": "no-update_params"}),
        ]
    },
    "folds": Reporting(
        selector([*PAIR, GLOBAL, Constant(0.0)], scoring=SEVERAL, **BY_FOLDS),
        EVEN_PANEL,
    ),
    "folds_search": Estimator(search(scoring="mase", **BY_FOLDS), EVEN_PANEL),
    "folds_result": Finished(lambda: NEW_CASES["folds"].make().result_),
    "time_limit": Timed(selector(CLOSE, time_limit=5)),
    "time_limit_final": Timed(selector(CLOSE, final_test=True, time_limit=5)),
    "time_limit_random": Timed(
        selector(CLOSE, pool=True, time_limit=5, **RANDOM), EVEN_PANEL
    ),
    "time_limit_panel": Timed(
        selector(CLOSE, fallback=Naive(), stop_early=False, time_limit=17), PANEL
    ),
    "failed_in_a_pool": Estimator(
        selector([*PAIR, Constant(60.0, 30)], pool=True, error_score=np.nan),
        EVEN_PANEL,
    ),
}
#: An earlier case for each kind of saved part.
EARLIER = [
    *(f"selector_{name}" for name in ("squared", "mase", "custom", "pinball", "crps")),
    *("selector_auto_omega", "selector_tolerance", "route_recursive", "variables"),
    *("weights_function", "exogenous", "failure", "panel", "pool", "pool_uneven"),
    *("monitor_after_a_switch", "panel_with_a_failed_series", "search", "unfitted"),
    *("recursive_log", "stream_squared", "stream_custom", "stream_crps", "combined"),
    *("target_times_with_a_drop", "random_pool", "table_groups_whole", "by_fold"),
    *("final_selector", "final_pool", "final_table", "final_groups", "wape_groups"),
    *("pool_by_series", "result_selector"),
]
CASES = {name: cases_v3.CASES[name] for name in EARLIER} | NEW_CASES

if __name__ == "__main__":
    from tests.storage import cases_v4  # pickles must not name __main__

    cases.write(sys.argv[1], sys.argv[2:], cases_v4.CASES)
