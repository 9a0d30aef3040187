"""The distribution of the stopping time, by running the race on simulated scores."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sktime_ssre._core.common import Array, check_count, check_share, is_number, warn
from sktime_ssre._core.decision.options.descriptions import described
from sktime_ssre._core.decision.options.groups import DecisionOptions
from sktime_ssre._core.decision.outcome.standing import Standing
from sktime_ssre._core.decision.series.race import SeriesRace
from sktime_ssre._core.decision.steps.chunks import Steps
from sktime_ssre._core.decision.steps.schedule import Schedule
from sktime_ssre._core.decision.steps.sums import weigh
from sktime_ssre._core.public_names import PublicClass
from sktime_ssre._core.results.result import SelectionResult


class _Model(NamedTuple):
    """The steps of a worse and a better candidate, as the rule would meet them."""

    #: Draws the next (2, steps) scores, and their stakes.
    draw: Callable[[np.random.Generator, int], tuple[Array, Array]]
    schedule: Schedule
    root: int | None
    #: The rule's steps in each fold.
    steps_per_fold: int = 1


#: The most steps that are drawn at once.
_CHUNK = 256
_USUAL_STAKE = 3.0


@dataclass(frozen=True, eq=False, repr=False)
class StoppingPlan(metaclass=PublicClass):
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


@described
def plan_stopping(
    pilot: SelectionResult | None = None,
    *,
    n_steps: int,
    effect: float | None = None,
    stake: float = _USUAL_STAKE,
    n_runs: int = 1000,
    random_state: int | np.random.Generator | None = None,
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
    {evidence}
    {omega}
    beta : float or pair of float, default=0.1
        The risk; or those of wrongly choosing the worse and the better candidate.
    {min_steps}
    {tolerance}
    {simultaneous}
    {dependence}

    Raises
    ------
    ValueError
        If both or neither of a pilot and an effect are given, or if the pilot is too
        short, is in random order or lacks forecasts.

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
    for name in ("benchmark", "support", "stop_early", "final_test"):
        if name in options:
            raise ValueError(f"{name} has no place in a plan; leave it out.")

    if pilot is None:
        assert effect is not None
        decision = DecisionOptions.from_keywords(options)
        model = _normal_model(effect, stake, decision)
    else:
        standing = _standing_of(pilot)
        if stake != _USUAL_STAKE:
            warn("stake has no effect beside a pilot, which has its own. Leave it out.")
        decision = _options_after(standing, options)
        model = _bootstrap_model(standing, decision)

    generator = np.random.default_rng(random_state)
    stopping_times = np.full(n_runs, np.inf)
    n_wrong = 0
    for run in range(n_runs):
        race = _simulated_race(model, decision, n_steps, generator)
        if race.finished:
            stopping_times[run] = math.ceil(race.n_steps / model.steps_per_fold)
            n_wrong += race.names[race.racing[0]] == "worse"
    undecided = float(np.isinf(stopping_times).mean())
    return StoppingPlan(stopping_times, n_steps, undecided, n_wrong / n_runs)


def _simulated_race(
    model: _Model, options: DecisionOptions, n_folds: int, rng: np.random.Generator
) -> SeriesRace:
    """Return a race that has run until it was decided, or through all the folds."""
    n_steps = n_folds * model.steps_per_fold
    options = replace(options, min_steps=options.fewest_steps * model.steps_per_fold)
    race = SeriesRace(["worse", "better"], options, model.schedule, model.root)
    while race.n_steps < n_steps and not race.finished:
        n_new = min(_CHUNK, n_steps - race.n_steps)
        scores, stakes = model.draw(rng, n_new)
        race.advance(Steps(scores, np.ones(n_new), stakes))
    return race


def _standing_of(pilot: object) -> Standing:
    """Return the standing of a pilot that a plan can be made from."""
    if not isinstance(pilot, SelectionResult):
        raise TypeError("pilot must be a SelectionResult, such as selector.result_.")
    standing = pilot._standing
    if standing.shared_differences is not None:
        raise ValueError("A plan needs a pilot in which no candidate lacks forecasts.")
    if standing.draws is not None:
        raise ValueError('A plan is for a test in time order. Use order="time".')
    return standing


def _options_after(pilot: Standing, changes: Mapping[str, object]) -> DecisionOptions:
    """Return a pilot's options for a race of its runner-up and its winner."""
    options = pilot.options.by_name()
    options.update(benchmark=None, stop_early=True, final_test=False)
    if 0 < pilot.wait.n_steps[0] <= pilot.n_steps and pilot.options.waits_for_a_day:
        options["min_steps"] = pilot.fewest_steps  # A new test would wait as long.
    runner_up, winner = pilot.pair()
    if runner_up > winner:
        options["beta"] = pilot.options.beta[::-1]  # In a plan the worse comes first.
    return DecisionOptions.from_keywords({**options, **changes})


