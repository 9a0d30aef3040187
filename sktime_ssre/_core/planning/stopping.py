"""The distribution of the stopping time, by running the race on simulated scores."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sktime_ssre._core.common import Array, check_count, check_share, is_number
from sktime_ssre._core.decision.options import Options
from sktime_ssre._core.decision.race import Race
from sktime_ssre._core.decision.schedule import Schedule
from sktime_ssre._core.decision.standing import Standing
from sktime_ssre._core.decision.weights import Steps, weigh
from sktime_ssre._core.evidence import RULES
from sktime_ssre._core.results.result import SelectionResult


class _Model(NamedTuple):
    """The steps of a worse and a better candidate, as the rule would meet them."""

    #: Draws the next (2, steps) scores, and their stakes.
    draw: Callable[[np.random.Generator, int], tuple[Array, Array]]
    schedule: Schedule
    root: int | None
    #: The rule's steps in each fold.
    per_fold: int = 1


_CHUNK = 256


@dataclass(frozen=True, eq=False, repr=False)
class StoppingPlan:
    """Simulated stopping times, from `plan_stopping`.

    Attributes
    ----------
    stopping_times : ndarray
        The step at which each run was decided; infinite if it never was.
    n_steps : int
        The length of the window.
    undecided : float
        The chance that the window ends without a decision.
    wrong : float
        The chance of a decision for the worse candidate.
    """

    stopping_times: Array
    n_steps: int
    undecided: float
    wrong: float

    def quantile(self, probability: float) -> float:
        """Return the steps that give some chance of a decision.

        Parameters
        ----------
        probability : float
            The chance, between 0 and 1.

        Returns
        -------
        float
            The number of steps; infinite if that is past the window.
        """
        check_share("probability", probability)
        return float(
            np.quantile(self.stopping_times, probability, method="inverted_cdf")
        )

    def __repr__(self) -> str:
        return (
            f"StoppingPlan(median={self.quantile(0.5):g}, "
            f"undecided={self.undecided:.3g}, wrong={self.wrong:.3g}, "
            f"n_steps={self.n_steps})"
        )


def plan_stopping(
    pilot: SelectionResult | None = None,
    *,
    n_steps: int,
    effect: float | None = None,
    stake: float = 3.0,
    n_runs: int = 1000,
    random_state: Any = None,
    **options: Any,
) -> StoppingPlan:
    """Simulate how long a new test of two candidates would take.

    Parameters
    ----------
    pilot : SelectionResult, optional
        An earlier comparison. The scores of its runner-up and winner are resampled in
        blocks, with its stakes and options. Its lead is taken as true, which flatters
        a short pilot, above all one that stopped early; run it with
        ``stop_early=False``.
    n_steps : int
        The length of the planned window, in folds like the pilot's.
    effect : float, optional
        Instead of a pilot: the mean of normal score differences whose standard
        deviation is 1.
    stake : float, default=3.0
        With `effect`, the stake in the same units. It is near 1.2 for absolute error
        and near 3 for squared error.
    n_runs : int, default=1000
        The number of simulated tests.
    random_state : int or numpy.random.Generator, optional
        Seeds the simulation.
    **options
        The decision options, listed below. With a pilot, the defaults are its own.

    Returns
    -------
    StoppingPlan
        The stopping times, and the chances of no decision and of a wrong one.

    Other Parameters
    ----------------
    evidence : str, default="guarded"
        The rule that turns score differences into e-values. "calibrated" decides less
        often, but also protects a candidate that is no worse only on running average.
        "score_ratio" and "rank_average" are the paper's, whose validity depends on the
        units of y.
    omega : float, sequence of float or "auto", optional
        The learning rates of the paper's rules: by default 1 for "score_ratio" and
        (1/4, 1/2, 1) for "rank_average". With "auto", the first 20 steps set them and
        carry no bet.
    beta : float or pair of float, default=0.1
        The risk; or those of wrongly choosing the worse and the better candidate.
    min_steps : int, default=1
        No decision is made before this step. The risk covers only a candidate that is
        no worse at each step, so on seasonal data set this to a whole season.
    tolerance : float, default=0.0
        Drop a candidate once it is shown not to beat the others by this share of the
        score, so that near ties end.
    simultaneous : bool, default=False
        Make the risk cover all tied-best candidates at once, not each alone.
    dependence : {"auto", "none"}, default="auto"
        Whether to hold the evidence back when score differences are autocorrelated.

    See Also
    --------
    markov_window : A loose bound on the window, in closed form.

    Examples
    --------
    >>> from sktime_ssre.planning import plan_stopping
    >>> plan = plan_stopping(effect=0.5, n_steps=200, n_runs=200, random_state=0)
    >>> plan.undecided < 0.05, 20 < plan.quantile(0.5) < 40
    (True, True)
    """
    check_count("n_steps", n_steps)
    check_count("n_runs", n_runs)
    if (pilot is None) == (effect is None):
        raise ValueError("Pass either a pilot or an effect.")
    for unused in {"benchmark", "support", "stop_early"} & options.keys():
        raise ValueError(f"{unused} has no place in a plan; leave it out.")
    if pilot is None:
        chosen = Options.from_keywords(options)
        model = _assumed(effect, stake, chosen)
    elif isinstance(pilot, SelectionResult):
        standing = pilot._standing
        if standing.shared is not None:
            raise ValueError(
                "A plan needs a pilot in which no candidate lacks forecasts."
            )
        if standing.draws:
            raise ValueError('A plan is for a test in time order. Use order="time".')
        pair = standing.pair()
        own: dict[str, Any] = {
            **standing.options.by_name(),
            "benchmark": None,
            "stop_early": True,
        }
        own["beta"] = own["beta"] if pair[0] < pair[1] else own["beta"][::-1]
        chosen = Options.from_keywords({**own, **options})
        model = _resampled(standing, pair, chosen)
    else:
        raise TypeError("pilot must be a SelectionResult, such as selector.result_.")

    generator = np.random.default_rng(random_state)
    times, wrong, n = np.full(n_runs, np.inf), 0, n_steps * model.per_fold
    chosen = replace(chosen, min_steps=chosen.min_steps * model.per_fold)
    for run in range(n_runs):
        race = Race(["worse", "better"], chosen, model.schedule, model.root)
        while race.n_steps < n and not race.finished:
            scores, stakes = model.draw(generator, min(_CHUNK, n - race.n_steps))
            race.advance(Steps(scores, np.ones(scores.shape[1]), stakes))
        if race.finished:
            times[run] = -(-race.n_steps // model.per_fold)
            wrong += int(race.racing[0] == 0)
    return StoppingPlan(times, n_steps, float(np.isinf(times).mean()), wrong / n_runs)


def _assumed(effect: Any, stake: Any, options: Options) -> _Model:
    if not (
        is_number(effect) and is_number(stake) and 0 <= effect < np.inf > stake > 0
    ):
        raise ValueError(
            f"effect must be at least 0 and stake positive; got {effect!r} and "
            f"{stake!r}."
        )
    if options.tolerance:
        raise ValueError("A tolerance is a share of the scores, so it needs a pilot.")

    def draw(rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        scores = np.stack([rng.normal(effect, 1, size), np.zeros(size)])
        return scores, np.full((2, size), stake)

    return _Model(draw, Schedule.of_rows(1), None)


def _resampled(standing: Standing, pair: tuple[int, int], options: Options) -> _Model:
    """Return a circular block bootstrap of a pair's weighted scores."""
    shared, schedule = standing.differences(*pair).steps, standing.schedule
    by_time = RULES[options.evidence].by_target_time
    if len(shared) < 10:
        raise ValueError(
            f"The pilot has {len(shared)} steps, too few to plan from. Run it on at "
            "least 10, with stop_early=False."
        )
    scores = weigh(standing.scores[:, pair].T, standing.weights)[:, : shared[-1] + 1]
    overlap, per_fold = schedule.overlap, 1
    if by_time and len(schedule.horizons) > 1:
        if len(standing.time_scores) == 0:
            raise ValueError(
                f'A plan for evidence="{options.evidence}" needs the scores by target '
                "time, which only a pilot under that rule keeps. Run the pilot with it."
            )
        scores = standing.time_scores[:, pair].T
        scores = scores[:, ~np.isnan(scores).any(axis=0)]
        overlap = math.ceil(schedule.target_overlap)
        per_fold = round(schedule.times_per_fold)
    n = scores.shape[1]
    block = max(round(n ** (1 / 3)), 2 * overlap)
    usual = np.array([[standing.stake(*pair)], [standing.stake(*pair[::-1])]])

    def draw(rng: np.random.Generator, size: int) -> tuple[Array, Array]:
        starts = rng.integers(n, size=size // block + 1)
        drawn = scores[:, (starts[:, None] + np.arange(block)).ravel()[:size] % n]
        # That rule's usual stake is a mean, and a large difference had a larger one.
        least = np.abs(drawn[0] - drawn[1]) if by_time else np.zeros(size)
        return drawn, np.maximum(usual, least)

    return _Model(
        draw, schedule._replace(horizons=(), step=None), standing.root, per_fold
    )
