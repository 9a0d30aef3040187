"""The saved form of a comparison and of a stream."""

from __future__ import annotations

import numpy as np

from sktime_ssre._core.decision.comparison import Comparison
from sktime_ssre._core.decision.growing import GrowingArray
from sktime_ssre._core.decision.monitor import Monitor, Switch
from sktime_ssre._core.decision.options import Options
from sktime_ssre._core.decision.race import Race
from sktime_ssre._core.decision.schedule import Schedule
from sktime_ssre._core.decision.scorer import Scorer
from sktime_ssre._core.decision.standing import Standing
from sktime_ssre._core.decision.stream import Stream
from sktime_ssre._core.decision.target_times import OpenTimes
from sktime_ssre._core.decision.weights import weigh
from sktime_ssre._core.scores.base import Score
from sktime_ssre._core.storage import evidence, scores
from sktime_ssre._core.storage.reader import Data, Reader, by_place, optional
from sktime_ssre._core.storage.record import (
    Names,
    read_record,
    read_terms,
    write_record,
    write_terms,
)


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
        **write_record(Standing.of(race)),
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
    record = read_record(saved, k)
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
