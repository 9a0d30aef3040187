"""The errors that a selection keeps of its last folds, for intervals="backtest"."""

from __future__ import annotations

from collections.abc import Collection, Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from sktime_ssre._core.backtest.data.folds import Folds, folds_of
from sktime_ssre._core.backtest.data.pools import Dataset
from sktime_ssre._core.backtest.running.dispatch import Dispatcher
from sktime_ssre._core.backtest.running.requests import POINT
from sktime_ssre._core.backtest.workers import Workers
from sktime_ssre._core.common import Array, short_cause
from sktime_ssre._core.selection.parameters import CheckedParameters, FitCall
from sktime_ssre._core.selection.rows import given_weights, scored_series

TOO_FEW_FOLDS = (
    'intervals="backtest" needs errors in at least two folds. Give cv more folds, '
    "or allow more data or time."
)
#: A window that began shorter than this grows as a fresh fit's would, up to this.
_ENOUGH_FOLDS = 20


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
    """The last folds of a selection. As a new one comes in, the oldest leaves."""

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
    #: The numbers of the folds whose data the latest call has changed.
    stale: range = range(0)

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
        self, call: FitCall, old: Dataset, data: Dataset, folds: Folds
    ) -> ErrorWindow:
        """Return the window after new data, which may bring new folds and series.

        It is the same object only if its errors are sure to be the same.
        """
        new_places = {key: place for place, key in enumerate(data.keys)}
        places = [new_places[key] for key in self.keys]
        last_targets = self.folds.origins + folds.horizons[-1]
        first_stale = last_targets.searchsorted(_first_change(call, old, data, places))
        stale = range(first_stale, len(self.folds))
        n_old, n_new = len(self.sizes), len(folds) - len(self.folds)
        is_whole = all(own.is_run.all() for own in self.by_candidate.values())
        if is_whole and not (n_new or stale) and data.keys == self.keys:
            return self

        n_folds = n_old
        if n_new and n_old < _ENOUGH_FOLDS:
            options = call.setup.options
            with suppress(ValueError):  # A splitter may suit only the first data.
                fresh = folds_of(
                    data.index, options.cv, options.test_size, folds.horizons
                )
                n_folds = max(n_old, min(len(fresh), n_old + n_new, _ENOUGH_FOLDS))
        window = replace(ErrorWindow.blank(folds, data.keys, n_folds), stale=stale)
        kept = slice(max(n_folds - n_new, 0))
        staying = slice(n_old + n_new - n_folds, None)
        window.origins[kept, places] = self.origins[staying]
        window.sizes[kept] = self.sizes[staying]
        for candidate, own in self.by_candidate.items():
            new = window.of(candidate, len(data.variables))
            new.errors[kept, :, places] = own.errors[staying]
            new.scores[kept], new.is_run[kept] = (
                own.scores[staying],
                own.is_run[staying],
            )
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
        y = data.values[folds.origins[:, None] + folds.horizons]
        errors = y.reshape(shape) - points
        is_scored = scored_series(data, folds)
        counts = is_scored[:, None] & (given_weights(setup, data, folds, key) != 0)
        counts = counts[..., None] & np.isfinite(errors)
        own.errors[rows] = np.where(counts, errors, np.nan)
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
        All are run again on the `stale` folds, and keep their old errors until then.
        """
        window, n_variables = self, len(data.variables)
        numbers = np.arange(self.first_fold, len(self.folds))
        whole = [each for each, own in self.by_candidate.items() if own.is_run.all()]
        for candidate in dict.fromkeys([*in_use, *whole]):
            if self.stale or candidate not in whole:
                window = window._copy() if window is self else window
                is_due = ~window.of(candidate, n_variables).is_run
                is_due |= np.isin(numbers, self.stale)
                lacking = numbers[is_due & (numbers >= 0)]
                window._run(setup, data, key, candidate, lacking, workers)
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
        return ErrorWindow(self.folds, self.keys, origins, self.sizes, by_candidate)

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


def _first_change(call: FitCall, old: Dataset, data: Dataset, places: list[int]) -> int:
    """Return the first row that an old series has revised, or has only now brought.

    The old series are now at `places`.
    """
    has_grown = data.last_rows[places] > old.last_rows
    first_row = (old.last_rows[has_grown] + 1).min(initial=len(old.index))
    for key, start in zip(old.keys, old.first_rows.tolist(), strict=True):
        if key in call.revised:
            n_kept = data.series[key].n_rows_kept_from(old.series[key])
            first_row = min(first_row, start + n_kept)
    return first_row
