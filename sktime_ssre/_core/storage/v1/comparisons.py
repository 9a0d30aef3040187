"""Migrating streams, results and what they hold, from version 1 to version 2.

Each function takes objects of release 0.1.0, under the names of their classes there,
and returns the plain data that version 2 saves for them.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from sktime_ssre._core.common import Array
from sktime_ssre._core.storage.fields import Data
from sktime_ssre._core.storage.v1.stand_ins import (
    Old,
    by_candidate,
    class_name,
    same_names,
)

#: By the name of a score's class, its kind and the parameters that it saves.
_SCORES: dict[str, tuple[str, ...]] = {
    "SquaredError": ("squared_error",),
    "AbsoluteError": ("absolute_error",),
    "SquaredLogError": ("squared_log_error",),
    "BinaryLogLoss": ("binary_log_loss",),
    "CRPS": ("crps",),
    "LogScore": ("log_score",),
    "CustomScore": ("function", "name", "function", "sign"),
    "PercentageError": ("percentage_error", "power"),
    "Linex": ("linex", "a", "b"),
    "Tweedie": ("tweedie", "power"),
    "Asymmetric": ("asymmetric", "threshold", "powers", "penalties"),
    "QuantileScore": ("quantile", "name", "levels", "weights"),
}
_OPTIONS = (
    "evidence",
    "omega",
    "beta",
    "benchmark",
    "min_steps",
    "stop_early",
    "tolerance",
    "simultaneous",
    "dependence",
    "support",
)


def migrate_stream(attributes: Data) -> Data:
    """Migrate a SequentialComparison, given its attributes."""
    feed = attributes["_feed"]
    comparison = migrate_comparison(
        feed.judge, feed.race, horizons=[feed.race.overlap], stride=1
    )
    if feed.judge.needs_history:
        comparison["history"] = _history(feed, n_rows=len(attributes["_times"]))
    return {
        **migrate_terms(feed.race),
        "score": migrate_score(feed.judge.score),
        "caveat": feed.notes[0] if feed.notes else None,
        "comparison": comparison,
        "times": attributes["_times"],
        "variables": attributes["_columns"],
        "any_width": attributes["_open"],
        "warned": False,
    }


def migrate_result(attributes: Data) -> Data:
    """Migrate a SelectionResult, given its attributes."""
    standing = attributes["_standing"]
    exponents, mixture_weights = standing.growth
    score_name, functional = attributes["_score"]
    # Version 2 does not save the warning about omega, but makes it from the scores.
    notes = [
        note for note in attributes["_notes"] if not note.startswith("The stated risk")
    ]
    return {
        **migrate_terms(standing),
        **_record(standing, horizons=[], stride=None),
        **same_names(standing, "log_e_values", "scores", "weights"),
        **same_names(standing, "leader", "decided", "stakes"),
        "root": None,
        "combined": False,
        "of_series": False,
        "draws": None,
        "coverage": None,
        "shared": None,
        "growth": {"exponents": exponents, "weights": mixture_weights, "guard": None},
        "ranking": np.array(standing.order),
        "confidence_set": np.array(standing.kept, dtype=int),
        "guarantee": attributes["guarantee"],
        "score_name": score_name,
        "functional": functional,
        "times": attributes["_times"][: standing.n_steps],
        "last_times": attributes["_last_times"][: standing.n_steps],
        "notes": notes,
    }


def migrate_terms(owner: Old) -> Data:
    """Migrate the names and options of a Race, a Standing or a Setup."""
    return {
        "candidates": list(owner.names),
        "options": same_names(owner.options, *_OPTIONS),
    }


def migrate_score(score: Old) -> Data:
    """Migrate a Score."""
    kind, *parameters = _SCORES[class_name(score)]
    if kind == "function" and score.function is None:
        return {"kind": "absent_function", "name": score.name, "trials": None}
    data = same_names(score, *parameters)
    for name in data.keys() & {"powers", "penalties", "levels"}:
        data[name] = np.array(data[name])
    return {"kind": kind, **data}


def migrate_comparison(
    judge: Old, race: Old, horizons: ArrayLike, stride: int, watch: Old = None
) -> Data:
    """Migrate a Judge, which was the scorer, with its Race and any monitoring Watch."""
    n_candidates = len(race.names)
    return {
        "part_weights": judge.part_weights,
        "exact": judge.exact,
        "warmed_up": judge.blind,
        "history": None,
        "race": {
            **_record(race, horizons, stride),
            "open_times": None,
            "log_e_values": _rows_of_tape(race.log_e_values),
            "scores": _rows_of_tape(race.scores),
            "weights": _rows_of_tape(race.weights)[:, 0],
            "rule": _rule(race.rule),
            "totals": race.totals,
            "pair_log_e": race.pair_logs,
            "beaten_by": by_candidate(race.beaten_by, n_candidates),
        },
        "monitor": None if watch is None else _monitor(watch, n_candidates),
    }


def _history(feed: Old, n_rows: int) -> Data:
    """Migrate the running extremes in a stream's Feed."""
    return {
        "n_rows": n_rows,
        **same_names(feed.history, "recent", "count", "total"),
        "largest_surprise": feed.history.surprise,
        "smallest_magnitude": feed.history.least,
        "largest_change": feed.history.change,
        "pending_reach": feed.pending.reach,
        "pending_floor": feed.pending.floor,
        "pending_count": feed.pending.seen,
    }


