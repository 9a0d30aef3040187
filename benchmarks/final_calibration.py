"""How often the final test drops a tied forecast, with and without early stopping."""

from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from benchmarks import calibration
from benchmarks.calibration import HISTORY, SIZE
from benchmarks.common import arguments, heading, in_parallel, row
from sktime_ssre import compare_backtests
from sktime_ssre._core.decision.options.groups import DecisionOptions
from sktime_ssre._core.decision.series.comparison import Comparison
from sktime_ssre._core.decision.steps.schedule import Schedule
from sktime_ssre._core.input.alignment import AlignedSeries
from sktime_ssre._core.input.forecasts import aligned_forecast
from sktime_ssre._core.scores.resolve import resolve

#: The number of target times in the window, and whether the race may stop early.
DESIGNS = list(product((30, 500), (False, True)))
YEAR = np.arange(1, 13)


class Tie(NamedTuple):
    """Outcomes, and forecasts of which the first ones are tied for the best."""

    #: Takes a generator, and returns y as (SIZE, n_series).
    draw: Any
    #: Takes y, the origins and a generator, and returns each candidate's forecasts.
    forecast: Any
    scoring: Any = "absolute_error"
    horizons: Any = (1,)
    stride: int = 1
    options: dict = {}
    #: How many of the candidates the risk protects.
    n_best: int = 2

    def dropped(self, rng, metric, n_times, stop_early):
        """Mark the best candidates that one race drops. A selector races just so."""
        y, horizons = self.draw(rng), np.array(self.horizons)
        first = HISTORY - horizons[0]
        origins = np.arange(first, HISTORY + n_times - horizons[-1], self.stride)
        forecasts = self.forecast(y, origins, rng)
        options = DecisionOptions(
            final_test=True, stop_early=stop_early, **self.options
        )
        schedule = Schedule.going_on(origins, horizons, self.stride)
        comparison = Comparison.of_folds(
            range(len(forecasts)), metric, options, y[:HISTORY], 1, schedule
        )
        outcomes = comparison.outcomes(y, pd.RangeIndex(len(y)), origins)
        comparison.advance(outcomes, forecasts)
        comparison.race.end_window(n_series=y.shape[1])
        still_in = comparison.race.standing().confidence_set
        return ~np.isin(range(self.n_best), still_in)

    def rate(self, runs, n_times, stop_early, seed=0):
        """Return how often a best candidate is dropped.

        For two, that is the one that is dropped more often. For many, it is their mean
        or, under `simultaneous`, how often any is.
        """
        rng, metric = np.random.default_rng(seed), resolve(self.scoring)
        dropped = np.array(
            [self.dropped(rng, metric, n_times, stop_early) for _ in range(runs)]
        )
        if self.options.get("simultaneous"):
            return dropped.any(axis=1).mean()
        return dropped.mean(axis=0).max() if self.n_best <= 2 else dropped.mean()


def from_battery(case):
    """Return a case of `calibration` as a tie."""
    score, rows = (
        resolve(case.scoring).score,
        AlignedSeries(np.zeros(calibration.STEPS)),
    )
    arrays = [aligned_forecast(f, score, rows, "tied") for f in case.forecasts]

    def forecast(y, origins, rng):
        added = [0, 0] if case.blow_ups is None else case.blow_ups(rng)[..., None, None]
        return [(f + a)[: len(origins)] for f, a in zip(arrays, added, strict=True)]

    return Tie(
        draw=lambda rng: np.asarray(case.draw(rng), dtype=float)[:, None],
        forecast=forecast,
        scoring=case.scoring,
        horizons=(case.horizon,),
        options={"tolerance": case.tolerance},
        n_best=1 if case.tolerance else 2,
    )


def many(n_candidates, **options):
    """Return candidates that each forecast plus or minus a half, at random."""

    def forecast(y, origins, rng):
        return rng.choice([-0.5, 0.5], size=(n_candidates, len(origins), 1, 1))

    def draw(rng):
        return rng.normal(size=(SIZE, 1))

    return Tie(draw, forecast, options=options, n_best=n_candidates)