def _normal_model(effect: float, stake: float, options: DecisionOptions) -> _Model:
    """Return independent normal score differences, with a constant stake."""
    are_numbers = is_number(effect) and is_number(stake)
    if not (are_numbers and 0 <= effect < np.inf and 0 < stake < np.inf):
        raise ValueError(
            f"effect must be at least 0 and stake positive; got {effect!r} and "
            f"{stake!r}."
        )
    if options.tolerance:
        raise ValueError("A tolerance is a share of the scores, so it needs a pilot.")

    def draw(rng: np.random.Generator, n_steps: int) -> tuple[Array, Array]:
        scores = np.stack([rng.normal(effect, 1, n_steps), np.zeros(n_steps)])
        return scores, np.full((2, n_steps), stake)

    return _Model(draw, Schedule.of_rows(1), root=None)


def _bootstrap_model(pilot: Standing, options: DecisionOptions) -> _Model:
    """Return a circular block bootstrap of the runner-up's and the winner's scores."""
    worse, better = pilot.pair()
    shared_steps = pilot.differences(worse, better).steps
    if len(shared_steps) < 10:
        raise ValueError(
            f"The pilot has {len(shared_steps)} steps, too few to plan from. Run it on "
            "at least 10, with stop_early=False."
        )
    schedule = pilot.schedule
    by_target_time = options.rule_type.by_target_time
    if by_target_time and len(schedule.horizons) > 1:
        if len(pilot.time_scores) == 0:
            raise ValueError(
                f'A plan for evidence="{options.evidence}" needs the scores by target '
                "time, which only a pilot under that rule keeps. Run the pilot with it."
            )
        scores = pilot.time_scores[:, [worse, better]].T
        scores = scores[:, ~np.isnan(scores).any(axis=0)]
        overlap = math.ceil(schedule.target_overlap)
        steps_per_fold = round(schedule.times_per_fold)
    else:
        scores = weigh(pilot.scores[:, [worse, better]].T, pilot.weights)
        scores = scores[:, : shared_steps[-1] + 1]
        overlap, steps_per_fold = schedule.overlap, 1

    n_pilot_steps = scores.shape[1]
    block_size = max(round(n_pilot_steps ** (1 / 3)), 2 * overlap)
    usual_stakes = np.array(
        [[pilot.stake(worse, better)], [pilot.stake(better, worse)]]
    )

    def draw(rng: np.random.Generator, n_steps: int) -> tuple[Array, Array]:
        starts = rng.integers(n_pilot_steps, size=n_steps // block_size + 1)
        steps = (starts[:, None] + np.arange(block_size)).ravel()[:n_steps]
        drawn = scores[:, steps % n_pilot_steps]
        least_stakes = np.zeros(n_steps)
        if by_target_time:
            # That rule's usual stake is a mean. A large difference had a larger one.
            least_stakes = np.abs(drawn[0] - drawn[1])
        return drawn, np.maximum(usual_stakes, least_stakes)

    # The drawn steps are those that the rule bets on, so they are not summed again.
    schedule = schedule._replace(horizons=(), stride=None)
    return _Model(draw, schedule, pilot.root, steps_per_fold)
