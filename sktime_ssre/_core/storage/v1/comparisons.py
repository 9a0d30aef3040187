"""Streams, results and what they hold, from the attributes of version 1 to keys."""

from __future__ import annotations

from typing import Any

import numpy as np

from sktime_ssre._core.storage.reader import Data, by_place, optional

_PLAIN_SCORES = {
    "SquaredError": "squared_error",
    "AbsoluteError": "absolute_error",
    "SquaredLogError": "squared_log_error",
    "BinaryLogLoss": "binary_log_loss",
    "CRPS": "crps",
    "LogScore": "log_score",
}
_OPTIONS = (
    "evidence omega beta benchmark min_steps stop_early tolerance simultaneous "
    "dependence support"
)


def taken(old: Any, same: str = "", **renamed: str) -> Data:
    """Return attributes that keep their names, and others by their new keys."""
    keys = {name: name for name in same.split()} | renamed
    return {key: getattr(old, name) for key, name in keys.items()}


def terms(old: Any) -> Data:
    """Migrate the names and options of a Race, a Standing or a Setup."""
    return {"candidates": list(old.names), "options": taken(old.options, _OPTIONS)}


def stream(old: Data) -> Data:
    """Migrate a SequentialComparison."""
    feed = old["_feed"]
    found = comparison(feed.judge, feed.race, [feed.race.overlap], 1)
    if feed.judge.needs_history:
        found["history"] = {
            "n_rows": len(old["_times"]),
            **taken(feed.history, "recent count total", largest_surprise="surprise"),
            **taken(feed.history, smallest_magnitude="least", largest_change="change"),
            **taken(feed.pending, pending_reach="reach", pending_floor="floor"),
            "pending_count": feed.pending.seen,
        }
    return {
        **terms(feed.race),
        "score": score(feed.judge.score),
        "caveat": feed.notes[0] if feed.notes else None,
        "comparison": found,
        "times": old["_times"],
        "variables": old["_columns"],
        "any_width": old["_open"],
        "warned": False,
    }


def result(old: Data) -> Data:
    """Migrate a SelectionResult."""
    standing = old["_standing"]
    return {
        **terms(standing),
        **_record(standing, [], None),
        "root": None,
        "combined": False,
        "of_series": False,
        **dict.fromkeys(["draws", "coverage", "shared"]),
        **taken(standing, "log_e_values scores weights leader decided"),
        "growth": dict(
            zip(
                ("exponents", "weights", "guard"), (*standing.growth, None), strict=True
            )
        ),
        "stakes": standing.stakes,
        "ranking": np.array(standing.order),
        "confidence_set": np.array(standing.kept, dtype=int),
        "guarantee": old["guarantee"],
        "score_name": old["_score"][0],
        "functional": old["_score"][1],
        "times": old["_times"][: standing.n_steps],
        "last_times": old["_last_times"][: standing.n_steps],
        # The warning about omega is now made from the scores.
        "notes": [n for n in old["_notes"] if not n.startswith("The stated risk")],
    }


def score(old: Any) -> Data:
    """Migrate a Score."""
    name = type(old).__name__
    if name == "CustomScore" and old.function is None:
        return {"kind": "absent_function", "name": old.name, "trials": None}
    if name == "Asymmetric":
        sides = {"powers": np.array(old.powers), "penalties": np.array(old.penalties)}
        return {"kind": "asymmetric", "threshold": old.threshold, **sides}
    if name == "QuantileScore":
        levels = np.array(old.levels)
        return {"kind": "quantile", "levels": levels, **taken(old, "name weights")}
    kind, parameters = {
        "CustomScore": ("function", "name function sign"),
        "PercentageError": ("percentage_error", "power"),
        "Linex": ("linex", "a b"),
        "Tweedie": ("tweedie", "power"),
    }.get(name) or (_PLAIN_SCORES[name], "")
    return {"kind": kind, **taken(old, parameters)}


def comparison(
    judge: Any, race: Any, horizons: Any, step: int, watch: Any = None
) -> Data:
    """Migrate a Judge with its Race and any Watch."""
    k = len(race.names)
    return {
        **taken(judge, "part_weights exact", warmed_up="blind"),
        "history": None,
        "race": {
            **_record(race, horizons, step),
            "open_times": None,
            "log_e_values": _tape(race.log_e_values),
            "scores": _tape(race.scores),
            "weights": _tape(race.weights)[:, 0],
            "rule": _rule(race.rule),
            **taken(race, "totals", pair_log_e="pair_logs"),
            "beaten_by": by_place(race.beaten_by, k),
        },
        "monitor": watch and _monitor(watch, k),
    }


def _record(old: Any, horizons: Any, step: int | None) -> Data:
    return {
        "horizons": np.array(horizons, dtype=int),
        "step": step,
        "against_benchmark": None,
        # No rule of version 1 has target times as its steps.
        "target_overlap": old.overlap,
        "times_per_fold": 1,
        "time_scores": np.empty((0, len(old.names))),
        **taken(old, "overlap n_bets racing early_stakes"),
        **taken(old, merged_log_e="merged", frozen_log_e="frozen"),
        "omega": optional(np.array, old.omega),
        "exits": by_place(old.exits, len(old.names)),
        "failures": by_place(old.failures, len(old.names)),
    }


def _tape(old: Any) -> Any:
    if old.data.shape[1:] != (old.size,):
        raise ValueError("a record's size is not that of its data")
    return old.data.T


def _rule(old: Any) -> Data:
    if type(old).__name__ == "Calibrated":
        sums = "count first last total squares jumps"
        dependence = old.dependence and taken(old.dependence, sums)
        return {**_scale(old), **taken(old, "log_wealth tau"), "dependence": dependence}
    new = taken(old, "omega pilot delta")
    if type(old).__name__ == "RankAverage":
        lengths = [len(run[0]) for run in old.runs[0]] if old.runs else []
        past = [np.concatenate([[], *(run[0] for run in own)]) for own in old.runs]
        new["run_lengths"] = np.array(lengths, dtype=int)
        new["runs"] = np.reshape(past, (len(past), sum(lengths)))
        new["log_total"] = old.log_total
    return new


def _scale(owner: Any) -> Data:
    return taken(owner.scale, "last_size", largest_stake="level")


def _monitor(old: Any, k: int) -> Data:
    detector, keys = old.detector, ("step", "from", "to", "statistic")
    dependence = detector.dependence and taken(detector.dependence, "recent near far")
    return {
        **taken(old, "racing n_steps"),
        "level": float(old.level),
        "failures": by_place(old.failures, k),
        "switches": [dict(zip(keys, switch, strict=True)) for switch in old.switches],
        "detector": {
            **_scale(detector),
            **taken(detector, "wealth tau"),
            "dependence": dependence,
        },
    }
