"""Who forecasts a series of a panel on which nothing was selected, and why."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from typing import NamedTuple

from sktime_ssre._core.backtest.data.series import OneSeries
from sktime_ssre._core.backtest.winners.predict_calls import Answer, PredictCall
from sktime_ssre._core.backtest.winners.serving import answer
from sktime_ssre._core.backtest.winners.winner import Winner
from sktime_ssre._core.backtest.workers import SharedArgument, Workers
from sktime_ssre._core.common import short_cause
from sktime_ssre._core.selection.parameters import FitCall
from sktime_ssre._core.selection.selection import Selection


class UnselectedSeries(NamedTuple):
    """A series without a selection. Without a stand-in, any fallback forecasts it."""

    #: None if the data themselves were at fault.
    data: OneSeries | None
    reason: str
    #: The candidate that forecasts it untested, and that one's model under `refit`.
    stand_in: int | None = None
    winner: Winner | None = None
    #: Whether its turn came after the deadline, and no stand-in has been tried yet.
    needs_stand_in: bool = False

    def predict(self, call: PredictCall) -> dict[Hashable, Answer]:
        """Return the stand-in's forecast, as a selection returns its winner's."""
        if self.winner is None or self.data is None:
            raise RuntimeError("refit=False, so there is no fitted forecaster.")
        return answer(self.winner, self.data, call)


def with_stand_ins(
    call: SharedArgument[FitCall],
    untested: Mapping[Hashable, UnselectedSeries],
    tested: Iterable[Selection],
    workers: Workers,
) -> dict[Hashable, UnselectedSeries]:
    """Fit, on each untested series, the candidate that has won the most others.

    A benchmark comes before that, since nothing is shown to beat it there. If the fit
    fails, the next candidate is tried.
    """
    setup = call.value.setup
    wins = Counter(selection.best for selection in tested)
    preferred = sorted(
        range(len(setup.names)),
        key=lambda i: (setup.names[i] != setup.decision.benchmark, -wins[i]),
    )
    calls = [(call, series, preferred) for series in untested.values()]
    return dict(zip(untested, workers.map_in_batches(_fitted, calls), strict=True))


def _fitted(
    call: FitCall, series: UnselectedSeries, preferred: list[int]
) -> UnselectedSeries:
    setup, fh = call.setup, call.fh
    series = series._replace(needs_stand_in=False)
    assert series.data is not None
    if not setup.options.refit:
        return series._replace(stand_in=preferred[0])
    for candidate in preferred:
        winner = Winner(setup.forecasters[candidate], series.data, fh, None)
        try:
            winner.fit(series.data)
        except Exception as error:
            cause = short_cause(error)
        else:
            return series._replace(stand_in=candidate, winner=winner)
    failure = f"No candidate can be fitted on it; the last gave {cause}."
    return series._replace(reason=f"{series.reason} {failure}")
