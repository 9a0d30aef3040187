"""How much power a crisis, or one blow-up, costs each way of comparing."""

from functools import partial

import numpy as np

from benchmarks.common import arguments, heading, in_parallel, row
from sktime_ssre import compare_forecasts, compare_scores
from sktime_ssre._core.decision.options.groups import DecisionOptions
from sktime_ssre._core.decision.sampling.cell_race import RandomRace
from sktime_ssre._core.decision.sampling.fold_race import FoldRace
from sktime_ssre._core.decision.steps.chunks import Steps

HISTORY, STEPS = 100, 200
POWERS = {"absolute_error": 1, "squared_error": 2}
#: Each event: what it adds to the history, by what it multiplies the errors of four
#: steps, and how far off it puts the worse model at one step.
EVENTS = {
    "calm": (0, 1, 0),
    "a past crisis": (15, 1, 0),
    "a crisis in the window": (0, 15, 0),
    "one blow-up of 30": (0, 1, 30),
    "one blow-up of 1e3": (0, 1, 1e3),
    "one blow-up of 1e9": (0, 1, 1e9),
}
RULES = {
    "Default": {},
    "`tolerance=0.05`": {"tolerance": 0.05},
    "Final test": {"final_test": True},
    "`calibrated`": {"evidence": "calibrated"},
}
CELLS, FOLDS, SERIES = 1000, 12, 100


def draw(rng, event):
    """Return a history, outcomes, and two forecasts; Q has 1.3 times P's error."""
    shock, volatility, blow_up = EVENTS[event]
    past, y = rng.normal(size=HISTORY), rng.normal(size=STEPS)
    past[50:52] += [-shock, shock]
    forecasts = rng.normal(size=(2, STEPS)) * [[np.sqrt(1.3**2 * 1.25 - 1)], [0.5]]
    y[15:19] *= volatility
    forecasts[:, 15:19] *= volatility
    forecasts[0, 5] += blow_up
    return past, y, dict(zip("QP", forecasts, strict=True))


def shares_decided(scoring, event, runs, seed=0):
    """Return how often Q alone is dropped: under each rule, and on scores alone."""
    rng, found = np.random.default_rng(seed), []
    for _ in range(runs):
        past, y, forecasts = draw(rng, event)
        compare = partial(compare_forecasts, y, forecasts, y_train=past)
        results = [compare(scoring=scoring, **options) for options in RULES.values()]
        scores = {name: abs(f - y) ** POWERS[scoring] for name, f in forecasts.items()}
        results.append(compare_scores(scores))
        found.append([result.confidence_set == ["P"] for result in results])
    return np.mean(found, axis=0)


def shares_drawn(scoring, blow_up, runs, seed=0):
    """Return the mean share of the cells, and of the folds, that a search draws.

    The worse model blows up in a cell that is drawn early.
    """
    rng, shares = np.random.default_rng(seed), []
    for _ in range(runs):
        errors = rng.normal(size=(2, FOLDS * SERIES)) * [[1.3], [1]]
        errors[0, 5] += blow_up
        scores, ones = abs(errors) ** POWERS[scoring], np.ones(CELLS)
        by_cell = RandomRace("QP", DecisionOptions(), ones, ones)
        by_cell.advance(Steps(scores[:, :CELLS], ones))
        by_fold = FoldRace("QP", DecisionOptions(), np.ones(FOLDS))
        while not by_fold.finished:
            fold = scores[:, by_fold.n_steps * SERIES :][:, :SERIES]
            by_fold.take_fold(fold.mean(axis=1), fold)
        shares.append([by_cell.n_steps / CELLS, by_fold.n_steps / FOLDS])
    return np.mean(shares, axis=0)


def main():
    runs = arguments(__doc__, runs=400).runs
    heading("Data", *RULES, "Scores alone")
    cases = [(scoring, event) for scoring in POWERS for event in EVENTS]
    found = in_parallel(lambda case: shares_decided(*case, runs), cases)
    for (scoring, event), shares in zip(cases, found, strict=True):
        row(f"{scoring.replace('_', ' ')}, {event}", *(f"{s:.2f}" for s in shares))

    heading("Data", '`order="random"`', '`order="random_folds"`')
    for scoring, event in cases:
        shock, volatility, blow_up = EVENTS[event]
        if (shock, volatility) == (0, 1):
            shares = shares_drawn(scoring, blow_up, runs // 4)
            row(f"{scoring.replace('_', ' ')}, {event}", *(f"{s:.2f}" for s in shares))


if __name__ == "__main__":
    main()
