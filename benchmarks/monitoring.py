"""How rare false switches are at monitor=1000, and how soon a true one comes."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from benchmarks.common import arguments, heading, in_parallel, row
from sktime_ssre._core.decision.options.groups import DecisionOptions
from sktime_ssre._core.decision.series.comparison import Comparison
from sktime_ssre._core.decision.series.monitor import Monitor
from sktime_ssre._core.decision.steps.schedule import Schedule
from sktime_ssre._core.scores.resolve import resolve

BEFORE, CALM, LEVEL = 300, 200, 1000
SCORES = ("squared_error", "absolute_error")


def normal(rng, n):
    return rng.normal(size=n)


def autoregressive(rng, n, rho=0.5):
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], normal(rng, n))


def past_crisis(rng, n):
    y = normal(rng, n)
    y[BEFORE - 50 : BEFORE - 48] += [-15, 15]
    return y


def crisis_while_monitored(rng, n):
    y = normal(rng, n)
    y[BEFORE + 15 : BEFORE + 19] *= 15
    return y


def spikes(rng, n, share=0.01):
    return normal(rng, n) + 15 * ((rng.random(n) < share) - share)


class Case(NamedTuple):
    """A champion that forecasts +0.5, and a rival that forecasts -0.5."""

    #: Takes a generator and a length, and returns noise on which the two tie.
    noise: Any = normal
    #: How far off the rival is at the sixth monitored step.
    blow_up: float = 0.0

    def switches(self, rng, means, scoring):
        """Return the steps at which the monitor switches, given y's mean at each.

        A selector monitors just so, once its race on the earlier rows is decided.
        """
        y = self.noise(rng, BEFORE + len(means)) + np.r_[np.zeros(BEFORE), means]
        forecasts = np.tile([[0.5], [-0.5]], len(means))
        forecasts[1, 5] += self.blow_up
        comparison = Comparison.of_folds(
            "QP", resolve(scoring), DecisionOptions(), None, 1, Schedule.of_rows(1)
        )
        comparison.monitor = Monitor([0, 1], LEVEL, overlap=1, dependence=True)
        origins = np.arange(BEFORE - 1, len(y) - 1)
        outcomes = comparison.outcomes(y[:, None], pd.RangeIndex(len(y)), origins)
        comparison.advance(outcomes, forecasts[..., None, None])
        return np.array([switch.step for switch in comparison.monitor.switches])


CASES = {
    "normal": Case(),
    "AR(1) errors with rho 0.5": Case(autoregressive),
    "a past crisis": Case(past_crisis),
    "a crisis while monitored": Case(crisis_while_monitored),
    "the rival blows up once": Case(blow_up=1e3),
    "spikes in 1% of the rows": Case(spikes),
}


def mean_run(case, scoring, runs, steps=20_000, seed=0):
    """Return the steps per switch while the two forecasts tie, and the switches."""
    if case.noise is spikes and scoring == "absolute_error":
        return np.nan, 0  # The median is not zero, so the two do not tie.
    rng = np.random.default_rng(seed)
    count = sum(len(case.switches(rng, np.zeros(steps), scoring)) for _ in range(runs))
    return steps * runs / max(count, 1), count


def median_delay(case, scoring, runs, seed=0):
    """Return the delay once, after a tie, the champion is biased by one sigma."""
    rng, delays = np.random.default_rng(seed), []
    for _ in range(runs):
        means = np.r_[np.zeros(CALM), np.full(400, -0.5)]
        switches = case.switches(rng, means, scoring)
        if not (switches <= CALM).any():
            delays.append(switches[0] - CALM if len(switches) else np.inf)
    return np.median(delays)


def switches_to_worse(case, scoring, runs, steps=1500, seed=0):
    """Return the share of runs with a switch, where the rival is the biased one."""
    rng, means = np.random.default_rng(seed), np.full(steps, 0.5)
    return np.mean([len(case.switches(rng, means, scoring)) > 0 for _ in range(runs)])


def main():
    runs = arguments(__doc__, runs=400).runs

    def figures(name_and_score):
        name, scoring = name_and_score
        run, count = mean_run(CASES[name], scoring, max(runs // 8, 1))
        return (
            f"{scoring.replace('_', ' ')}, {name}",
            f"{run:,.0f} ({count:,})" if count else "",
            f"{switches_to_worse(CASES[name], scoring, runs):.2f}",
            f"{median_delay(CASES[name], scoring, runs):g}",
        )

    heading(
        "Data",
        "Steps between false switches (count)",
        "To a worse rival",
        "Median delay",
    )
    for cells in in_parallel(figures, [(n, s) for n in CASES for s in SCORES]):
        row(*cells)


if __name__ == "__main__":
    main()
