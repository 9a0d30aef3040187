"""What the user should hear from a `fit` or an `update`."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from sktime.exceptions import FitFailedWarning

from sktime_ssre._core.backtest import routes
from sktime_ssre._core.backtest.locality import needs_other_series
from sktime_ssre._core.backtest.models import goes_stale
from sktime_ssre._core.backtest.pools import Pool
from sktime_ssre._core.common import warn
from sktime_ssre._core.selection.failures import FailedSeries
from sktime_ssre._core.selection.panel import Entry, Selected
from sktime_ssre._core.selection.selection import Selection
from sktime_ssre._core.selection.setup import Setup

#: Warnings of one call beyond this number are counted, not listed.
_MOST_WARNINGS = 10


def announce(due: dict[str, type[Warning]]) -> None:
    """Give the first warnings, and a count of the rest."""
    for message in list(due)[:_MOST_WARNINGS]:
        warn(message, due[message])
    if len(due) > _MOST_WARNINGS:
        warn(f"{len(due) - _MOST_WARNINGS} more such warnings; see cv_results_.")


def warnings_of(key: Any, one: Entry) -> Iterator[tuple[str, type[Warning]]]:
    """Yield what the user should hear about one series."""
    if isinstance(one, FailedSeries):
        yield (
            f"Series {key!r} has no winner, and no forecast: {one.reason}",
            FitFailedWarning,
        )
        return
    names, whose = one.setup.names, "" if key is None else f"Series {key!r}: "
    for i, reason in one.failures.items():
        yield (
            f"{whose}Candidate {names[i]!r} is withdrawn. It {reason}",
            FitFailedWarning,
        )
    pooled = isinstance(one, Selection) and isinstance(one.data, Pool)
    for name, f, runner in zip(names, one.setup.forecasters, one.efforts, strict=True):
        if runner.refitted_instead and pooled and routes.find(f, refits=False):
            yield (
                f"Candidate {name!r} is refitted at each step, since a pool in time "
                'order is not replayed. Its scores are those of strategy="refit". '
                'With pool=False or order="random", its parameters stay fixed.',
                UserWarning,
            )
        elif runner.refitted_instead:
            yield (
                f"Candidate {name!r} is not known to follow new data with fixed "
                "parameters, so it is refitted at each step. Its scores are those of "
                'strategy="refit".',
                UserWarning,
            )
    if not isinstance(one, Selection) and one.left_out:
        yield one.left_out, UserWarning
    if untested := untested_horizons(one):
        yield untested, UserWarning
    if one.standing.omega_warning:
        yield whose + one.standing.omega_warning, UserWarning


def warnings_before(setup: Setup, apart: bool) -> Iterator[tuple[str, type[Warning]]]:
    """Yield what the candidates alone show. `apart` says that a panel is not pooled."""
    for name, forecaster in zip(setup.names, setup.forecasters, strict=True):
        if setup.policy.trust_update and (part := goes_stale(forecaster, setup.policy)):
            yield (
                f"Candidate {name!r} is scored on stale forecasts: the update of "
                f"{part} is known not to follow new data. Leave trust_update at False.",
                UserWarning,
            )
        if apart and (part := needs_other_series(forecaster)):
            yield (
                f"Candidate {name!r} is fitted to each series alone, but its {part} "
                "needs them together, to reconcile them or to learn across them. Pass "
                "pool=True.",
                UserWarning,
            )


def untested_horizons(one: Selected) -> str | None:
    """Say so if the folds do not reach the horizon given to `fit`."""
    if one.furthest_asked is None:
        return None
    longest = one.standing.schedule.horizons[-1]
    return (
        f"fit's fh reaches {one.furthest_asked} steps ahead, but cv tests only to "
        f"horizon {longest}, and another candidate may be better beyond that. Give the "
        "splitter the same fh."
    )
