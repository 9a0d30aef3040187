"""The saved form of a `GroupedResult`: the table that its races are run on."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sktime_ssre._core.decision.grouped import Grouped
from sktime_ssre._core.decision.table import Table
from sktime_ssre._core.scores.history import Extremes
from sktime_ssre._core.storage import decision, scores
from sktime_ssre._core.storage.reader import Data, Reader, optional


def write_grouped(grouped: Grouped) -> Data:
    """Return a `GroupedResult`'s state."""
    table = grouped.table
    return {
        **decision.write_terms(table.names, table.options),
        "score": scores.write_score(table.score),
        "score_name": grouped.score,
        "exponent": grouped.exponent,
        "notes": list(grouped.notes),
        "groups": grouped.keys,
        "bounds": table.bounds,
        "labels": table.labels,
        "of_series": table.of_series,
        "origins": table.origin,
        "targets": table.target,
        "y": table.y,
        "forecasts": table.forecasts,
        "weights": table.weights,
        "scales": table.scales,
        "extremes": optional(np.array, table.past),
    }


def read_grouped(saved: Reader) -> Grouped:
    """Return what `write_grouped` saved."""
    names, options = decision.read_terms(saved)
    keys, labels = saved.value("groups", pd.Index), saved.value("labels", pd.Index)
    y = saved.array("y", (None,), nan=True)
    bounds = saved.places("bounds", len(y) + 1, ordered=True)
    fits = len(bounds) == len(keys) + 1 and (bounds[0], bounds[-1]) == (0, len(y))
    saved.require(fits, "bounds", "do not cut the rows into the groups")
    origin = saved.array("origins", y.shape, whole=True)
    target = saved.array("targets", y.shape, 0, len(labels) - 1, whole=True)
    saved.require((origin < target).all(), "origins", "do not precede their targets")
    past = saved.optional("extremes", saved.array, (3, len(y), 1), 0)
    table = Table(
        names=names,
        options=options,
        score=saved.part("score", scores.read_score),
        bounds=bounds,
        origin=origin,
        target=target,
        labels=labels,
        y=y,
        forecasts=saved.array("forecasts", (len(names), len(y), None), nan=True),
        weights=saved.array("weights", y.shape, 0),
        scales=saved.array("scales", y.shape, 0),
        past=None if past is None else Extremes(*past),
        of_series=saved.flag("of_series"),
    )
    notes = tuple(saved.listed("notes", kind=str))
    return Grouped(
        table, keys, saved.text("score_name"), saved.number("exponent", 0), notes
    )
