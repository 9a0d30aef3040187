"""One selection: candidates walked through the folds of one series or one pool."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sktime_ssre._core.backtest import folds as folding
from sktime_ssre._core.backtest.datasets import Dataset, Pool
from sktime_ssre._core.backtest.folds import Folds
from sktime_ssre._core.backtest.runner import Backtest, Runner
from sktime_ssre._core.backtest.winner import Winner
from sktime_ssre._core.backtest.workers import Shared, Workers
from sktime_ssre._core.common import Array, show
from sktime_ssre._core.decision.comparison import Comparison, overlap_of
from sktime_ssre._core.decision.growing import GrowingArray
from sktime_ssre._core.decision.scorer import UnscorableForecast
from sktime_ssre._core.decision.standing import Standing
from sktime_ssre._core.decision.weights import Sample
from sktime_ssre._core.input.weights import fold_weights
from sktime_ssre._core.selection.failures import withdrawal
from sktime_ssre._core.selection.own_metric import metric_on
from sktime_ssre._core.selection.setup import Setup


@dataclass(eq=False)
class Selection:
    """The comparison, a runner per candidate, and the winner.

    Once `run` or `updated` has returned a selection, it does not change.
    """

    setup: Setup
    #: The series' key in a panel; None for a lone series or a pool.
    key: Any
    data: Dataset
    folds: Folds
    comparison: Comparison
    runners: list[Runner]
    #: Where the user's metric is not the mean score, each candidate's forecasts in the
    #: race and, for a grid search, that metric on each fold.
    forecasts: dict[int, GrowingArray] = field(default_factory=dict)
    fold_values: dict[int, GrowingArray] = field(default_factory=dict)
    #: The fold at which the monitor began.
    monitored_from: int = 0
    best: int = 0
    winner: Winner | None = None
    #: The other fitted forecasters that a grid search returns, by rank.
    runners_up: dict[int, Any] = field(default_factory=dict)

    @classmethod
    def start(cls, setup: Setup, key: Any, data: Dataset, horizons: Array) -> Selection:
        """Lay out the folds. `horizons` serve where there is no splitter."""
        if setup.options.cv is None:
            folds = folding.expanding(
                len(data.index), setup.options.test_size, horizons
            )
        else:
            folds = folding.from_splitter(setup.options.cv, data.index)
        if isinstance(data, Pool):
            data.least = max((folds.origins[0] + 1 - folds.starts[0]) // 2, 1)
        longest = int(folds.horizons[-1])
        comparison = Comparison.of_folds(
            setup.names,
            setup.metric,
            setup.decision,
            data.values[: folds.origins[0] + 1],
            len(data.variables),
            folds.horizons,
            max(overlap_of(folds.origins, longest), -(-longest // folds.step)),
        )
        runners = [Runner(f, data.index, folds.horizons) for f in setup.forecasters]
        return cls(setup, key, data, folds, comparison, runners)

    def run(self, fh: Any, workers: Workers) -> Selection:
        """Race on the data given to `fit`, and fit the winner."""
        if self.setup.decision.omega == "auto":
            self._tune_omega(workers)
        self._walk(workers)
        self._fit_best(fh, update_params=None)
        _ = self.best_score  # a metric that fails should do so here, and in the worker
        return self

    def updated(
        self,
        data: Dataset,
        revised: bool,
        fh: Any,
        update_params: bool,
        workers: Workers,
    ) -> Selection:
        """Return the selection after new data. `revised` says that old ones changed."""
        options = self.setup.options
        new = replace(
            self,
            data=data,
            folds=self.folds.continued(len(self.data.index), len(data.index)),
            comparison=self.comparison.copy(),
            runners=[runner.copy() for runner in self.runners],
            forecasts=dict(self.forecasts),
            fold_values=dict(self.fold_values),
        )
        if revised:
            new.comparison.history = None
            for runner in new.runners:
                runner.model = None
        if options.update_behaviour == "full_refit":
            if not (options.monitor and self.standing.decided):
                new._walk(workers)
            if options.monitor:
                new._monitor(len(self.folds), options.monitor, workers)
        update_params = update_params and options.update_behaviour != "no_update"
        new._fit_best(fh, None if revised else update_params)
        return new

    @cached_property
    def standing(self) -> Standing:
        """The race's standing. A whole grid search ranks by the user's own metric."""
        setup, race, merit = self.setup, self.comparison.race, None
        ranks = setup.metric.own is not None and setup.metric.sign != 0
        if ranks and setup.by_fold and not setup.decision.stop_early:
            values = np.array([self.score(i) for i in range(len(setup.names))])
            if np.isfinite(values[race.racing]).all():
                merit = setup.metric.sign * values
        return Standing.of(race, merit)

    @cached_property
    def best_score(self) -> float:
        """The user's metric for the candidate in use."""
        return self.score(self.best)

    @property
    def failures(self) -> dict[int, str]:
        """Why each failed candidate did, in the race or after it."""
        return self.comparison.race.failures | self.comparison.procedure.failures

    def score(self, candidate: int) -> float:
        """Return the user's metric on a candidate's window, or its mean over folds."""
        race, metric = self.comparison.race, self.setup.metric
        scores = Sample.of(race.scores.view()[:, candidate], race.weights.view()[:, 0])
        if metric.own is None or len(scores.steps) == 0:
            return scores.mean
        if self.setup.by_fold:
            values = self.fold_values[candidate].view()[scores.steps, 0]
            return scores._replace(values=values).mean
        forecasts = self.forecasts[candidate].view()[scores.steps]
        return metric_on(metric, self.data, self.folds, scores.steps, forecasts)

    def times(self, horizon: int) -> pd.Index:
        """Return each fold's first (0) or last (-1) target time."""
        rows = self.folds.origins + self.folds.horizons[horizon]
        if rows[-1] - rows[0] + 1 == len(rows):
            return self.data.index[rows[0] : rows[-1] + 1]
        return self.data.index[rows]

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the standing, which would copy the record, on a worker's way."""
        return {name: value for name, value in vars(self).items() if name != "standing"}

    def _walk(self, workers: Workers) -> None:
        """Feed folds to the race, or the monitor, until it ends or they do."""
        setup, data, folds = self.setup, self.data, self.folds
        comparison, procedure = self.comparison, self.comparison.procedure
        first = self.monitored_from
        begun = first + procedure.n_steps
        if procedure.finished or begun == len(folds):
            return
        self._forget_standing()
        origins = folds.origins[begun:]
        outcomes = comparison.outcomes(data.values, data.index, origins)
        if isinstance(data, Pool):
            absent = ~data.taking_part(origins, folds.horizons[-1])
            outcomes.y[np.tile(absent, len(folds.horizons))] = np.nan
            comparison.history = None  # a series may yet catch up with these rows
        whole = comparison.monitor is not None or not setup.decision.stop_early
        backtest = Shared(Backtest(data, folds, setup.request, setup.policy, whole))
        workers.begin(len(origins), "step")
        while not procedure.finished and (fold := first + procedure.n_steps) < len(
            folds
        ):
            ready = self._next_forecasts(backtest, procedure.racing, workers)
            failed = [i for i, forecasts in ready.items() if forecasts is None]
            if failed:
                self._fail(failed[0], fold, self.runners[failed[0]].failure)
                continue
            rows = slice(fold - begun, fold - begun + min(map(len, ready.values())))
            weights, fault = self._weights(origins[rows]), None
            try:
                comparison.advance(outcomes.rows(rows), ready, weights)
            except UnscorableForecast as error:
                fault = error
            used = first + procedure.n_steps - fold
            workers.advance(used)
            for i, forecasts in ready.items():
                self.runners[i].consume(used)
                if used and setup.metric.own is not None and not comparison.monitor:
                    self._keep(i, forecasts[:used].reshape(used, -1))
            if fault is not None:
                self._fail(fault.candidate, fold + used, fault.reason)
        for i, runner in enumerate(self.runners):
            if procedure.finished or i not in procedure.racing:
                runner.seek(len(folds))

    def _next_forecasts(
        self, backtest: Shared, racing: Array, workers: Workers
    ) -> dict[int, Any]:
        """Return the next forecasts of each racing candidate; None if it has failed."""
        runners = {int(i): self.runners[i] for i in racing}
        idle = [i for i, r in runners.items() if r.ready is None and r.failure is None]
        filled = workers.map(_fill, [(runners[i], backtest) for i in idle])
        for i, runner in zip(idle, filled, strict=True):
            self.runners[i] = runners[i] = runner
        return {i: runner.ready for i, runner in runners.items()}

    def _weights(self, origins: Array) -> Array:
        data, times = self.data, self.data.index[origins + self.folds.horizons[0]]
        pasts = (data.rows(0, o, data.members(o, 0))[0] for o in origins)
        return fold_weights(self.setup.options.weights, times, pasts, self.key)

    def _keep(self, candidate: int, forecasts: Array) -> None:
        """Keep a candidate's next folds for the user's own metric."""
        kept = self.forecasts.get(candidate, GrowingArray.empty(forecasts.shape[1]))
        self.forecasts[candidate] = kept = kept.appended(forecasts)
        if self.setup.by_fold:
            race, data = self.comparison.race, self.data
            values = self.fold_values.get(candidate, GrowingArray.empty(1))
            new = np.arange(len(values), len(kept))[:, None]
            found = [
                metric_on(self.setup.metric, data, self.folds, fold, kept.view()[fold])
                if race.weights.view()[fold, 0] > 0
                else np.nan
                for fold in new
            ]
            self.fold_values[candidate] = values.appended(np.array(found)[:, None])

    def _fail(self, candidate: int, fold: int | None, cause: Any) -> None:
        """Raise or withdraw. A fold of None is the final fit, on all the data."""
        when, end = "when fitted on all of y", len(self.data.index)
        if fold is not None:
            when = f"to forecast {show(self.times(0)[fold])}"
            end = self.folds.origins[fold] + 1
        gap, failed = self.data.first_gap(end), set(self.failures)
        reason = withdrawal(self.setup, candidate, when, cause, gap, failed)
        self.comparison.procedure.withdraw(candidate, reason)
        self._forget_standing()

    def _forget_standing(self) -> None:
        if self.comparison.monitor is None:
            vars(self).pop("standing", None)

    def _monitor(self, first_new: int, level: float, workers: Workers) -> None:
        """Once the race is decided, give the monitor the new folds that it left."""
        if self.comparison.monitor is None and self.standing.decided:
            self.monitored_from = max(first_new, self.comparison.race.n_steps)
            self.comparison.begin_monitoring(self.standing, level)
            for runner in self.runners:
                runner.seek(self.monitored_from)
        if self.comparison.monitor is not None:
            self._walk(workers)

    def _fit_best(self, fh: Any, update_params: bool | None) -> None:
        """Bring the best candidate that can be fitted up to the end of the data.

        With `update_params` of None, the last winner may not be updated.
        """
        last, monitor, policy = self.winner, self.comparison.monitor, self.setup.policy
        while True:
            best = self.standing.best if monitor is None else monitor.champion
            last, self.best, self.winner = (
                last if best == self.best else None,
                best,
                None,
            )
            if not self.setup.options.refit:
                break
            try:
                if last is not None and update_params is not None:
                    self.winner = last.updated(self.data, policy, update_params)
                self.winner = self.winner or self._fitted(best, fh)
                break
            except Exception as error:
                self._fail(best, None, error)
        self.runners_up = {
            rank: self._fitted(i, fh).models[-1]
            for rank, i in self.returned().items()
            if i != self.best and self.setup.options.refit
        }

    def returned(self) -> dict[int, int]:
        """Return the candidates that a grid search returns, by rank."""
        order, failures = self.standing.order, self.failures
        ranked = [(rank, i) for rank, i in enumerate(order, 1) if i not in failures]
        n = self.setup.options.return_n_best_forecasters if self.setup.by_fold else 0
        return dict(ranked if n < 0 else ranked[:n])

    def _fitted(self, candidate: int, fh: Any) -> Winner:
        runner = self.runners[candidate]
        return Winner(runner.forecaster, self.data, fh, runner.undated).fit(self.data)

    def _tune_omega(self, workers: Workers) -> None:
        """Set omega from a backtest inside the first training window."""
        setup = replace(
            self.setup,
            decision=replace(self.setup.decision, omega=None, stop_early=False),
            options=replace(self.setup.options, cv=None, test_size=0.5, weights=None),
            settings=None,
        )
        try:
            past = self.data.head(int(self.folds.origins[0]) + 1)
            pilot = Selection.start(setup, None, past, self.folds.horizons)
            pilot._walk(Workers(workers.backend, workers.params))
        except ValueError as error:
            raise ValueError(
                'omega="auto" runs a pilot on the second half of the first training '
                f"window, and that failed. Lengthen the window, or give omega. {error}"
            ) from error
        self.comparison.race.tune(pilot.comparison.race.scores.view())
        for runner, trial in zip(self.runners, pilot.runners, strict=True):
            runner.n_fits += trial.n_fits


def _fill(runner: Runner, backtest: Shared) -> Runner:
    return runner.fill(backtest.value)
