"""The saved form of the evidence rules and the change detector: a row per pair."""

from __future__ import annotations

from typing import Any

import numpy as np

from sktime_ssre._core.decision.options import Options
from sktime_ssre._core.evidence import calibrated, change, guarded
from sktime_ssre._core.evidence.base import HUGE, WARM_UP, Growth, Rule
from sktime_ssre._core.evidence.dependence import Dependence, LocalDependence
from sktime_ssre._core.evidence.published import RankAverage, ScoreRatio, sorted_run
from sktime_ssre._core.evidence.scale import Scale
from sktime_ssre._core.storage.reader import Data, Reader, optional

_N_RATES = len(calibrated.RATES)


def write_rule(rule: Any) -> Data:
    """Return a rule's running sums. The options say which rule it is."""
    if isinstance(rule, guarded.Guarded):
        return {
            **_write_scale(rule.scale),
            "log_wealth": rule.log_wealth,
            "count": rule.count,
            "staked": rule.staked,
            "guard": _write_guard(rule.guard),
        }
    if isinstance(rule, calibrated.Calibrated):
        return {
            **_write_scale(rule.scale),
            "log_wealth": rule.log_wealth,
            "tau": rule.tau,
            "dependence": optional(_write_dependence, rule.dependence),
        }
    data = {"omega": rule.omega, "pilot": rule.pilot, "delta": rule.delta}
    if isinstance(rule, RankAverage):
        lengths = [len(run[0]) for run in rule.runs[0]] if rule.runs else []
        past = [np.concatenate([[], *(run[0] for run in own)]) for own in rule.runs]
        data["run_lengths"] = np.array(lengths, dtype=int)
        data["runs"] = np.reshape(past, (len(past), sum(lengths)))
        data["log_total"] = rule.log_total
    return data


def read_rule(saved: Reader, options: Options, root: int | None, n_pairs: int) -> Rule:
    """Return what `write_rule` saved."""
    rule = options.rule(0, root)  # the file's arrays give it its size
    if isinstance(rule, guarded.Guarded):
        rule.scale = _read_scale(saved, n_pairs)
        rule.log_wealth = saved.array("log_wealth", (n_pairs, len(guarded.RATES)))
        rule.count = saved.count("count")
        rule.staked = saved.array("staked", (n_pairs,))
        rule.guard = saved.part("guard", _read_guard, options, root, n_pairs)
    if isinstance(rule, calibrated.Calibrated):
        rule.scale = _read_scale(saved, n_pairs)
        rule.log_wealth = saved.array("log_wealth", (n_pairs, _N_RATES))
        rule.tau = saved.array("tau", (n_pairs,), 1)
        rule.dependence = _if_tempered(saved, options, _read_dependence, n_pairs)
    if isinstance(rule, ScoreRatio):
        rule.omega = saved.array("omega", (n_pairs, rule.omega.shape[1]), 0)
        rule.delta = saved.array("delta", (n_pairs,))
        rule.pilot = saved.optional("pilot", saved.array, (n_pairs, None))
        in_pilot = rule.pilot is None or (
            options.omega == "auto" and rule.pilot.shape[1] < WARM_UP
        )
        saved.require(in_pilot, "pilot", "should have ended")
    if isinstance(rule, RankAverage):
        runs = saved.array("runs", (n_pairs, None))
        lengths = saved.array("run_lengths", (None,), 1, runs.shape[1], whole=True)
        halving = (2 * lengths[1:] <= lengths[:-1]).all()
        saved.require(
            halving and lengths.sum() == runs.shape[1], "runs", "are cut wrongly"
        )
        rule.count = runs.shape[1]
        rule.log_total = saved.array("log_total", rule.omega.shape)
        with np.errstate(all="ignore"):
            rule.runs = [
                tuple(
                    sorted_run(run, omega)
                    for run in np.split(own, lengths.cumsum())[:-1]
                )
                for own, omega in zip(runs, rule.omega[..., None], strict=True)
            ]
    return rule


