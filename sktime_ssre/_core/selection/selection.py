"""One selection: candidates walked through the folds of one series or one pool."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sktime_ssre._core.backtest.folds import Folds, folds_of, untested
from sktime_ssre._core.backtest.pools import Dataset, Pool
from sktime_ssre._core.backtest.runner import Backtest, Effort, Runner
from sktime_ssre._core.backtest.winner import Winner
from sktime_ssre._core.backtest.workers import Shared, Workers
from sktime_ssre._core.common import Array, show
from sktime_ssre._core.decision.comparison import Comparison
from sktime_ssre._core.decision.findings import Findings
from sktime_ssre._core.decision.monitor import Monitor
from sktime_ssre._core.decision.schedule import Schedule
from sktime_ssre._core.decision.scorer import UnscorableForecast
from sktime_ssre._core.decision.standing import Standing
from sktime_ssre._core.decision.weights import Sample
from sktime_ssre._core.input.weights import fold_weights
from sktime_ssre._core.selection.combining import combined
from sktime_ssre._core.selection.failures import withdrawal
from sktime_ssre._core.selection.own_metric import OwnMetric
from sktime_ssre._core.selection.setup import Call, Setup

#: A pool with fewer independent steps is told of the other order.
_FEW = 20
_FEW_STEPS = (
    "In time order a pool has one step per fold, however many series it holds, and so "
    'few can rarely settle anything. order="random" races over every series and fold, '
    "and finds the full backtest's winner."
)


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
    own_metric: OwnMetric
    #: The fold at which the monitor began.
    monitored_from: int = 0
    best: int = 0
    #: The best candidate and the rest of any combination, fitted on all the data.
    fitted: dict[int, Winner] = field(default_factory=dict)
    #: The longest horizon given to `fit`, if the folds do not reach it.
    furthest_asked: int | None = None
    #: The other forecasters that a grid search offers; unfitted under refit=False.
    others: dict[int, Any] = field(default_factory=dict)

    @classmethod
    def start(cls, setup: Setup, key: Any, data: Dataset, horizons: Array) -> Selection:
        """Lay out the folds. `horizons` serve where there is no splitter."""
        folds = folds_of(
            data.index, setup.options.cv, setup.options.test_size, horizons
        )
        if isinstance(data, Pool):
            data.least = max((folds.origins[0] + 1 - folds.starts[0]) // 2, 1)
        comparison = Comparison.of_folds(
            setup.names,
            setup.metric,
            setup.decision,
            data.values[: folds.origins[0] + 1],
            len(data.variables),
            Schedule.going_on(folds.origins, folds.horizons, folds.step),
        )
        runners = [Runner(f, folds.horizons) for f in setup.forecasters]
        selection = cls(setup, key, data, folds, comparison, runners, OwnMetric(setup))
        selection.furthest_asked = untested(horizons, folds.horizons)
        return selection

    def run(self, fh: Any, workers: Workers) -> Selection:
        """Race on the data given to `fit`, and fit the winner."""
        if self.setup.decision.omega == "auto":
            self._tune_omega(workers)
        self._walk(workers)
        self._fit_best(fh, update_params=None)
        _ = self.best_score  # a metric that fails should do so here, and in the worker
        return self

    def updated(
        self, call: Call, data: Dataset, revised: bool, workers: Workers
    ) -> Selection:
        """Return the selection after new data. `revised` says that old ones changed."""
        options = call.setup.options
        new = replace(
            self,
            setup=call.setup,
            data=data,
            folds=self.folds.continued(len(self.data.index), len(data.index)),
            comparison=self.comparison.copy(),
            runners=[runner.copy() for runner in self.runners],
            own_metric=self.own_metric.copy(),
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
        update_params = call.update_params and options.update_behaviour != "no_update"
        new._fit_best(call.fh, None if revised else update_params)
        alike = new.best == self.best and not revised
        scores = new._scores(new.best, self.comparison.race.n_steps if alike else 0)
        new.own_metric.check(new.best, scores, data, new.folds)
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
    def combination(self) -> dict[int, float]:
        """The weight of each candidate in the forecast."""
        if not self.setup.options.combine or self.comparison.monitor:
            return {self.best: 1.0}
        return self._weights_of_the_set

    @cached_property
    def _weights_of_the_set(self) -> dict[int, float]:
        return self.standing.combination()

    def predict(self, method: str, fh: Any, X: Any, **options: Any) -> dict[Any, Any]:
        """Return a forecast for each series, by its key."""
        if not self.fitted:
            raise RuntimeError("refit=False, so there is no fitted forecaster.")
        members = [(self.fitted[i], weight) for i, weight in self.combination.items()]
        return combined(members, self.data, method, fh, X, **options)

    @property
    def efforts(self) -> Sequence[Effort]:
        """How each candidate was backtested."""
        return self.runners

    @property
    def monitor(self) -> Monitor | None:
        """The monitor, once it has begun."""
        return self.comparison.monitor

    @property
    def offered(self) -> dict[int, Any]:
        """The models on offer: the best one's, and those that a search returns."""
        return self.others | {i: winner.models[-1] for i, winner in self.fitted.items()}

    @property
    def failures(self) -> dict[int, str]:
        """Why each failed candidate did, in the race or after it."""
        return self.comparison.race.failures | self.comparison.procedure.failures

    def score(self, candidate: int) -> float:
        """Return the user's metric on a candidate's window, or its mean over folds."""
        scores = self._scores(candidate)
        return self.own_metric.value(candidate, scores, self.data, self.folds)

    def findings(self) -> Findings:
        """Return the race's standing, with what it is about."""
        findings = self.comparison.findings(
            self.times(0), self.times(-1), self.standing
        )
        few = self.standing.n_steps < _FEW * self.standing.schedule.overlap
        hint = isinstance(self.data, Pool) and few and not self.standing.decided
        return findings._replace(combined=len(self.combination) > 1).noting(
            _FEW_STEPS if hint else None
        )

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
        for runner in (self.runners[i] for i in procedure.racing):
            if runner.position > begun:  # format 1 did not test a lone survivor
                runner.seek(begun)
        origins = folds.origins[begun:]
        outcomes = comparison.outcomes(data.values, data.index, origins)
        if isinstance(data, Pool):
            absent = ~data.taking_part(origins, folds.horizons[-1])
            outcomes.y[np.tile(absent, len(folds.horizons))] = np.nan
            comparison.history = None  # a series may yet catch up with these rows
        whole = comparison.monitor is not None or not setup.decision.stop_early
        backtest = Shared(Backtest(data, folds, setup.request, setup.policy, whole))
        workers.begin(len(origins), "step")
        while not procedure.finished and first + procedure.n_steps < len(folds):
            fold = first + procedure.n_steps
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
                if used and not comparison.monitor:
                    counted = comparison.race.weights.view()[:, 0]
                    self.own_metric.keep(i, forecasts[:used], counted, data, folds)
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

    def _scores(self, candidate: int, first: int = 0) -> Sample:
        """Return a candidate's proper scores in the race, from a fold on."""
        race = self.comparison.race
        scores, weights = race.scores.view()[:, candidate], race.weights.view()[:, 0]
        sample = Sample.of(scores[first:], weights[first:])
        return sample._replace(steps=first + sample.steps)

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
            for name in ("standing", "_weights_of_the_set"):
                vars(self).pop(name, None)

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
        """Bring the best that can be fitted, and any combination, up to date.

        With `update_params` of None, their last models may not be updated.
        """
        last, monitor, self.fitted = self.fitted, self.comparison.monitor, {}
        while True:
            self.best = self.standing.best if monitor is None else monitor.champion
            wanted = [self.best, *self.combination] if self.setup.options.refit else []
            i = next((i for i in wanted if i not in self.fitted), None)
            if i is None:
                break
            try:
                moved = None
                if i in last and update_params is not None:
                    moved = last[i].updated(self.data, self.setup.policy, update_params)
                self.fitted[i] = moved or self._fitted(i, fh)
            except Exception as error:
                self._fail(i, None, error)
        self.fitted = {i: self.fitted[i] for i in wanted}
        others = {
            self.best,
            *self.setup.returned(self.standing.order, self.failures).values(),
        } - set(self.fitted)
        self.others = {
            i: self._fitted(i, fh).models[-1]
            if self.setup.options.refit
            else self.setup.forecasters[i].clone()
            for i in others
        }

    def _fitted(self, candidate: int, fh: Any) -> Winner:
        runner = self.runners[candidate]
        return Winner(runner.forecaster, self.data, fh, runner.form).fit(self.data)

    def _tune_omega(self, workers: Workers) -> None:
        """Set omega from a backtest inside the first training window."""
        setup = replace(
            self.setup,
            decision=replace(self.setup.decision, omega=None, stop_early=False),
            options=replace(self.setup.options, cv=None, test_size=0.5, weights=None),
            grid=None,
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
