"""The errors that a selection keeps of its last folds, for intervals="backtest"."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sktime_ssre._core.backtest.data.folds import Folds
from sktime_ssre._core.backtest.data.pools import Dataset
from sktime_ssre._core.backtest.running.dispatch import Dispatcher
from sktime_ssre._core.backtest.running.requests import POINT
from sktime_ssre._core.backtest.workers import Workers
from sktime_ssre._core.common import Array, short_cause
from sktime_ssre._core.selection.parameters import CheckedParameters
from sktime_ssre._core.selection.rows import given_weights, scored_series

TOO_FEW_FOLDS = (
    'intervals="backtest" needs errors in at least two folds. Give cv more folds, '
    "or allow more data or time."
)


class CandidateErrors(NamedTuple):
    """What is known of one candidate in each fold of the window."""

    #: Outcomes less forecasts, (n_folds, n_horizons, n_series, n_variables), or NaN.
    errors: Array
    #: Its raced score, (n_folds,); NaN where it did not race.
    scores: Array
    #: Whether it has been run on the fold, (n_folds,).
    is_run: Array


@dataclass(eq=False)
class ErrorWindow:
    """The last folds of a selection, of which there are always as many as at first."""

    #: All the folds so far, in the rows of the data. They say which come next.
    folds: Folds
    keys: list[Hashable]
    #: Each series' origin in its own rows, (n_folds, n_series); -1 if it has none.
    origins: Array
    #: What each fold weighs in a mean of the raced scores, (n_folds,).
    sizes: Array
    by_candidate: dict[int, CandidateErrors] = field(default_factory=dict)
    #: Why the winner has no errors in some fold of the latest call. It is not saved.
    fault: str | None = None

    @classmethod
    def blank(cls, folds: Folds, keys: list[Hashable], n_folds: int) -> ErrorWindow:
        """Return a window without errors."""
        return cls(folds, keys, np.full((n_folds, len(keys)), -1), np.zeros(n_folds))

    @property
    def first_fold(self) -> int:
        """The number among `folds` of the window's first."""
        return len(self.folds) - len(self.sizes)

    def of(self, candidate: int, n_variables: int) -> CandidateErrors:
        """Return a candidate's entry, which is blank if it is new."""
        if candidate not in self.by_candidate:
            n_folds, n_series = self.origins.shape
            shape = n_folds, len(self.folds.horizons), n_series, n_variables
            self.by_candidate[candidate] = CandidateErrors(
                np.full(shape, np.nan),
                np.full(n_folds, np.nan),
                np.zeros(n_folds, bool),
            )
        return self.by_candidate[candidate]

    def errors_of(self, weights: Mapping[int, float]) -> Array:
        """Return the errors of some candidates' weighted mean."""
        terms = (weight * self.by_candidate[i].errors for i, weight in weights.items())
        return np.asarray(sum(terms))

    def moved_on(
        self, old: Dataset, data: Dataset, folds: Folds, is_revised: bool
    ) -> ErrorWindow:
        """Return the window after new data, which may bring new folds and series.

        It is the same object only if the intervals are sure to be the same. A fold that
        has seen a value that is now revised has to be run again.
        """
        n_new = len(folds) - len(self.folds)
        is_whole = all(own.is_run.all() for own in self.by_candidate.values())
        if is_whole and not (n_new or is_revised) and data.keys == self.keys:
            return self
        window = ErrorWindow.blank(folds, data.keys, len(self.sizes))
        new_places = {key: place for place, key in enumerate(data.keys)}
        places = [new_places[key] for key in self.keys]
        kept = slice(max(len(self.sizes) - n_new, 0))
        window.origins[kept, places] = self.origins[n_new:]
        window.sizes[kept] = self.sizes[n_new:]
        for candidate, own in self.by_candidate.items():
            new = window.of(candidate, len(data.variables))
            new.errors[kept, :, places] = own.errors[n_new:]
            new.scores[kept], new.is_run[kept] = own.scores[n_new:], own.is_run[n_new:]
        if is_revised:
            last_targets = folds.origins[-len(self.sizes) :] + folds.horizons[-1]
            n_stale = (last_targets >= _first_change(old, data, places)).sum()
            for own in window.by_candidate.values():
                own.is_run[len(self.sizes) - n_stale :] = False
                own.errors[len(self.sizes) - n_stale :] = np.nan
        return window

    def add(
        self,
        setup: CheckedParameters,
        data: Dataset,
        key: Hashable,
        candidate: int,
        numbers: Array,
        forecasts: Array,
    ) -> None:
        """Take a candidate's (n_folds, n_parts, n_values) forecasts of some folds."""
        is_kept = numbers >= self.first_fold
        folds = self.folds.take(numbers[is_kept])
        rows = numbers[is_kept] - self.first_fold
        own = self.of(candidate, len(data.variables))
        shape = len(folds), *own.errors.shape[1:]
        points = setup.request.pick(forecasts, POINT)[is_kept].reshape(shape)
        errors = (
            data.values[folds.origins[:, None] + folds.horizons].reshape(shape) - points
        )
        is_scored = scored_series(data, folds)
        counts = is_scored[:, None] & (given_weights(setup, data, folds, key) != 0)
        own.errors[rows] = np.where(
            counts[..., None] & np.isfinite(errors), errors, np.nan
        )
        own.is_run[rows] = True
        origins = np.where(is_scored, folds.origins[:, None] - data.first_rows, -1)
        self.origins[rows] = np.maximum(self.origins[rows], origins)

    def add_scores(
        self, candidate: int, numbers: Array, scores: Array, sizes: Array
    ) -> None:
        """Take the raced scores of folds that have been added, and their weights."""
        is_kept = numbers >= self.first_fold
        rows = numbers[is_kept] - self.first_fold
        self.by_candidate[candidate].scores[rows] = scores[is_kept]
        self.sizes[rows] = sizes[is_kept]

    def completed(
        self,
        setup: CheckedParameters,
        data: Dataset,
        key: Hashable,
        in_use: Collection[int],
        workers: Workers,
    ) -> ErrorWindow:
        """Run the candidates in use on the folds that they lack, while there is time.

        Of the others, only those are kept that could have been chosen in their place.
        """
        window, n_variables = self, len(data.variables)
        for candidate in in_use:
            own = self.by_candidate.get(candidate)
            if own is None or not own.is_run.all():
                window = window._copy() if window is self else window
                lacking = self.first_fold + np.flatnonzero(
                    ~window.of(candidate, n_variables).is_run
                )
                window._run(setup, data, key, candidate, lacking[lacking >= 0], workers)
        is_run = np.any([window.by_candidate[each].is_run for each in in_use], axis=0)
        needed = {
            candidate: own
            for candidate, own in window.by_candidate.items()
            if candidate in in_use or own.is_run[is_run].all()
        }
        is_same = len(needed) == len(window.by_candidate)
        return window if is_same else replace(window, by_candidate=needed)

    def _copy(self) -> ErrorWindow:
        by_candidate = {
            candidate: CandidateErrors(*map(np.copy, own))
            for candidate, own in self.by_candidate.items()
        }
        origins = self.origins.copy()
        return replace(self, origins=origins, by_candidate=by_candidate, fault=None)

    def _run(
        self,
        setup: CheckedParameters,
        data: Dataset,
        key: Hashable,
        candidate: int,
        lacking: Array,
        workers: Workers,
    ) -> None:
        """Forecast some folds as a full backtest would, which may share its fits."""
        every = setup.policy.refit_every
        numbers = np.unique((lacking - lacking % every)[:, None] + np.arange(every))
        if setup.policy.strategy == "no-update_params":
            numbers = np.union1d([0], lacking)
        numbers = numbers[numbers <= lacking.max(initial=-1)]
        task = setup.task(data, self.folds.take(numbers), setup.deadline.is_never)
        dispatcher, runners = Dispatcher(task), setup.runners(self.folds.horizons)
        while (done := runners[candidate].next_fold) < len(numbers):
            if setup.deadline.has_passed():
                self.fault = "time_limit has passed"
                return
            dispatcher.forecast_more(runners, [candidate], workers)
            runner = runners[candidate]
            if runner.failure is not None:
                self.fault = f"it failed with {short_cause(runner.failure)}"
                blocks = [*runner.blocks, task.blank_forecast()]
                runner.restart_at(runner.next_fold + 1)
            else:
                blocks, runner.blocks = runner.blocks, []
            for block in blocks:
                own = numbers[done : done + len(block)]
                is_new = np.isin(own, lacking)
                self.add(setup, data, key, candidate, own[is_new], block[is_new])
                done += len(block)


def _first_change(old: Dataset, data: Dataset, places: list[int]) -> int:
    """Return the first row at which some old series, now at `places`, has changed."""
    shape = len(old.index), -1, len(old.variables)
    before, now = (
        old.values.reshape(shape),
        data.values[: len(old.index)].reshape(shape),
    )
    is_same = (before == now[:, places]) | (np.isnan(before) & np.isnan(now[:, places]))
    is_same[np.arange(len(before))[:, None] > old.last_rows] = True
    return int(np.append(is_same.all(axis=(1, 2)), False).argmin())
