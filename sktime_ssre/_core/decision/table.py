"""Stored forecasts of many groups, summed by fold and by target time."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array, spans
from sktime_ssre._core.decision.options import Options
from sktime_ssre._core.decision.race import ordered_pairs
from sktime_ssre._core.decision.schedule import Schedule
from sktime_ssre._core.decision.scorer import Scorer
from sktime_ssre._core.decision.weights import weigh
from sktime_ssre._core.evidence import RULES
from sktime_ssre._core.evidence.base import WARM_UP
from sktime_ssre._core.scores.base import Score
from sktime_ssre._core.scores.history import Extremes


class PairSteps(NamedTuple):
    """Steps padded to one length; each field is (groups, pairs, steps)."""

    #: The weighted score of a pair's first, where its second has a forecast too.
    scores: Array
    stakes: Array
    #: The mean weight of the forecasts that the pair shares; 0 if it shares none.
    weights: Array
    idle: Array


class Sums(NamedTuple):
    """What a race needs of some groups."""

    n_folds: Array
    folds: PairSteps
    #: The steps of the rule, and how many of them are settled after each fold.
    steps: PairSteps
    ends: Array
    #: (groups, candidates, folds): each one's score on its own forecasts.
    scores: Array
    #: (groups, folds): the mean weight, and the first and last target.
    weights: Array
    first: Array
    last: Array
    schedules: list[Schedule]


@dataclass(eq=False)
class Table:
    """A row per forecast, ordered by group, origin, target and series."""

    names: tuple[Any, ...]
    options: Options
    score: Score
    #: Where each group's rows begin, and where the last one's end.
    bounds: Array
    origin: Array
    target: Array
    #: What each target is called.
    labels: pd.Index
    y: Array
    #: (candidates, rows, values); all NaN where a candidate has no forecast.
    forecasts: Array
    weights: Array
    #: What a scaled metric divides each row's score by.
    scales: Array
    past: Extremes | None
    #: Whether the steps are series, each given an origin of its own, and not times.
    of_series: bool

    @cached_property
    def present(self) -> Array:
        """Whether each (candidate, row) is scored."""
        return (
            ~np.isnan(self.forecasts).all(axis=2)
            & ~np.isnan(self.y)
            & (self.weights > 0)
        )

    @cached_property
    def scorer(self) -> Scorer:
        """The scorer of single rows."""
        return Scorer(self.score, self.options, np.ones(1), 1)

    def check(self, where: Callable[[int], str]) -> None:
        """Refuse an outcome or a forecast that has no score."""
        self.scorer.check_outcomes(self.y[:, None], where)
        for name, own, present in zip(
            self.names, self.forecasts, self.present, strict=True
        ):
            for rows in _chunks(np.flatnonzero(present), own.shape[1]):
                fault = self.scorer.first_fault(
                    self.y[rows, None], own[rows, None], self.options.tolerance
                )
                if fault:
                    raise ValueError(
                        f"Candidate {name!r} cannot be scored at "
                        f"{where(rows[fault[0]])}: {fault[1]}. Correct the forecast, "
                        "or choose another score."
                    )

    def sums(self, groups: Array, entered: Array) -> Sums:
        """Score some groups, for the candidates that have entered them."""
        rows, group = spans(self.bounds[groups], self.bounds[groups + 1])
        origin, target = self.origin[rows], self.target[rows]
        # A cell is one fold's forecasts of one time, over all series.
        cells = _run_starts(group, origin, target)
        totals, own = self._by_cell(rows, cells, entered)
        group, origin, target = group[cells], origin[cells], target[cells]
        folds = _run_starts(group, origin)
        by_fold = _Padding(group[folds], len(groups))
        schedules = _schedules(
            by_fold.bounds, origin[folds], group, target - origin, self.of_series
        )
        fold_sums, own = (_run_sums(sums, folds) for sums in (totals, own))
        by_folds = steps = PairSteps(*by_fold.padded(_means(fold_sums)))
        ends = by_fold.padded(by_fold.places + 1)
        if RULES[self.options.evidence].by_target_time and any(
            len(s.horizons) > 1 for s in schedules
        ):
            steps, settled = _by_time(
                _means(totals), group, target, origin[folds], by_fold, schedules
            )
            ends = by_fold.padded(settled)
        with np.errstate(invalid="ignore", divide="ignore"):
            scores = own[0] / own[1]
            weights = np.nan_to_num(np.fmax.reduce(own[1] / own[2]))
        last = target[np.append(folds[1:], len(target)) - 1]
        return Sums(
            np.diff(by_fold.bounds),
            by_folds,
            steps,
            ends,
            np.moveaxis(by_fold.padded(scores), 0, 1),
            by_fold.padded(weights),
            by_fold.padded(target[folds]),
            by_fold.padded(last),
            schedules,
        )

    def _by_cell(
        self, rows: Array, cells: Array, entered: Array
    ) -> tuple[Array, Array]:
        """Return sums by (kind, pair, cell) and by (kind, candidate, cell)."""
        first, second = ordered_pairs(len(entered))
        totals = np.zeros((5, len(first), len(cells)))
        own = np.zeros((3, len(entered), len(cells)))
        margin = RULES[self.options.evidence].by_target_time
        for places in _chunks(
            np.arange(len(rows)), len(first) * self.forecasts.shape[2]
        ):
            at = rows[places]
            present, weights = self.present[:, at][entered], self.weights[at]
            past = self.past and self.past.rows(at)
            forecasts = [self.forecasts[i, at, None] for i in entered]
            losses, stakes = self.scorer.of_rows(
                self.y[at, None], forecasts, past, self.options.tolerance, margin
            )
            both, shares = present[first] & present[second], weights / self.scales[at]
            early = both & (past.seen[:, 0] < WARM_UP if past else False)
            starts = np.union1d(
                0,
                cells[slice(*np.searchsorted(cells, places[[0, -1]] + [0, 1]))]
                - places[0],
            )
            own_cells = (
                np.searchsorted(cells, places[0], side="right")
                - 1
                + np.arange(len(starts))
            )
            terms = (
                weigh(losses[first], both * shares),
                weigh(stakes, both * shares),
                both * weights,
                early,
                both,
            )
            for sums, each in (
                (totals, terms),
                (own, (weigh(losses, present * shares), present * weights, present)),
            ):
                sums[..., own_cells[0] : own_cells[-1] + 1] += _run_sums(
                    np.array(each, dtype=float), starts
                )
        return totals, own


class _Padding:
    """Lays a value per step side by side for each group, with zeros after its last."""

    def __init__(self, group: Array, n_groups: int) -> None:
        self.group, self.bounds = group, np.searchsorted(group, np.arange(n_groups + 1))
        self.places = np.arange(len(group)) - self.bounds[group]

    def padded(self, values: Array) -> Any:
        """Return (..., groups, steps), but (kinds, groups, pairs, steps)."""
        shape = (*values.shape[:-1], len(self.bounds) - 1, self.places.max() + 1)
        if shape[-2] * shape[-1] == len(self.group):
            full = values.reshape(shape)
        else:
            full = np.zeros(shape, values.dtype)
            full[..., self.group, self.places] = values
        return full.swapaxes(1, 2) if values.ndim == 3 else full


def _means(sums: Array) -> Array:
    """Return the fields of `PairSteps`, from sums with a count as the last kind."""
    return sums[:-1] / np.maximum(sums[-1], 1)


def _by_time(
    cells: Array,
    group: Array,
    target: Array,
    origins: Array,
    folds: _Padding,
    schedules: list[Schedule],
) -> tuple[PairSteps, Array]:
    """Add up the cells of each target time; return how many each fold settles."""
    steps, nearest, counts = np.array(
        [(s.step, s.horizons[0], len(s.horizons)) for s in schedules]
    ).T
    low = min(origins.min(), target.min())
    span = target.max() - low + 2
    keys = group * span + target - low
    order = np.argsort(keys, kind="stable")
    starts = _run_starts(keys[order])
    times = _Padding(group[order][starts], len(schedules))
    sums = _run_sums(cells[..., order], starts) / counts[times.group]
    following = np.append(origins[1:], 0)
    following[folds.bounds[1:] - 1] = origins[folds.bounds[1:] - 1] + steps
    reach = np.minimum(following + nearest[folds.group] - low, span - 1)
    settled = np.searchsorted(keys[order][starts], folds.group * span + reach)
    return PairSteps(*times.padded(sums)), settled - times.bounds[folds.group]


def _schedules(
    bounds: Array, origins: Array, group: Array, ahead: Array, of_series: bool
) -> list[Schedule]:
    """Return each group's schedule. Most groups share theirs with many others."""
    if of_series:
        return [Schedule.unknown(1)] * (len(bounds) - 1)
    span = ahead.max() + 1
    owners, horizons = np.divmod(np.unique(group * span + ahead), span)
    limits = np.searchsorted(owners, np.arange(len(bounds))).tolist()
    relative = origins - np.repeat(origins[bounds[:-1]], np.diff(bounds))
    known: dict[Any, Schedule] = {}
    found = []
    for a, b, c, d in zip(
        bounds[:-1].tolist(), bounds[1:].tolist(), limits, limits[1:], strict=False
    ):
        own, steps = relative[a:b], horizons[c:d]
        key = own.tobytes(), steps.tobytes()
        if key not in known:
            known[key] = Schedule.going_on(
                own, steps, int(own[-1] - own[-2] if b - a > 1 else steps[-1])
            )
        found.append(known[key])
    return found


def _run_starts(*keys: Array) -> Array:
    """Return the places at which any of the keys changes."""
    changes = np.any([np.diff(key) != 0 for key in keys], axis=0)
    return np.flatnonzero(np.append(True, changes))


def _run_sums(values: Array, starts: Array) -> Array:
    """Return the sum of each run along the last axis; runs of one need no pass."""
    single = len(starts) == values.shape[-1]
    return values if single else np.add.reduceat(values, starts, axis=-1)


def _chunks(rows: Array, width: int) -> list[Array]:
    size = max(2**17 // max(width, 1), 16)
    return [rows[start : start + size] for start in range(0, len(rows), size)]
