"""Objects that format 1 could not hold, and the numbers that each goes on to give.

Only the API of commit 2a0a292 is used, so that its code can run this file too. Run as a
script, it saves these cases and those of format 1 with whichever sktime_ssre is on the
path.
"""

import sys

import numpy as np

import sktime_ssre as ssre
from tests.input.support import backtest, long, stamped
from tests.storage import cases
from tests.storage.cases import PANEL, Estimator, Finished, search, selector
from tests.support import Constant

SERIES = stamped(3, 64)
RANDOM = {"order": "random", "random_state": 0}


def table(horizons=(1,), stride=1, gaps=False):
    """Return naive forecasts of three series. With `gaps`, two models lack some."""
    forecasts = backtest(SERIES, horizons, stride)
    if gaps:
        draws = np.random.default_rng(0).random((len(forecasts), 2))
        models = ["season", "mean"]
        forecasts[models] = forecasts[models].mask(draws < [0.2, 0.1])
        forecasts.loc[forecasts["unique_id"] == "s1", "mean"] = np.nan
    return forecasts


def table_numbers(result):
    """Return a result's numbers, with those that format 1 did not have."""
    numbers = cases.result_numbers(result)
    numbers["beats_benchmark"] = result.beats_benchmark
    numbers["coverage"] = result.candidates["coverage"]
    complete = (result.candidates["coverage"] == 1).all()
    if complete and result.candidates["n_steps"].nlargest(2).min() >= 10:
        plan = ssre.planning.plan_stopping(result, n_steps=30, n_runs=5, random_state=0)
        numbers["plan"] = plan.stopping_times
    return numbers


def group_numbers(result):
    columns = ["best_name", "decided", "n_steps", "decided_at", "best_score"]
    columns += ["confidence_set", "guarantee", "e_value", "q_value", "discovery"]
    groups = {str(key): table_numbers(result[key]) for key in result}
    return {"table": result.table[columns], "groups": groups}


def from_table(horizons=(1,), stride=1, gaps=False, **options):
    """Return the case of one call of `compare_backtests`."""

    def make():
        forecasts = table(horizons, stride, gaps)
        return ssre.compare_backtests(forecasts, y_train=long(SERIES), **options)

    return Finished(make, group_numbers if "by" in options else table_numbers)


def hold_out():
    forecasts = backtest(stamped(30, 30), [1, 2, 3], first=27)
    return ssre.compare_backtests(forecasts, scoring="mae", steps="series")


TABLE_OPTIONS = {
    "default": {},
    "whole": {"scoring": "mase", "stop_early": False, "benchmark": "mean"},
    "simultaneous": {"scoring": "mae", "simultaneous": True},
    "tolerance": {"scoring": "mae", "tolerance": 0.05, "min_steps": 9},
    "calibrated": {"scoring": "mae", "evidence": "calibrated"},
    "ranks": {"evidence": "rank_average", "omega": 0.01},
}
LAYOUTS = {
    "one_horizon": {},
    "three_horizons": {"horizons": (1, 2, 3)},
    "gaps": {"horizons": (1, 2), "gaps": True},
    "groups": {"horizons": (2, 5), "stride": 2, "by": "series"},
    "groups_with_gaps": {"horizons": (1, 2), "gaps": True, "by": "series"},
}

NEW_CASES = {
    "target_times": Estimator(selector(test_size=12), fh=[1, 2, 4]),
    "target_times_with_a_drop": Estimator(
        selector([*cases.TRIO, Constant(0.0)], scoring="mae", test_size=20),
        fh=[1, 2, 3],
    ),
    "benchmark": Estimator(
        selector(benchmark="last", scoring="mae", stop_early=False, test_size=24)
    ),
    "combined": Estimator(selector(combine=True), PANEL),
    "combined_alone": Estimator(selector(combine=True), fh=[1, 2]),
    "random": Estimator(selector(test_size=30, scoring="rmse", **RANDOM)),
    "random_pool": Estimator(search(return_n_best_forecasters=2, **RANDOM), PANEL),
    "random_no_refit": Estimator(search(refit=False, pool=False, **RANDOM), PANEL),
    "stream_qlike": cases.Stream(scoring="qlike"),
    "result_random": Finished(lambda: NEW_CASES["random"].make().result_),
    "table_of_series": Finished(hold_out, table_numbers),
    "groups_by_horizon": from_table((1, 4), by="horizon", scoring="mae"),
    **{
        f"table_{layout_name}_{options_name}": from_table(**layout, **options)
        for layout_name, layout in LAYOUTS.items()
        for options_name, options in TABLE_OPTIONS.items()
    },
}
#: The cases of format 1 run under the guarded rule here, since that is the default.
CASES = {**cases.CASES, **NEW_CASES}

if __name__ == "__main__":
    from tests.storage import cases_v2  # pickles must not name __main__

    cases.write(sys.argv[1], sys.argv[2:], cases_v2.CASES)