def _record(owner: Old, horizons: ArrayLike, stride: int | None) -> Data:
    """Migrate what a Race and a Standing have in common."""
    n_candidates = len(owner.names)
    return {
        **same_names(owner, "overlap", "n_bets", "racing", "early_stakes"),
        "horizons": np.array(horizons, dtype=int),
        "step": stride,
        "against_benchmark": None,
        # No rule of version 1 has target times as its steps.
        "target_overlap": owner.overlap,
        "times_per_fold": 1,
        "time_scores": np.empty((0, n_candidates)),
        "merged_log_e": owner.merged,
        "frozen_log_e": owner.frozen,
        "omega": None if owner.omega is None else np.array(owner.omega),
        "exits": by_candidate(owner.exits, n_candidates),
        "failures": by_candidate(owner.failures, n_candidates),
    }


def _rows_of_tape(tape: Old) -> Array:
    """Return a Tape, which held (width, n_steps) data, with shape (n_steps, width)."""
    if tape.data.shape[1:] != (tape.size,):
        raise ValueError("a record's size is not that of its data")
    return tape.data.T


def _rule(rule: Old) -> Data:
    """Migrate a Calibrated, a ScoreRatio or a RankAverage."""
    if class_name(rule) == "Calibrated":
        sums = ("count", "first", "last", "total", "squares", "jumps")
        return {
            **_scale(rule.scale),
            **same_names(rule, "log_wealth", "tau"),
            "dependence": _dependence(rule.dependence, sums),
        }
    data = same_names(rule, "omega", "pilot", "delta")
    if class_name(rule) == "RankAverage":
        data.update(_sorted_runs(rule.runs), log_total=rule.log_total)
    return data


def _sorted_runs(runs_by_pair: Old) -> Data:
    """Migrate a RankAverage's runs, each of which was its values and its tail sums."""
    runs_of_a_pair = runs_by_pair[0] if runs_by_pair else ()
    lengths = [len(run[0]) for run in runs_of_a_pair]
    joined = []
    for runs in runs_by_pair:
        values = [run[0] for run in runs]
        # The empty array serves a pair that has no runs yet.
        joined.append(np.concatenate([np.empty(0), *values]))
    return {
        "run_lengths": np.array(lengths, dtype=int),
        "runs": np.reshape(joined, (len(joined), sum(lengths))),
    }


def _scale(scale: Old) -> Data:
    return {"largest_stake": scale.level, "last_size": scale.last_size}


def _dependence(dependence: Old, sums: tuple[str, ...]) -> Data | None:
    return None if dependence is None else same_names(dependence, *sums)


def _monitor(watch: Old, n_candidates: int) -> Data:
    detector = watch.detector
    switches = [
        {"step": step, "from": former, "to": successor, "statistic": statistic}
        for step, former, successor, statistic in watch.switches
    ]
    return {
        **same_names(watch, "racing", "n_steps"),
        "level": float(watch.level),
        "failures": by_candidate(watch.failures, n_candidates),
        "switches": switches,
        "detector": {
            **_scale(detector.scale),
            **same_names(detector, "wealth", "tau"),
            "dependence": _dependence(detector.dependence, ("recent", "near", "far")),
        },
    }
