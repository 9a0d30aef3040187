"""Draws whole folds in random order: those that time order would walk."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from sktime_ssre._core.backtest.data.folds import Folds
from sktime_ssre._core.backtest.data.pools import Dataset, Pool
from sktime_ssre._core.backtest.running.dispatch import Dispatcher
from sktime_ssre._core.backtest.running.jobs import FoldsOfOneFit, Jobs
from sktime_ssre._core.backtest.workers import Workers
from sktime_ssre._core.common import Array, ratio
from sktime_ssre._core.decision.outcome.labelled import LabelledStanding
from sktime_ssre._core.decision.sampling import fold_race
from sktime_ssre._core.decision.steps.schedule import Schedule
from sktime_ssre._core.decision.steps.scorer import UnscorableForecast
from sktime_ssre._core.selection import membership
from sktime_ssre._core.selection.failures import fold_failure
from sktime_ssre._core.selection.parameters import CheckedParameters
from sktime_ssre._core.selection.rows import CellRows
from sktime_ssre._core.selection.sampler import Sampler

#: With fewer series than this, it is no surprise that one holds most of the score.
_FEWEST_FOR_A_WARNING = 5


class FoldSampler(Sampler):
    """The sampler of order="random_folds". It has the parameters of `CellSampler`."""

    race: fold_race.FoldRace
    guarantee = "measured"
    unit = "fold"

    def __init__(
        self, setup: CheckedParameters, key: Hashable, data: Dataset, horizons: Array
    ) -> None:
        self.data = data
        self.places_in_data = np.arange(len(data.keys))
        self.folds = folds = membership.first_folds(setup, data, horizons)
        cells = CellRows.of_folds(setup, data, folds, key)
        super().__init__(setup, cells, *membership.scaling(setup.metric, data, folds))
        self.schedule = Schedule.of_folds(folds.origins, folds.horizons, folds.stride)

        # A fold of all the series that are ever scored together weighs 1.
        totals = np.bincount(cells.folds, self.weights, len(folds))
        totals = totals / np.bincount(cells.folds, self.weights > 0).max(initial=1)
        generator = np.random.default_rng(setup.options.random_state)
        #: The folds in the order of their draws.
        self.order = generator.permutation(np.flatnonzero(totals))
        self.draws = [
            np.flatnonzero((cells.folds == fold) & (self.weights > 0))
            for fold in self.order
        ]
        self.race = fold_race.FoldRace(setup.names, setup.decision, totals[self.order])
        is_pool = isinstance(data, Pool)
        self.jobs = Jobs(setup.runners(folds.horizons), folds, setup.policy, is_pool)
        self._dispatcher = Dispatcher(setup.task(data, folds, whole=True))
        #: For each draw so far, each series' mean share in the candidates' scores.
        self._shares: list[pd.Series] = []

    def labelled_standing(self) -> LabelledStanding:
        """Return the standing of the finished race, with its labels."""
        too_few = None
        may_stop = self.race.options.stop_early and self.draws
        if may_stop and self.race.first_drop >= len(self.order):
            too_few = (
                "There are too few series and folds for the rule, so nobody was "
                f"dropped. It needs {fold_race.FEW_SERIES} series and 2 folds, or else "
                f"{fold_race.FOLDS_FOR_FEW_SERIES + 1} folds."
            )
        of_pool = membership.notes_on_pool(self.setup.metric, self.data, self.folds)
        return super().labelled_standing().with_notes(too_few, *of_pool)

    def warning(self) -> str | None:
        """Say so if one series holds most of the score, which misleads a sample."""
        if not self.draws:
            return None
        shares = pd.concat(self._shares[: self.race.n_steps]).groupby(level=0).sum()
        if len(shares) < _FEWEST_FOR_A_WARNING or not shares.max() > shares.sum() / 2:
            return None
        return (
            f"Series {self.cells.keys[shares.idxmax()]!r} holds "
            f"{shares.max() / shares.sum():.0%} of the scores on the drawn folds, "
            "so it decides nearly alone, and a sample of folds may pick another winner "
            "than the full backtest. Check its values and its scale, or pass "
            "stop_early=False."
        )

    def fallback_cells(self, candidate: int, n_drawn: int) -> list[tuple[int, int]]:
        """Return each (fold, series) in a candidate's draws that fell back."""
        drawn = np.concatenate([np.zeros(0, dtype=int), *self.draws[:n_drawn]])
        own = set(
            zip(self.cells.folds[drawn], self.cells.series_places[drawn], strict=True)
        )
        cells = self.jobs.work_logs[candidate].fallback_cells
        return [cell for cell in cells if cell in own]

    def n_full_fits(self) -> int:
        """Return the number of fits that the full backtest would make."""
        return self.jobs.n_full_fits([[len(self.folds)]] * len(self.setup.names))

    def _locate(self, draw: int, candidate: int) -> tuple[FoldsOfOneFit, int]:
        fold = int(self.order[draw])
        return self.jobs.job_for(candidate, None, fold, len(self.folds)), fold

    def _run(self, jobs: list[FoldsOfOneFit], workers: Workers) -> None:
        self.jobs.run(jobs, None, self._dispatcher, workers)

    def _folds_in(self, data: Dataset) -> tuple[Folds, Array]:
        numbers = self.cells.folds
        return self.folds.between(0, numbers.max() + 1), numbers - numbers.min()

    def _advance(self, draw: int, values: Array, weights: Array) -> None:
        by_series = values * weights / weights.mean()
        sizes = np.abs(by_series)
        shares = np.nan_to_num(ratio(sizes, sizes.sum(axis=1, keepdims=True)))
        places = self._series_of(draw)[: len(weights)]
        weighted = shares.mean(axis=0) * self.race.weights[draw]
        self._shares[draw:] = [pd.Series(weighted, places)]
        self.race.take_fold(by_series.mean(axis=1), by_series)

    def _failure(self, draw: int, fault: UnscorableForecast) -> str:
        job, _ = self._locate(draw, fault.candidate)
        place = self.jobs.results[job].failed_series
        if fault.place is not None:
            place = self._series_of(draw)[fault.place[0]]
        fold = self.folds.take(self.order[[draw]])
        failed, log = set(self.race.failures), self.jobs.work_logs[fault.candidate]
        return fold_failure(self.setup, fault, self.data, fold, place, failed, log)

    def _target_labels(self, n_drawn: int, horizon: int) -> pd.Index:
        origins = self.folds.origins[self.order[:n_drawn]]
        return self.data.index[origins + self.folds.horizons[horizon]]
