"""Gives a forecaster to the series of a panel that the time limit left untested."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping

from sktime_ssre._core.backtest.winner import Winner
from sktime_ssre._core.backtest.workers import SharedArgument, Workers
from sktime_ssre._core.common import short_cause
from sktime_ssre._core.selection.failures import NOT_TESTED, FailedSeries, StandIn
from sktime_ssre._core.selection.selection import Selection
from sktime_ssre._core.selection.setup import Call


def with_stand_ins(
    call: SharedArgument[Call],
    untested: Mapping[Hashable, FailedSeries],
    tested: Iterable[Selection],
    workers: Workers,
) -> dict[Hashable, FailedSeries]:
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
    shared_call: SharedArgument[Call], series: FailedSeries, preferred: list[int]
) -> FailedSeries:
    setup, fh, _ = shared_call.value
    assert series.data is not None
    if not setup.options.refit:
        return series._replace(stand_in=StandIn(preferred[0], None))
    for candidate in preferred:
        winner = Winner(setup.forecasters[candidate], series.data, fh, None)
        try:
            winner.fit(series.data)
        except Exception as error:
            cause = short_cause(error)
        else:
            return series._replace(stand_in=StandIn(candidate, winner))
    reason = f"{NOT_TESTED} No candidate can be fitted on it; the last gave {cause}."
    return series._replace(reason=reason)
