"""The saved form of a `SelectionResult`, and of a `GroupedResult` as its table."""

from __future__ import annotations

from functools import partial

import numpy as np
import pandas as pd

from sktime_ssre._core.decision.findings import GUARANTEES, Findings
from sktime_ssre._core.decision.grouped import Grouped
from sktime_ssre._core.decision.random_race import Draws
from sktime_ssre._core.decision.standing import Standing
from sktime_ssre._core.decision.table import Table
from sktime_ssre._core.scores.history import Extremes
from sktime_ssre._core.storage import evidence, scores
from sktime_ssre._core.storage.reader import Data, Reader, optional
from sktime_ssre._core.storage.record import (
    read_record,
    read_terms,
    write_record,
    write_terms,
)


def write_findings(findings: Findings) -> Data:
    """Return a `SelectionResult`'s state."""
    standing = findings.standing
    return {
        **write_terms(standing.names, standing.options),
        **write_record(standing),
        "root": standing.root,
        "combined": findings.combined,
        "of_series": findings.of_series,
        "coverage": standing.coverage,
        "shared": standing.shared,
        "draws": optional(_write_draws, standing.draws),
        "frozen_log_e": standing.frozen,
        "growth": optional(evidence.write_growth, standing.growth),
        "stakes": standing.stakes,
        "leader": standing.leader,
        "ranking": np.array(standing.order),
        "confidence_set": np.array(standing.kept, dtype=int),
        "decided": standing.decided,
        "guarantee": findings.guarantee,
        "score_name": findings.score,
        "functional": findings.functional,
        "times": findings.times[: standing.n_steps],
        "last_times": findings.last_times[: standing.n_steps],
        "notes": list(findings.notes),
    }


def read_findings(saved: Reader) -> Findings:
    """Return what `write_findings` saved."""
    names, options = read_terms(saved)
    k, record = len(names), read_record(saved, len(names))
    size, root = len(record["racing"]), saved.optional("root", saved.count, 1, 2)
    standing = Standing(
        names=names,
        options=options,
        root=root,
        **record,
        frozen=saved.array("frozen_log_e", (size,)),
        growth=saved.optional(
            "growth", saved.part, evidence.read_growth, options, root, size * (size - 1)
        ),
        stakes=saved.optional("stakes", saved.array, (size * (size - 1),), 0),
        leader=saved.optional("leader", saved.count, 0, k - 1),
        order=saved.places("ranking", k).tolist(),
        kept=saved.places("confidence_set", k, ordered=True).tolist(),
        decided=saved.flag("decided"),
        coverage=saved.optional("coverage", saved.array, (k,), 0, 1),
        shared=saved.optional(
            "shared", partial(saved.array, nan=True), (k, k, len(record["weights"]))
        ),
        draws=saved.optional("draws", saved.part, _read_draws, *record["scores"].shape),
    )
    saved.require(len(standing.order) == k, "ranking", "leaves out a candidate")
    times, last = (saved.value(key, list | pd.Index) for key in ("times", "last_times"))
    saved.require(len(times) == len(last) == standing.n_steps, "times", "miss a step")
    return Findings(
        standing,
        saved.choice("guarantee", GUARANTEES),
        saved.text("score_name"),
        saved.optional("functional", saved.text),
        times,
        last,
        tuple(saved.listed("notes", kind=str)),
        saved.flag("combined"),
        saved.flag("of_series"),
    )


def _write_draws(draws: Draws) -> Data:
    return {
        "n_cells": draws.n_cells,
        "total_weight": draws.total_weight,
        "sizes": draws.sizes,
        "remaining": draws.remaining,
        "values": draws.values,
        "projected": draws.projected,
        "n_scored": draws.n_scored,
    }


def _read_draws(saved: Reader, n: int, k: int) -> Draws:
    n_cells = saved.count("n_cells", max(n, 1))
    return Draws(
        n_cells,
        saved.number("total_weight", 0),
        saved.array("sizes", (n,), 0),
        saved.array("remaining", (n,), 0),
        saved.array("values", (n, k), nan=True),
        saved.array("projected", (k,), nan=True),
        saved.array("n_scored", (k,), 0, n_cells, whole=True),
    )


def write_grouped(grouped: Grouped) -> Data:
    """Return a `GroupedResult`'s state."""
    table = grouped.table
    return {
        **write_terms(table.names, table.options),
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
    names, options = read_terms(saved)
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
