"""The saved form of a comparison, a stream and a result."""

from __future__ import annotations

from dataclasses import fields
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from sktime_ssre._core.common import MAX_CANDIDATES
from sktime_ssre._core.decision.comparison import Comparison
from sktime_ssre._core.decision.growing import GrowingArray
from sktime_ssre._core.decision.monitor import Monitor, Switch
from sktime_ssre._core.decision.options import OptionGroup, Options
from sktime_ssre._core.decision.race import Race
from sktime_ssre._core.decision.random_race import Draws
from sktime_ssre._core.decision.schedule import Schedule
from sktime_ssre._core.decision.scorer import Scorer
from sktime_ssre._core.decision.standing import GUARANTEES, Findings, Standing
from sktime_ssre._core.decision.stream import Stream
from sktime_ssre._core.decision.target_times import OpenTimes
from sktime_ssre._core.decision.weights import weigh
from sktime_ssre._core.scores.base import Score
from sktime_ssre._core.storage import evidence, scores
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


def write_stream(stream: Stream, with_code: bool = True) -> Data:
    """Return a `SequentialComparison`'s state."""
    comparison = stream.comparison
    return {
        **write_terms(comparison.race.names, comparison.race.options),
        "score": scores.write_score(comparison.scorer.score, with_code),
        "caveat": comparison.caveat,
        "comparison": write_comparison(comparison),
        "times": list(stream.times),
        "variables": stream.columns,
        "any_width": stream.any_width,
        "warned": stream.warned,
    }


def read_stream(saved: Reader, given: Score | None = None) -> Stream:
    """Return what `write_stream` saved. `given` is a score that is passed again."""
    names, options = read_terms(saved)
    score = saved.part("score", scores.read_score, given)
    caveat = saved.optional("caveat", saved.text)
    found = saved.part("comparison", read_comparison, names, options, score, caveat)
    race, any_width = found.race, saved.flag("any_width")
    of_rows = (
        race.schedule == Schedule.of_rows(race.schedule.overlap)
        and found.scorer.needs_history == (found.history is not None)
        and len(names) > 1
        and len(race.racing) > 0
        and not (found.monitor or race.failures or (any_width and race.n_steps))
    )
    saved.require(of_rows, "comparison", "is not that of a stream")
    columns = saved.optional("variables", saved.labels, len(found.scorer.part_weights))
    times = saved.labels("times", race.n_steps)
    return Stream(found, times, columns, any_width, saved.flag("warned"))


def write_comparison(comparison: Comparison) -> Data:
    """Return what a comparison holds besides its terms and its score."""
    scorer, k = comparison.scorer, len(comparison.race.names)
    return {
        "part_weights": scorer.part_weights,
        "exact": bool(scorer.exact),
        "warmed_up": bool(scorer.warmed_up),
        "history": optional(scores.write_history, comparison.history),
        "race": _write_race(comparison.race),
        "monitor": comparison.monitor and _write_monitor(comparison.monitor, k),
    }


def read_comparison(
    saved: Reader, names: Names, options: Options, score: Score, caveat: str | None
) -> Comparison:
    """Return what `write_comparison` saved."""
    race = saved.part("race", _read_race, names, options, score.root)
    horizons = race.schedule.horizons
    saved.require(horizons, "race", "has no horizons")
    shares = saved.array("part_weights", (None,), 0, 1)
    width, rest = divmod(len(shares), len(horizons))
    saved.require(
        np.isclose(shares.sum(), 1) and not rest, "part_weights", "do not add up"
    )
    with saved.checked_elsewhere("part_weights"):
        scorer = Scorer(score, options, shares, len(horizons))
    saved.require(scorer.exact or not saved.flag("exact"), "exact", "is not so")
    scorer.part_weights, scorer.exact = shares, saved.flag("exact")
    scorer.warmed_up = saved.flag("warmed_up")
    found = Comparison(scorer, race, caveat)
    found.history = saved.optional(
        "history", saved.part, scores.read_history, horizons, width
    )
    found.monitor = saved.optional("monitor", saved.part, _read_monitor, race)
    return found


def _write_record(source: Standing) -> Data:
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


def _read_record(saved: Reader, k: int) -> Data:
    """Return what `_write_record` saved, by the fields of `Standing`."""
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


def _write_open_times(found: OpenTimes) -> Data:
    return {
        "times": found.times,
        "scores": found.scores,
        "stakes": found.stakes,
        "counts": found.counts,
    }


