"""One selection: candidates walked through the folds of one dataset."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sktime_ssre._backtest import folds as folding
from sktime_ssre._backtest.datasets import Dataset, Pool
from sktime_ssre._backtest.models import uses
from sktime_ssre._backtest.runner import Runner, Task
from sktime_ssre._backtest.winner import Winner
from sktime_ssre._common import Array
from sktime_ssre._comparison.inputs import check_weights
from sktime_ssre._comparison.judge import Judge, UnscorableForecast
from sktime_ssre._comparison.race import Race
from sktime_ssre._comparison.standing import Standing
from sktime_ssre._comparison.watch import Watch
from sktime_ssre._comparison.windows import known_at, overlap_of, targets
from sktime_ssre._data import as_floats, show
from sktime_ssre._forecasters.own_metric import OwnMetric
from sktime_ssre._forecasters.setup import Setup
from sktime_ssre._forecasters.workers import Workers


class CandidateError(RuntimeError, ValueError):
    """A candidate raised an error, or gave a forecast that has no score."""


class Contest:
    """The race, the watch after it, and the winner, for one series or one pool."""

    def __init__(self, setup: Setup, data: Dataset, horizons: Array, key: Any = None):
        self.data, self.key = data, key
        if setup.cv is None:
            self.folds = folding.expanding(len(data.index), setup.test_size, horizons)
        else:
            self.folds = folding.from_splitter(setup.cv, data.index)
        folds, n_variables = self.folds, len(data.variables)
        if isinstance(data, Pool):
            data.least = max((folds.origins[0] + 1 - folds.starts[0]) // 2, 1)
        train = data.values[: folds.origins[0] + 1]
        weights = setup.metric.variable_weights(train, n_variables)
        longest = int(folds.horizons[-1])
        overlap = max(overlap_of(folds.origins, longest), -(-longest // folds.step))
        self.judge = Judge(
            setup.metric.score, setup.options, np.tile(weights, len(folds.horizons))
        )
        self.race = Race(setup.names, setup.options, overlap)
        self.runners = [
            Runner(each, data.index, folds.horizons) for each in setup.forecasters
        ]
        self.own_metric = OwnMetric(len(setup.names))
        self.watch: Watch | None = None
        #: The fold at which the watch began.
        self.watched_from = 0
        self.winner: Winner | None = None
        self.best = 0

    def start(self, setup: Setup, fh: Any, workers: Workers) -> None:
        """Run the race on the data given to `fit`, and fit the winner."""
        if setup.options.omega == "auto":
            self._tune_omega(setup, workers)
        self._walk(setup, self.race, 0, workers)
        self._crown(setup, fh, follow=None)

    def extend(
        self,
        setup: Setup,
        data: Dataset,
        revised: bool,
        fh: Any,
        workers: Workers,
        parameters: bool,
        go_on: bool,
    ) -> None:
        """Take new data. `go_on` lets the race or the watch continue on them."""
        n_old = len(self.folds)
        if isinstance(data, Pool) and isinstance(self.data, Pool):
            data.least = self.data.least
        self.folds = self.folds.continued(len(self.data.index), len(data.index))
        self.data = data
        if revised:
            for runner in self.runners:
                runner.model = None
        if go_on:
            if self.watch is None and not (
                setup.monitor and self.standing(setup).decided
            ):
                self._walk(setup, self.race, 0, workers)
            if self.watch is None and setup.monitor:
                self._begin_watch(setup, max(n_old, self.race.n_steps))
            if self.watch is not None:
                self._walk(setup, self.watch, self.watched_from, workers)
        self._crown(setup, fh, follow=None if revised else parameters)

    def standing(self, setup: Setup) -> Standing:
        """Return the race's standing."""
        merit = None
        if setup.by_fold and not setup.options.stop_early:
            merit = self.own_metric.merit(
                setup.metric, self.race, self.data, self.folds
            )
        return Standing(self.race, merit)

    def fitted(self, candidate: int, fh: Any) -> Winner:
        """Return a candidate fitted on all the data."""
        runner = self.runners[candidate]
        return Winner(runner.forecaster, self.data, fh, runner.undated)

    def times(self, horizon: int) -> pd.Index:
        """Return each fold's first (0) or last (-1) target time."""
        rows = self.folds.origins + self.folds.horizons[horizon]
        if rows[-1] - rows[0] + 1 == len(rows):
            return self.data.index[rows[0] : rows[-1] + 1]
        return self.data.index[rows]

    def _walk(
        self, setup: Setup, race: Race | Watch, first: int, workers: Workers
    ) -> None:
        """Feed folds to a race until it ends or they do. Its step 0 is fold `first`."""
        data, folds, begun = self.data, self.folds, first + race.n_steps
        if race.finished or begun == len(folds):
            return
        origins = folds.origins[begun:]
        y = self._outcomes(origins)
        known = None
        if self.judge.needs_history:
            known = known_at(data.values, origins, folds.horizons)
        whole = isinstance(race, Watch) or not setup.options.stop_early
        task = Task(data, folds, setup.request, setup.policy, whole)
        workers.begin(len(origins), "step")
        while not race.finished and (fold := first + race.n_steps) < len(folds):
            ready = self._forecasts(task, race.racing, workers)
            failed = [i for i, forecasts in ready.items() if forecasts is None]
            if failed:
                self._fail(
                    setup, race, failed[0], fold, self.runners[failed[0]].failure
                )
                continue
            rows = slice(fold - begun, fold - begun + min(map(len, ready.values())))
            past = None if known is None else known.rows(rows)
            weights, fault = self._weights(setup, origins[rows]), None
            try:
                self.judge.feed(race, y[rows], ready, past, weights)
            except UnscorableForecast as error:
                fault = error
            used = first + race.n_steps - fold
            workers.advance(used)
            for i, forecasts in ready.items():
                self.runners[i].consume(used)
                if setup.metric.own is not None and race is self.race:
                    self.own_metric.keep(i, forecasts[:used])
            if fault is not None:
                self._fail(setup, race, fault.candidate, fold + used, fault.reason)
        for i, runner in enumerate(self.runners):
            if race.finished or i not in race.racing:
                runner.seek(len(folds))

    def _forecasts(self, task: Task, racing: Array, workers: Workers) -> dict[int, Any]:
        """Return the next forecasts of each racing candidate; None if it has failed."""
        runners = {int(i): self.runners[i] for i in racing}
        idle = [i for i, r in runners.items() if r.ready is None and r.failure is None]
        filled = workers.map(Runner.fill, [(runners[i], task) for i in idle])
        for i, runner in zip(idle, filled, strict=True):
            self.runners[i] = runners[i] = runner
        return {i: runner.ready for i, runner in runners.items()}

    def _outcomes(self, origins: Array) -> Array:
        data, horizons = self.data, self.folds.horizons
        rows = np.unique(origins[:, None] + horizons)
        self.judge.check_outcomes(data.values[rows], data.index[rows].__getitem__)
        taking_part = np.tile(data.taking_part(origins, horizons[-1]), len(horizons))
        return np.where(taking_part, targets(data.values, origins, horizons), np.nan)

    def _weights(self, setup: Setup, origins: Array) -> Array:
        weights, data = setup.weights, self.data
        if weights is None:
            return np.ones(len(origins))
        times = data.index[origins + self.folds.horizons[0]]
        if callable(weights):
            pasts = (data.rows(0, o, data.members(o, 0))[0] for o in origins)
            values = [
                weights(past, time) for past, time in zip(pasts, times, strict=True)
            ]
            return check_weights(
                as_floats(values, "weights").reshape(len(times)), times
            )
        if weights.index.nlevels > 1 and self.key is not None:
            weights = weights.loc[self.key]
        lacking = times[~times.isin(weights.index)]
        if len(lacking):
            raise ValueError(
                f"weights has no value for {show(lacking[0])}. It needs one for each "
                "target time, those of later updates too; or pass a function."
            )
        return check_weights(as_floats(weights.loc[times], "weights"), times)

    def _fail(
        self,
        setup: Setup,
        race: Race | Watch,
        candidate: int,
        fold: int | None,
        cause: Any,
    ) -> None:
        """Raise or withdraw. A fold of None is the final fit, on all the data."""
        when, end = "when fitted on all of y", len(self.data.index)
        if fold is not None:
            when, end = (
                f"to forecast {show(self.times(0)[fold])}",
                self.folds.origins[fold] + 1,
            )
        error = cause if isinstance(cause, Exception) else None
        detail = cause if error is None else f"{type(error).__name__}: {error}"
        reason = f"failed {when}: {detail.strip().rstrip('.')}."
        gap = self.data.first_gap(end)
        if gap is not None:
            able = uses(setup.forecasters[candidate], "capability:missing_values")
            reason += (
                f" y has no value at {show(gap)}"
                f"{'' if able else ', which it cannot handle'}"
                "; put sktime's Imputer in front of it, as in Imputer() * forecaster."
            )
        name, others = (
            setup.names[candidate],
            set(range(len(setup.names))) - {candidate},
        )
        others -= {*self.race.failures, *race.failures}
        if setup.error_score is None:
            raise CandidateError(
                f"Candidate {name!r} {reason} Fix or remove it, or set "
                "error_score=np.nan to withdraw candidates that fail."
            ) from error
        if not others:
            raise CandidateError(
                f"Every candidate failed. The last, {name!r}, {reason}"
            ) from error
        race.withdraw(candidate, reason)

    def _begin_watch(self, setup: Setup, fold: int) -> None:
        standing = self.standing(setup)
        if standing.decided and setup.monitor is not None:
            ranking = [i for i in standing.order if i not in standing.failures]
            tempered = setup.options.dependence == "auto"
            self.watch = Watch(ranking, setup.monitor, self.race.overlap, tempered)
            self.watched_from = fold
            for runner in self.runners:
                runner.seek(fold)

    def _crown(self, setup: Setup, fh: Any, follow: bool | None) -> None:
        """Bring the best candidate that can be fitted up to the end of the data.

        `follow` is `update_params` if the last winner may be updated, else None.
        """
        while True:
            last, watch = self.best, self.watch
            self.best = self.standing(setup).best if watch is None else watch.champion
            if not setup.fit_winner:
                return
            try:
                same = self.winner if self.best == last else None
                if follow is None or not (
                    same and same.follow(self.data, setup.policy, follow)
                ):
                    self.winner = self.fitted(self.best, fh)
                return
            except Exception as error:
                self.winner = None
                self._fail(setup, watch or self.race, self.best, None, error)

    def _tune_omega(self, setup: Setup, workers: Workers) -> None:
        """Set omega from a backtest inside the first training window."""
        options = replace(setup.options, omega=None, stop_early=False)
        pilot_setup = replace(
            setup, options=options, cv=None, test_size=0.5, weights=None
        )
        try:
            past = self.data.head(int(self.folds.origins[0]) + 1)
            pilot = Contest(pilot_setup, past, self.folds.horizons)
            pilot._walk(
                pilot_setup, pilot.race, 0, Workers(workers.backend, workers.params)
            )
        except ValueError as error:
            raise ValueError(
                'omega="auto" runs a pilot on the second half of the first training '
                f"window, and that failed. Lengthen the window, or give omega. {error}"
            ) from error
        self.race.tune(pilot.race.scores.view())
        for runner, trial in zip(self.runners, pilot.runners, strict=True):
            runner.n_fits += trial.n_fits
