"""From a table's pieces to the array of forecasts that a score takes."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.input.levels import LOWER, UPPER, name_crossings
from sktime_ssre._core.input.tables.columns import combined
from sktime_ssre._core.input.tables.pieces import MEMBER, POINT, Piece
from sktime_ssre._core.scores.laws import ensemble
from sktime_ssre._core.scores.metric import Metric
from sktime_ssre._core.scores.resolve import resolve


def metric_for(
    scoring: Any, pieces: list[Piece], hub: bool
) -> tuple[Metric, list[Piece], list[str]]:
    """Return the metric, the pieces that it judges by their places, and any notes."""
    offers: dict[Any, set[int]] = {}
    for piece in pieces:
        models = np.broadcast_to(piece.models, len(piece.values))[
            ~np.isnan(piece.values)
        ]
        offers.setdefault(piece.kind, set()).update(
            np.flatnonzero(np.bincount(models)).tolist()
        )
    levels = sorted(kind for kind in offers if isinstance(kind, float) and offers[kind])
    anyone = set().union(*(offers[level] for level in levels))
    shared = [level for level in levels if offers[level] == anyone]
    if scoring is None and (hub or POINT not in offers):
        scoring = "wis" if levels else "crps" if MEMBER in offers else None
    notes, stand_in = [], {"median": 0.5} if 0.5 not in levels else {}
    metric = resolve(scoring, shared)
    if metric.score.name == "weighted interval score" and shared and 0.5 not in shared:
        median = next(
            (kind for kind in ("median", POINT) if offers.get(kind, set()) >= anyone),
            None,
        )
        if median and 0.5 not in levels:
            metric, stand_in = resolve(scoring, sorted([*shared, 0.5])), {median: 0.5}
            notes += ["The point forecasts stand for the medians."] * (median == POINT)
    score = metric.score
    places: dict[Any, int]
    if score.kind == "distribution":
        places = {MEMBER: 0} if score.name == "CRPS" else {}
    elif score.kind == "point":
        order = (
            ("median", 0.5, POINT)
            if score.functional == "median" and hub
            else (POINT, "median", 0.5)
        )
        kind = max(order, key=lambda kind: len(offers.get(kind, ())))
        places = {kind: 0}
        notes += ["The medians stand for the point forecasts."] * (
            kind != POINT and score.functional != "median"
        )
    else:
        places = {level: place for place, level in enumerate(score.levels)}
        places |= {
            kind: places[level] for kind, level in stand_in.items() if level in places
        }
        if not levels and len(score.levels) == 1:
            places[POINT] = 0
        elif not levels and LOWER in offers:
            # Only a score that names its levels can say how wide the bare interval is.
            if (
                len(score.levels) != 2
                or resolve(scoring, (0.1234, 0.8766)).score.levels != score.levels
            ):
                raise ValueError(
                    "The table does not say what its intervals' coverage is. Give it, "
                    "as in scoring=IntervalScore(0.8), which suits Prophet's default."
                )
            places = {LOWER: 0, UPPER: 1}
        if len(shared) < len(levels) and set(score.levels) >= set(shared):
            notes.append(
                f"Only the {len(shared)} quantile levels that all candidates give are "
                "scored."
            )
    used = [
        piece._replace(kind=places[piece.kind])
        for piece in pieces
        if piece.kind in places
    ]
    if len({piece.kind for piece in used}) < max(len(score.levels), 1):
        needs = {"point": "point forecasts", "distribution": "a whole distribution"}
        raise ValueError(
            f"{score.name} needs "
            f"{needs.get(score.kind, f'the quantiles {list(score.levels)}')}, but the "
            f'table holds {list(offers)}. Set `scoring` to match: "wis" or '
            'PinballLoss() for quantiles, "crps" for ensemble members.'
        )
    return metric, used, notes


def forecast_array(
    pieces: list[Piece],
    metric: Metric,
    names: list[Any],
    codes: Array,
    where: Callable[[int], str],
) -> Array:
    """Return (candidates, forecasts, values), all NaN where a candidate has none.

    `codes` says which forecast each row of the table belongs to.
    """
    score, n = metric.score, int(codes.max()) + 1
    sizes = [len(piece.values) for piece in pieces]

    def joined(field: str) -> Array:
        each = (
            np.broadcast_to(getattr(p, field), size)
            for p, size in zip(pieces, sizes, strict=True)
        )
        return np.concatenate(list(each))

    slots = joined("models") * n + np.concatenate(
        [codes[piece.rows] for piece in pieces]
    )
    values, places, width = joined("values"), joined("kind"), max(len(score.levels), 1)
    if score.kind == "distribution":
        ranks, first = combined([slots, joined("members")], len(slots))
        places = ranks - np.searchsorted(slots[first], slots)
        width = places.max() + 1
    cells = slots * width + places
    repeated = np.bincount(cells[~np.isnan(values)], minlength=1) > 1
    for cell in np.flatnonzero(repeated)[:1] // width:
        raise ValueError(
            f"{names[cell // n]!r} has more than one forecast of {where(cell % n)}. "
            "Drop the repeats, or name the column that tells them apart as `series`, "
            "`cutoff`, `quantile` or `member`."
        )
    found: Array = np.full(len(names) * n * width, np.nan)
    found[cells[~np.isnan(values)]] = values[~np.isnan(values)]
    found = found.reshape(len(names), n, width)
    if score.kind == "distribution":
        found = ensemble(found)
    else:
        found[np.isnan(found).any(axis=2)] = np.nan
    for name, own in zip(names, found, strict=True):
        if np.isnan(own).all():
            raise ValueError(
                f"{name!r} has no forecast that the {score.name} can judge. Leave it "
                "out of `models`, or choose another `scoring`."
            )
        if score.levels:
            name_crossings(
                own[:, None], score.levels, f"The forecast of {name!r}", where
            )
    return found
