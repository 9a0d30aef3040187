"""Objects that format 2 could not hold, and the numbers that each goes on to give.

Only the API of commit 3d53dc0 is used, so that its code can run this file too. Run as a
script, it saves these cases, and a sample of the earlier ones, with whichever
sktime_ssre is on the path.
"""

import sys

import numpy as np
import pandas as pd
from sklearn.linear_model import LinearRegression
from sktime.forecasting.compose import make_reduction
from sktime.forecasting.trend import TrendForecaster
from sktime.performance_metrics import forecasting as skt

import sktime_ssre as ssre
from tests.storage import cases, cases_v2
from tests.storage.cases import PAIR, PANEL, Estimator, Finished, Y, search, selector
from tests.storage.cases_v2 import RANDOM, from_table, table_numbers
from tests.support import make_panel, monthly

FINAL = {"final_test": True, "scoring": "mae"}
EVEN_PANEL = make_panel([36] * 3)
#: The last series starts late, and all end together.
LATE_STARTER = EVEN_PANEL.drop([("s2", time) for time in Y.index[:9]])
HOURS = monthly(n=80).set_axis(pd.date_range("2024-03-01", periods=80, freq="h"))
GLOBAL = make_reduction(LinearRegression(), window_length=4, pooling="global")
AS_ONE = skt.MeanAbsoluteScaledError(multilevel="uniform_average_time")


def largest_error(y_true, y_pred):
    return np.max(np.abs(np.asarray(y_true) - np.asarray(y_pred)))


def final_numbers(result):
    """Return a result's numbers, with those of its final test."""
    columns = ["relative_score", "gap_lower", "gap_upper", "p_value"]
    return cases.result_numbers(result) | {"final": result.candidates[columns]}


def scores_with_gaps():
    scores = pd.DataFrame({lag: (Y - Y.shift(lag)).abs() for lag in (1, 2, 4)})
    return ssre.compare_scores(scores[2:], final_test=True)


NEW_CASES = {
    "final_selector": Estimator(selector(monitor=50, **FINAL)),
    "final_panel": Estimator(selector(**FINAL), PANEL),
    "final_pool": Estimator(selector(pool=True, **FINAL), LATE_STARTER, fh=[1, 2]),
    "final_search": Estimator(search(stop_early=False, **FINAL), EVEN_PANEL),
    "final_result": Finished(lambda: cases.given(**FINAL), final_numbers),
    "final_scores": Finished(scores_with_gaps, final_numbers),
    "final_table": from_table((1, 2), gaps=True, **FINAL),
    "final_groups": from_table((1, 2), by="series", **FINAL),
    "wape": Estimator(selector(scoring="wape"), fh=[1, 2]),
    "wape_random": Estimator(search(scoring="wape", **RANDOM), PANEL),
    "wape_groups": from_table((1, 2), by="series", scoring="wape"),
    "smape_groups": from_table((1, 2), by="series", scoring="smape"),
    "rmse_groups": from_table((1, 2), by="series", scoring="rmse"),
    "wql": Estimator(selector(scoring="wql")),
    "by_fold": Estimator(selector(scoring=largest_error), fh=[1, 2]),
    "by_fold_random": Estimator(search(scoring=largest_error, **RANDOM), PANEL),
    "series_as_one": Estimator(search(scoring=AS_ONE), EVEN_PANEL),
    "hours": Estimator(selector(scoring="mae", test_size=12), HOURS, held=20),
    "pool_by_series": Estimator(
        selector([*PAIR, TrendForecaster()], pool=True, strategy="no-update_params"),
        LATE_STARTER,
    ),
    "pool_global": Estimator(
        selector([*PAIR, GLOBAL], pool=True, scoring="mase", test_size=3),
        LATE_STARTER,
        fh=[1, 2],
        held=2,
    ),
    "result_table": Finished(
        lambda: ssre.compare_backtests(cases_v2.table(gaps=True), scoring="rmse"),
        table_numbers,
    ),
}
#: An earlier case for each kind of saved part.
EARLIER = [
    *(f"selector_{name}" for name in cases.SCORES),
    *("selector_auto_omega", "selector_tolerance", "route_recursive", "refit_every"),
    *("weights_function", "exogenous", "variables", "failure", "hierarchy", "panel"),
    *("monitor_after_a_switch", "panel_with_a_failed_series", "pool", "pool_uneven"),
    *("search", "search_whole", "search_per_series", "search_by_instance"),
    *("recursive_log", "stream_squared", "stream_custom", "stream_crps", "unfitted"),
    *("target_times_with_a_drop", "combined", "random", "random_pool"),
    *("result_random", "result_selector", "table_of_series", "table_groups_whole"),
]
CASES = {name: cases_v2.CASES[name] for name in EARLIER} | NEW_CASES

if __name__ == "__main__":
    from tests.storage import cases_v3  # pickles must not name __main__

    cases.write(sys.argv[1], sys.argv[2:], cases_v3.CASES)