def _read_open_times(saved: Reader, n_racing: int) -> OpenTimes:
    times = saved.places("times", 2**53, ordered=True)
    return OpenTimes(
        times,
        saved.array("scores", (n_racing, len(times))),
        saved.array("stakes", (n_racing * (n_racing - 1), len(times))),
        saved.array("counts", (2, len(times)), 0),
    )


def _write_race(race: Race) -> Data:
    return {
        **_write_record(Standing.of(race)),
        "exits": by_place(race.exits, len(race.names)),
        "open_times": optional(_write_open_times, race.open_times),
        "rule": evidence.write_rule(race.rule),
        "pair_log_e": race.pair_logs,
        "frozen_log_e": race.frozen,
        "totals": race.totals,
        "beaten_by": by_place(race.beaten_by, len(race.names)),
    }


def _read_race(saved: Reader, names: Names, options: Options, root: int | None) -> Race:
    k = len(names)
    record = _read_record(saved, k)
    racing = record["racing"]
    lacking = np.isnan(record["scores"][record["weights"] > 0][:, racing])
    saved.require(not lacking.any(), "scores", "lack one that was bet on")
    n_pairs = len(racing) * (len(racing) - 1)
    rule = saved.part("rule", evidence.read_rule, options, root, n_pairs)
    race = Race(names, options, record["schedule"], root, rule)
    if race.open_times is None:
        saved.value("open_times", type(None))
    else:
        race.open_times = saved.part("open_times", _read_open_times, len(racing))
    if record["against_benchmark"] is not None:
        race.against_benchmark = record["against_benchmark"]
    race.time_scores = GrowingArray(record["time_scores"])
    race.racing, race.exits, race.failures = racing, record["exits"], record["failures"]
    race.n_bets, race.omega = record["n_bets"], record["omega"]
    race.merged, race.early_stakes = record["merged"], record["early_stakes"]
    race.log_e_values = GrowingArray(record["log_e_values"])
    race.scores = GrowingArray(record["scores"])
    race.weights = GrowingArray(record["weights"][:, None])
    race.shown = record["log_e_values"][-1] if race.n_steps else race.shown
    race.pair_logs = saved.array("pair_log_e", (n_pairs,))
    race.frozen = saved.array("frozen_log_e", (k,))
    race.totals = saved.array("totals", (k,))
    race.beaten_by = saved.by_place("beaten_by", k, k - 1)

    left = set(range(k)) - set(racing.tolist())
    agree = set(race.exits) == left == set(race.failures) | set(race.beaten_by)
    saved.require(agree, "exits", "disagree with who is racing, beaten or failed")
    saved.require(not (race.omega and rule.uses_stakes), "omega", "has no place")
    with np.errstate(all="ignore"):
        gains = np.nan_to_num(weigh(record["scores"].T, record["weights"]))
        wrong = np.abs(gains.sum(axis=1) - race.totals) > 1e-6 * np.abs(gains).sum(
            axis=1
        )
    saved.require(not wrong.any(), "totals", "are not those of the scores")
    return race


def _write_monitor(monitor: Monitor, k: int) -> Data:
    return {
        "racing": monitor.racing,
        "level": float(monitor.level),
        "n_steps": monitor.n_steps,
        "failures": by_place(monitor.failures, k),
        "switches": [
            {"step": step, "from": old, "to": new, "statistic": statistic}
            for step, old, new, statistic in monitor.switches
        ],
        "detector": evidence.write_detector(monitor.detector),
    }


def _read_monitor(saved: Reader, race: Race) -> Monitor:
    k, options = len(race.names), race.options
    racing = saved.places("racing", k).tolist()
    saved.require(racing, "racing", "is empty")
    level = saved.number("level", 1, finite=False)
    monitor = Monitor(
        racing, level, race.schedule.overlap, options.dependence == "auto"
    )
    monitor.n_steps = saved.count("n_steps")
    monitor.failures = saved.by_place("failures", k)
    monitor.switches = saved.parts("switches", _read_switch, monitor.n_steps, k)
    monitor.detector = saved.part(
        "detector", evidence.read_detector, options, len(racing) - 1
    )
    return monitor


def _read_switch(saved: Reader, n_steps: int, k: int) -> Switch:
    old, new = saved.count("from", 0, k - 1), saved.count("to", 0, k - 1)
    statistic = saved.number("statistic", 1, finite=False)
    return Switch(saved.count("step", 0, n_steps), old, new, statistic)


def write_findings(findings: Findings) -> Data:
    """Return a `SelectionResult`'s state."""
    standing = findings.standing
    return {
        **write_terms(standing.names, standing.options),
        **_write_record(standing),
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
    k, record = len(names), _read_record(saved, len(names))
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