def multi_step(rho, stride, n_series=1, shared=0.0, horizons=YEAR):
    """Return the best forecasts of AR(1) series, with opposite biases.

    `shared` is the part of each shock's variance that all the series have in common.
    """
    spread = np.sqrt(np.cumsum(rho ** (2.0 * (horizons - 1))))[:, None]

    def draw(rng):
        shocks = np.sqrt(shared) * rng.normal(size=(SIZE, 1))
        shocks = shocks + np.sqrt(1 - shared) * rng.normal(size=(SIZE, n_series))
        return lfilter([1], [1, -rho], shocks, axis=0)

    def forecast(y, origins, rng):
        best = rho ** horizons[:, None] * y[origins, None]
        return [(best + b * spread).reshape(len(origins), -1, 1) for b in (0.5, -0.5)]

    return Tie(draw, forecast, horizons=horizons, stride=stride)


INDEPENDENT = {
    **{
        name: from_battery(case)
        for name, case in (calibration.TIES | calibration.AT_TOLERANCE).items()
    },
    "10 tied candidates, a given one": many(10),
    "10 tied candidates, any, `simultaneous=True`": many(10, simultaneous=True),
    "horizons 1 to 12, white noise, cutoffs 1 apart": multi_step(0, 1),
    "horizons 1 to 12, white noise, cutoffs 12 apart": multi_step(0, 12),
    "pool of 20, no shared shock": multi_step(0, 1, 20, 0.0, YEAR[:1]),
    "pool of 20, half of each shock shared": multi_step(0, 1, 20, 0.5, YEAR[:1]),
    "pool of 20, all of each shock shared": multi_step(0, 1, 20, 1.0, YEAR[:1]),
}
DEPENDENT = {
    **{
        name.partition(": ")[2]: from_battery(case)
        for name, case in calibration.OUTSIDE.items()
    },
    **{
        f"horizons 1 to 12, {series}, cutoffs {stride} apart": multi_step(rho, stride)
        for series, rho in [("AR(1) at 0.8", 0.8), ("random walk", 1)]
        for stride in (1, 12)
    },
    "pool of 20 random walks, half shared, horizons 1 to 12, cutoffs 12 apart": (
        multi_step(1, 12, 20, 0.5)
    ),
}
CRISES = {name: from_battery(case) for name, case in calibration.CRISES.items()}


def false_discoveries(runs, n_tied, n_groups=200, n_times=30, shared=0.0, seed=0):
    """Return the mean share of discoveries that are wrong, and of real leads found."""
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "unique_id": np.repeat(np.arange(n_groups), n_times),
            "ds": np.tile(np.arange(n_times), n_groups),
            "Q": 0.5,
        }
    )
    table["P"] = np.where(table["unique_id"] < n_tied, -0.5, -1.5)
    is_tied, false_shares, found = np.arange(n_groups) < n_tied, [], []
    for _ in range(runs):
        y = np.sqrt(shared) * rng.normal(size=n_times)
        y = y + np.sqrt(1 - shared) * rng.normal(size=(n_groups, n_times))
        groups = compare_backtests(
            table.assign(y=y.ravel()),
            by="series",
            horizon=1,
            scoring="absolute_error",
            final_test=True,
        ).table
        is_right = ~is_tied & (groups["best_name"] == "Q")
        n_false = (groups["discovery"] & ~is_right).sum()
        false_shares.append(n_false / max(groups["discovery"].sum(), 1))
        found.append((groups["discovery"] & is_right).sum() / max((~is_tied).sum(), 1))
    return np.mean(false_shares), np.mean(found)


def rates_of(tie, runs):
    return [tie.rate(runs, *design) for design in DESIGNS]


def main():
    runs = arguments(__doc__, runs=1000).runs
    designs = [f"{n}{', stopping early' * early}" for n, early in DESIGNS]
    batteries = {"Tie": INDEPENDENT, "Dependent tie": DEPENDENT, "Wild tie": CRISES}
    for kind, ties in batteries.items():
        heading(kind, *designs)
        all_rates = in_parallel(partial(rates_of, runs=runs), ties.values())
        for name, rates in zip(ties, all_rates, strict=True):
            row(name, *(f"{rate:.3f}" for rate in rates))
    heading("Tied groups of 200", "Shock shared", "False discoveries", "Leads found")
    for n_tied, shared in product((200, 180, 100), (0.0, 0.5)):
        false_share, found = false_discoveries(runs // 5, n_tied, shared=shared)
        row(n_tied, shared, f"{false_share:.3f}", f"{found:.2f}" * (n_tied < 200))


if __name__ == "__main__":
    main()
