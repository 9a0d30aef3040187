"""The saved terms of a comparison, and the record that a race and a result share."""

from __future__ import annotations

from dataclasses import fields
from typing import Any, TypeVar

import numpy as np

from sktime_ssre._core.common import MAX_CANDIDATES
from sktime_ssre._core.decision.options import OptionGroup, Options
from sktime_ssre._core.decision.schedule import Schedule
from sktime_ssre._core.decision.standing import Standing
from sktime_ssre._core.storage.reader import Data, Reader, by_place, optional

Group = TypeVar("Group", bound=OptionGroup)

Names = tuple[Any, ...]

_LARGEST = np.finfo(float).max


def read_options(saved: Reader, group: type[Group]) -> Group:
    """Return options by their public names. One that came later gets its default."""
    given = {f.name: saved.value(f.name) for f in fields(group) if f.name in saved.data}
    with saved.checked_elsewhere("*"):
        return group(**given)


def write_terms(names: Names, options: Options) -> Data:
    """Return who is compared, and under which options."""
    return {"candidates": list(names), "options": options.by_name()}


def read_terms(saved: Reader) -> tuple[Names, Options]:
    """Return what `write_terms` saved."""
    names = tuple(saved.labels("candidates"))
    fit = 0 < len(names) == len(set(names)) <= MAX_CANDIDATES
    saved.require(fit, "candidates", f"are not 1 to {MAX_CANDIDATES} different names")
    options = saved.part("options", read_options, Options)
    with saved.checked_elsewhere("options"):
        return names, options.for_candidates(names)


def write_record(source: Standing) -> Data:
    """Return what a race and its standing share."""
    k, schedule = len(source.names), source.schedule
    return {
        "log_e_values": source.log_e_values,
        "scores": source.scores,
        "weights": source.weights,
        "time_scores": source.time_scores,
        "horizons": np.array(schedule.horizons, dtype=int),
        "step": schedule.step,
        "overlap": schedule.overlap,
        "target_overlap": schedule.target_overlap,
        "times_per_fold": schedule.times_per_fold,
        "n_bets": source.n_bets,
        "omega": optional(np.array, source.omega),
        "racing": source.racing,
        "merged_log_e": source.merged,
        "against_benchmark": source.against_benchmark,
        "early_stakes": source.early_stakes,
        "exits": by_place(source.exits, k),
        "failures": by_place(source.failures, k),
    }


def read_record(saved: Reader, k: int) -> Data:
    """Return what `write_record` saved, by the fields of `Standing`."""
    weights = saved.array("weights", (None,), 0, _LARGEST)
    n, omega = len(weights), saved.optional("omega", saved.array, (None,), 0)
    saved.require(omega is None or len(omega), "omega", "is empty")
    record: Data = {
        "weights": weights,
        "log_e_values": saved.array("log_e_values", (n, k)),
        "scores": saved.array("scores", (n, k), -_LARGEST, _LARGEST, nan=True),
        "time_scores": saved.array("time_scores", (None, k), nan=True),
        "schedule": _read_schedule(saved),
        "n_bets": saved.count("n_bets"),
        "omega": None if omega is None else tuple(omega.tolist()),
        "racing": saved.places("racing", k, ordered=True),
        "against_benchmark": saved.optional("against_benchmark", saved.array, (k,)),
        "merged": saved.array("merged_log_e", (k,)),
        "early_stakes": saved.array("early_stakes", (k, k), 0),
        "exits": saved.by_place("exits", k, n),
        "failures": saved.by_place("failures", k),
    }
    return record


def _read_schedule(saved: Reader) -> Schedule:
    horizons = saved.places("horizons", 2**53, ordered=True).tolist()
    saved.require(0 not in horizons, "horizons", "must lie ahead")
    step = saved.count("step", 1) if horizons else saved.value("step", type(None))
    overlaps = saved.count("overlap", 1), saved.number("target_overlap", 1)
    return Schedule(tuple(horizons), step, *overlaps, saved.number("times_per_fold", 1))
