"""One selection in random order. Its race ends in `fit`; updates move the winner on."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

from sktime_ssre._core.backtest.folds import untested
from sktime_ssre._core.backtest.pools import Calendars, Dataset
from sktime_ssre._core.backtest.runner import Effort
from sktime_ssre._core.backtest.series import OneSeries
from sktime_ssre._core.backtest.winner import Winner
from sktime_ssre._core.backtest.workers import Workers
from sktime_ssre._core.common import Array
from sktime_ssre._core.decision.findings import Findings
from sktime_ssre._core.decision.standing import Standing
from sktime_ssre._core.selection.failures import CandidateError, withdrawal
from sktime_ssre._core.selection.sampling import Sampler
from sktime_ssre._core.selection.setup import Call, Setup

_FINAL_FIT = "when fitted on all of y"


@dataclass(eq=False)
class SampledSelection:
    """What a race in random order found, and its winner; read like a `Selection`."""

    setup: Setup
    key: Any
    data: OneSeries | Calendars
    found: Findings
    efforts: list[Effort]
    best_score: float
    #: The longest horizon given to `fit`, if the folds do not reach it.
    furthest_asked: int | None
    #: The series of a pool that have no fold, and why the first has none.
    left_out: str | None
    #: The best candidate, fitted on each calendar's series.
    winners: list[Winner] = field(default_factory=list)
    #: The other forecasters that a grid search offers; unfitted under refit=False.
    others: dict[int, Any] = field(default_factory=dict)

    monitor = None

    @classmethod
    def run(
        cls,
        call: Call,
        key: Any,
        data: OneSeries | Calendars,
        horizons: Array,
        workers: Workers,
    ) -> SampledSelection:
        """Race, and fit the winner. If that fails, race on without it."""
        setup, sampler = call.setup, Sampler(call.setup, key, data, horizons)
        furthest = untested(horizons, sampler.scoring.horizons)
        left_out = _left_out(sampler.scoring.left_out)
        while True:
            sampler.run(workers)
            found = sampler.findings().noting(left_out)
            score = sampler.best_score(found.standing)
            efforts = sampler.forecasts.efforts
            one = cls(setup, key, data, found, efforts, score, furthest, left_out)
            try:
                one._fit_winners(call.fh, workers)
            except Exception as error:
                reason = withdrawal(
                    setup, one.best, _FINAL_FIT, error, None, set(one.failures)
                )
                sampler.race.withdraw(one.best, reason)
            else:
                one._fit_others(call.fh)
                return one

    def updated(
        self, call: Call, data: OneSeries | Calendars, revised: bool, workers: Workers
    ) -> SampledSelection:
        """Return the selection with its winner moved on to the end of new data."""
        new = replace(self, setup=call.setup, data=data)
        parameters = (
            call.update_params and call.setup.options.update_behaviour != "no_update"
        )
        try:
            moved = []
            if isinstance(data, OneSeries) or len(data.pools) == 1 == len(self.winners):
                pairs = zip([] if revised else self.winners, new.parts, strict=False)
                moved = [
                    w.updated(part, call.setup.policy, parameters) for w, part in pairs
                ]
            new.winners = [winner for winner in moved if winner is not None]
            if not new.winners:
                new._fit_winners(call.fh, workers)
        except Exception as error:
            raise CandidateError(
                f"The winner, {self.setup.names[self.best]!r}, failed {_FINAL_FIT}: "
                f"{type(error).__name__}: {error}. Call fit to search again."
            ) from error
        new._fit_others(call.fh)
        return new

    @property
    def parts(self) -> list[Any]:
        """The data that each of the winners is fitted on."""
        return [self.data] if isinstance(self.data, OneSeries) else self.data.pools

    @property
    def standing(self) -> Standing:
        """The race's standing."""
        return self.found.standing

    @property
    def best(self) -> int:
        """The candidate in use."""
        return self.standing.best

    @property
    def failures(self) -> dict[int, str]:
        """Why each failed candidate did."""
        return self.standing.failures

    @property
    def offered(self) -> dict[int, Any]:
        """The models on offer: the best one's, and those that a search returns."""
        return self.others | (
            {self.best: self.winners[-1].models[-1]} if self.winners else {}
        )

    def findings(self) -> Findings:
        """Return the race's standing, with what it is about."""
        return self.found

    def score(self, candidate: int) -> float:
        """Return a grid search's metric for a candidate, projected to all cells."""
        metric = self.setup.metric
        return float(
            self.standing.mean_scores()[0][candidate]
            * (metric.sign if metric.own else 1)
        )

    def predict(self, method: str, fh: Any, X: Any, **options: Any) -> dict[Any, Any]:
        """Return a forecast for each series, by its key."""
        if not self.winners:
            raise RuntimeError("refit=False, so there is no fitted forecaster.")
        found: dict[Any, Any] = {}
        for winner, part in zip(self.winners, self.parts, strict=True):
            found |= winner.predict(part, method, fh, X, **options)
        return found

    def _fit_winners(self, fh: Any, workers: Workers) -> None:
        parts = self.parts if self.setup.options.refit else []
        self.winners = [self._fitted(self.best, part, fh, workers) for part in parts]

    def _fit_others(self, fh: Any) -> None:
        setup = self.setup
        returned = set(setup.returned(self.standing.order, self.failures).values())
        if setup.options.refit:
            last = self.parts[-1]
            self.others = {
                i: self._fitted(i, last, fh).models[-1] for i in returned - {self.best}
            }
        else:
            self.others = {
                i: setup.forecasters[i].clone() for i in returned | {self.best}
            }

    def _fitted(
        self, i: int, data: Dataset, fh: Any, workers: Workers | None = None
    ) -> Winner:
        return Winner(self.setup.forecasters[i], data, fh, self.efforts[i].form).fit(
            data, workers
        )


def _left_out(reasons: dict[Any, str]) -> str | None:
    for key, reason in reasons.items():
        return (
            f"{len(reasons):,} series had no fold, and took no part in the race. "
            f"Series {key!r}: {reason}"
        )
    return None
