"""Running a race over cells in random order, fitting only what it draws."""

from __future__ import annotations

from typing import Any

import numpy as np

from sktime_ssre._core.backtest.cells import CellForecasts
from sktime_ssre._core.backtest.locality import is_local
from sktime_ssre._core.backtest.pools import Calendars
from sktime_ssre._core.backtest.series import OneSeries
from sktime_ssre._core.backtest.workers import Workers
from sktime_ssre._core.common import Array, show
from sktime_ssre._core.decision.findings import Findings
from sktime_ssre._core.decision.random_race import RandomRace
from sktime_ssre._core.decision.schedule import Schedule
from sktime_ssre._core.decision.scorer import UnscorableForecast
from sktime_ssre._core.decision.standing import Standing
from sktime_ssre._core.decision.weights import Sample, Steps, weigh
from sktime_ssre._core.evidence.sampling import cell_sizes, draw_order
from sktime_ssre._core.selection.cell_scores import CellScores
from sktime_ssre._core.selection.failures import withdrawal
from sktime_ssre._core.selection.own_metric import metric_on
from sktime_ssre._core.selection.setup import Setup

#: A batch should hold this many seconds of fits, and is not worth sending below those.
_BATCH_SECONDS, _LEAST_SECONDS = 0.4, 0.1


class Sampler:
    """Draws the cells of one series or one pool, for as long as the race needs them."""

    def __init__(
        self, setup: Setup, key: Any, data: OneSeries | Calendars, horizons: Array
    ) -> None:
        self.setup, pooled = setup, isinstance(data, Calendars)
        series = data.series if isinstance(data, Calendars) else {None: data}
        self.levels = data.levels if isinstance(data, Calendars) else None
        self.scoring = found = CellScores(setup, series, key, horizons)
        live = np.flatnonzero(found.weights)
        if len(live) == 0:
            raise ValueError("No fold has both an outcome and a weight above 0.")
        sizes = cell_sizes(
            weigh(found.guesses, found.weights)[live], found.cells.place[live]
        )
        order = draw_order(sizes, np.random.default_rng(setup.options.random_state))
        self.cells = found.cells.only(live[order])
        self.race = RandomRace(
            setup.names, setup.decision, sizes[order], found.weights[live[order]]
        )
        places = np.flatnonzero([k not in found.left_out for k in series])
        pool = _one_pool(setup, data) if pooled else None
        self.forecasts = CellForecasts(
            setup.forecasters, self.cells, setup.request, setup.policy, pool, places
        )
        #: The proper scores of the cells that the race has taken.
        self.scores: list[Array] = []

    def run(self, workers: Workers) -> None:
        """Go on until the race has ended."""
        race, shown = self.race, self.race.n_steps
        workers.begin(len(race.sizes), "cell")
        while not race.finished:
            cell, racing = race.n_steps, race.racing
            if self.forecasts.lacking([cell], racing):
                self._fit_from(cell, workers)
            made: list[Any] = [self.forecasts.forecast(cell, i) for i in racing]
            try:
                for i, failure in zip(racing, made, strict=True):
                    if isinstance(failure, Exception):
                        raise UnscorableForecast(int(i), failure)
                scores, values = self.scoring.score(race, self.cells, cell, made)
            except UnscorableForecast as fault:
                self._fail(fault.candidate, cell, fault.reason)
                continue
            self.scores[cell:] = [np.full(len(race.names), np.nan)]
            self.scores[cell][racing] = scores
            race.advance(Steps(values[:, None], race.weights[cell : cell + 1]))
            workers.advance(
                max(race.n_steps - shown, 0), f"candidates left: {len(race.racing)}"
            )
            shown = max(shown, race.n_steps)

    def findings(self) -> Findings:
        """Return the standing of the finished race, with what it is about."""
        scoring, metric, n = self.scoring, self.setup.metric, self.race.n_steps
        folds, drawn = self.cells.folds[0], self.cells.only(np.arange(n))
        schedule = Schedule.of_folds(folds.origins, folds.horizons, folds.step)
        standing = Standing.of_random(self.race, np.array(self.scores[:n]), schedule)
        name = metric.score.name
        if scoring.on_own_metric:
            name = metric.name if metric.sign > 0 else f"minus {metric.name}"
        assert standing.draws is not None
        return Findings(
            standing,
            "exact" if standing.draws.is_complete else "approximate",
            name,
            metric.score.functional,
            scoring.labels(drawn, self.levels, 0),
            scoring.labels(drawn, self.levels, -1),
            (),
        ).noting(metric.caveat)

    def best_score(self, standing: Standing) -> float:
        """Return the user's metric for the best candidate, projected to all cells."""
        metric, draws, best = self.setup.metric, standing.draws, standing.best
        assert draws is not None
        if metric.own is None or self.scoring.on_own_metric:
            return float(draws.projected[best] * (metric.sign if metric.own else 1))
        # The metric on each series' drawn folds together, each standing for several.
        cells, n = self.cells, standing.n_steps
        stands_for = weigh(draws.importance(), standing.weights)
        whole = np.bincount(cells.place, self.race.weights)
        values, shares = [], []
        for place in np.unique(cells.place[:n]):
            own = np.flatnonzero(cells.place[:n] == place)
            own = own[np.argsort(cells.fold[own])]
            made = np.array(
                [self.forecasts.forecast(cell, best) for cell in own.tolist()]
            )
            where = cells.series[place], cells.folds[place], cells.fold[own]
            values.append(metric_on(metric, *where, made, stands_for[own], trained=0))
            shares.append(stands_for[own].sum() / whole[place])
        return Sample.of(np.array(values), np.array(shares)).mean

    def _fit_from(self, cell: int, workers: Workers) -> None:
        """Fit for the next cell and, on a backend, for some that may follow."""
        race, efforts = self.race, self.forecasts.efforts
        options, size = race.options, 1
        if workers.backend is not None:
            sure = max(race.pilot + 1, options.min_steps) - cell
            sure = sure if options.stop_early else max(cell, race.pilot)
            pace = sum(
                efforts[i].fit_time + efforts[i].predict_time for i in race.racing
            ) / max(cell, 1)
            likely = np.clip(_BATCH_SECONDS / max(pace, 1e-9), cell / 8, cell / 2)
            size = max(sure, int(likely), 1)
            if cell and size * pace < _LEAST_SECONDS:
                size, workers = 1, Workers()
        ahead = range(cell, min(cell + size, len(race.sizes)))
        self.forecasts.make(self.forecasts.lacking(ahead, race.racing), workers)

    def _fail(self, candidate: int, cell: int, cause: Any) -> None:
        one, _, origin = self.cells.window(cell)
        key = self.scoring.keys[self.cells.place[cell]]
        when = f"to forecast {show(one.index[origin + self.scoring.horizons[0]])}"
        when += "" if key is None else f" in series {key!r}"
        gap, failed = one.first_gap(origin + 1), set(self.race.failures)
        self.race.withdraw(
            candidate, withdrawal(self.setup, candidate, when, cause, gap, failed)
        )


def _one_pool(setup: Setup, data: Any) -> Any:
    """Return the pool for global forecasters, which need a common calendar."""
    for name, forecaster in zip(setup.names, setup.forecasters, strict=True):
        if len(data.pools) > 1 and not is_local(forecaster):
            raise ValueError(
                f"Candidate {name!r} may learn across series, so they must share one "
                "frequency and calendar. Resample them, or use pool=False."
            )
    return data.pools[0]