def write_growth(growth: Growth) -> Data:
    """Return the pace of the evidence."""
    guard = optional(_write_guard, growth.limit)
    return {"exponents": growth.exponents, "weights": growth.weights, "guard": guard}


def read_growth(
    saved: Reader, options: Options, root: int | None, n_pairs: int
) -> Growth:
    """Return what `write_growth` saved."""
    weights = saved.array("weights", (None,), 0, 1)
    guard = saved.optional("guard", saved.part, _read_guard, options, root, n_pairs)
    return Growth(saved.array("exponents", (n_pairs, len(weights))), weights, guard)


def write_detector(detector: change.ChangeDetector) -> Data:
    """Return a monitor's running sums."""
    return {
        **_write_scale(detector.scale),
        "wealth": detector.wealth,
        "tau": detector.tau,
        "dependence": optional(_write_local_dependence, detector.dependence),
    }


def read_detector(
    saved: Reader, options: Options, n_pairs: int
) -> change.ChangeDetector:
    """Return what `write_detector` saved."""
    detector = change.ChangeDetector(0, False)
    detector.scale = _read_scale(saved, n_pairs)
    detector.wealth = saved.array("wealth", (n_pairs, _N_RATES), 0)
    detector.tau = saved.array("tau", (n_pairs,), 1)
    detector.dependence = _if_tempered(saved, options, _read_local_dependence, n_pairs)
    return detector


def _if_tempered(saved: Reader, options: Options, read: Any, n_pairs: int) -> Any:
    if options.dependence == "auto":
        return saved.part("dependence", read, n_pairs)
    return saved.value("dependence", type(None))


def _write_scale(scale: Scale) -> Data:
    return {"largest_stake": scale.level, "last_size": scale.last_size}


def _read_scale(saved: Reader, n_pairs: int) -> Scale:
    scale = Scale(0)
    scale.level = saved.array("largest_stake", (n_pairs,), 0)
    scale.last_size = saved.array("last_size", (n_pairs,), 0)
    return scale


def _write_guard(guard: guarded.Guard) -> Data:
    return {
        "count": guard.count,
        "overlap": float(guard.overlap),
        "first": guard.first,
        "last": guard.last,
        "sums": guard.sums,
    }


def _read_guard(
    saved: Reader, options: Options, root: int | None, n_pairs: int
) -> guarded.Guard:
    guard = guarded.Guard(0, options.dependence == "auto", root)
    guard.count, guard.overlap = saved.count("count"), saved.number("overlap", 1)
    guard.first, guard.last = (
        saved.array(k, (n_pairs,), -HUGE, HUGE) for k in ("first", "last")
    )
    guard.sums = saved.array("sums", (n_pairs, guard.sums.shape[1]))
    return guard


def _write_dependence(sums: Dependence) -> Data:
    return {
        "count": sums.count,
        "first": sums.first,
        "last": sums.last,
        "total": sums.total,
        "squares": sums.squares,
        "jumps": sums.jumps,
    }


def _read_dependence(saved: Reader, n_pairs: int) -> Dependence:
    sums, shape = Dependence(0), (n_pairs,)
    sums.count = saved.count("count")
    sums.first, sums.last = saved.array("first", shape), saved.array("last", shape)
    sums.total = saved.array("total", shape)
    sums.squares = saved.array("squares", shape, 0)
    sums.jumps = saved.array("jumps", shape, 0)
    return sums


def _write_local_dependence(sums: LocalDependence) -> Data:
    return {"recent": sums.recent, "near": sums.near, "far": sums.far}


def _read_local_dependence(saved: Reader, n_pairs: int) -> LocalDependence:
    sums = LocalDependence(0)
    sums.recent = saved.array("recent", (n_pairs, sums.recent.shape[1]), nan=True)
    sums.near = saved.array("near", (n_pairs,), 0)
    sums.far = saved.array("far", (n_pairs,), 0)
    return sums
