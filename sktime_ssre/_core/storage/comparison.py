"""The layout of a `Comparison`, with its scorer, its history and its monitor.

It needs "candidates", "options", "score" and "caveat", which its owner saves.
"""

from __future__ import annotations

from collections import Counter

import numpy as np

from sktime_ssre._core.common import Array
from sktime_ssre._core.decision.outcome.guarantee import CrisisCounts
from sktime_ssre._core.decision.series.comparison import Comparison
from sktime_ssre._core.decision.series.monitor import Monitor, Switch
from sktime_ssre._core.decision.steps.scorer import Scorer
from sktime_ssre._core.evidence.change import Change
from sktime_ssre._core.scores.crises import CrisisFinder, Moves
from sktime_ssre._core.scores.history import NO_CRISIS, Extremes, History
from sktime_ssre._core.storage.damage import blaming
from sktime_ssre._core.storage.evidence import DETECTOR, allows_for_dependence
from sktime_ssre._core.storage.fields import (
    Check,
    Context,
    Data,
    Field,
    Inline,
    Layout,
    Scope,
    Size,
    by_keywords,
    by_setting,
)
from sktime_ssre._core.storage.kinds import (
    AsIs,
    ByCandidate,
    Converted,
    DistinctPlaces,
    Flag,
    Floats,
    Integers,
    Number,
    OrNone,
    Parts,
    Place,
    Whole,
)
from sktime_ssre._core.storage.race import RACE

# The scorer


def _part_weights_add_up(scope: Scope) -> bool:
    """Tell whether the weights sum to 1, and every horizon has equally many."""
    same_for_each_horizon = scope.sizes["parts"] % scope.sizes["horizons"] == 0
    return same_for_each_horizon and bool(np.isclose(scope["part_weights"].sum(), 1))


def _blank_scorer(scope: Scope) -> Scorer:
    with blaming(f"{scope.path}.part_weights"):
        scorer = Scorer(
            scope["score"],
            scope["options"],
            scope["part_weights"],
            scope.sizes["horizons"],
        )
    # Stakes can stop being exact, but they cannot become so.
    scope.require(scorer.exact or not scope["exact"], "exact", "is not so")
    return scorer


SCORER = Layout(
    Field("part_weights", Floats(("parts",), least=0, most=1)),
    Check("part_weights", "do not add up", _part_weights_add_up),
    Field("part_factors", OrNone(Floats(("parts",), least=0, nan=True)), default=None),
    Field("parts_per_unit", OrNone(Whole(least=1)), default=None),
    Field("exact", Flag()),
    Field("warmed_up", Flag()),
    make=by_setting(_blank_scorer),
)


# The running extremes of the series. "depth" is the furthest horizon.

PENDING_EXTREMES = Layout(
    Field("pending_reach", Floats(("depth", "parts"), least=0), "reach"),
    Field("pending_floor", Floats(("depth", "parts"), least=0), "floor"),
    Field("pending_count", Floats(("depth", "parts"), least=0), "n_observed"),
    Field(
        "pending_peak",
        Integers(("depth", "parts"), least=NO_CRISIS, most="rows"),
        "peak_row",
        default=lambda scope: np.full(scope["pending_count"].shape, NO_CRISIS),
    ),
    make=by_keywords(Extremes),
)

_RECORDS = Layout(
    Field("record_change", Floats(("records", "parts"), least=0), "change"),
    Field("record_surprise", Floats(("records", "columns"), least=0), "surprise"),
    make=by_keywords(Moves),
)

CRISES = Layout(
    Field("peak_rows", Integers(("parts",), least=0, most="rows")),
    Field("outside", Floats((2, "parts"), least=0)),
    Field("record_rows", Integers(("records",), least=-1, most="rows")),
    Check("record_rows", "is empty", lambda scope: scope.sizes["records"] > 0),
    Inline("records", _RECORDS),
    make=by_setting(
        lambda scope: CrisisFinder(scope["horizons"], scope.sizes["columns"])
    ),
)


def _no_crisis_so_far(scope: Scope) -> Data:
    """Return the `CRISES` of an earlier file, whose largest moves have no date."""
    change = np.fmax(scope["largest_change"], 0).ravel()
    surprise = np.fmax(scope["largest_surprise"], 0)
    return {
        "peak_rows": np.zeros(len(change), dtype=int),
        "outside": np.stack([change, np.resize(surprise, len(change))]),
        "record_rows": np.array([-1]),
        "record_change": change[None],
        "record_surprise": surprise[None],
    }


HISTORY = Layout(
    Size("depth", lambda scope: scope["horizons"][-1]),
    Size("columns", lambda scope: scope.sizes["parts"] // scope.sizes["horizons"]),
    Field("n_rows", Whole()),
    Size("rows", lambda scope: scope["n_rows"]),
    Field("recent", Floats(("depth", "columns"), nan=True)),
    Field("count", Floats(("columns",), least=0)),
    Field("total", Floats(("columns",), nan=True)),
    Field("largest_surprise", Floats(("columns",), least=0, nan=True)),
    Field("smallest_magnitude", Floats(("columns",), least=0, nan=True)),
    Field("largest_change", Floats(("horizons", "columns"), 0, nan=True)),
    Field(
        "first_rows",
        Integers(("columns",), least=0, most="rows"),
        default=lambda scope: np.where(scope["count"] > 0, 0, scope["n_rows"]),
    ),
    Field("crises", CRISES, default=_no_crisis_so_far),
    Inline("pending", PENDING_EXTREMES),
    make=by_setting(lambda scope: History(scope["horizons"], scope.sizes["columns"])),
)


# The monitor


def _blank_monitor(scope: Scope) -> Monitor:
    return Monitor(
        scope["racing"].tolist(),
        scope["level"],
        scope["race"].schedule.overlap,
        allows_for_dependence(scope),
    )


CHANGE = Layout(
    Field("n_steps", Whole(least=1)),
    Field("from_score", Number(finite=False), "champion_score"),
    Field("to_score", Number(finite=False), "challenger_score"),
    make=by_keywords(Change),
)

SWITCH = Layout(
    Field("step", Whole(most="monitored_steps")),
    Field("from", Place("candidates"), "old"),
    Field("to", Place("candidates"), "new"),
    Field("statistic", Number(least=1, finite=False)),
    Field("change", OrNone(CHANGE), default=None),
    make=by_keywords(Switch),
)

MONITOR = Layout(
    Field("racing", DistinctPlaces("candidates")),
    Check("racing", "is empty", lambda scope: len(scope["racing"]) > 0),
    Field("level", Number(least=1, finite=False)),
    Field("n_steps", Whole()),
    Field("failures", ByCandidate(AsIs(str))),
    Size("monitored_steps", lambda scope: scope["n_steps"]),
    Field("switches", Parts(SWITCH)),
    Size("pairs", lambda scope: len(scope["racing"]) - 1),
    Field("detector", DETECTOR),
    make=by_setting(_blank_monitor),
)


# The comparison


def _as_rows(counts: CrisisCounts) -> Array:
    rows = [(*change, count) for change, count in counts.items()]
    return np.array(rows, dtype=int).reshape(-1, 3)


def _as_counts(rows: Array) -> CrisisCounts:
    return Counter({(start, peak): count for start, peak, count in rows.tolist()})


def _crises_are_in_the_history(scope: Scope) -> bool:
    """Tell whether each crisis has a horizon's length, and lies among the rows read."""
    history = scope["history"]
    n_rows = np.inf if history is None else history.n_rows
    return all(
        peak - start in scope["horizons"] and 0 <= peak < n_rows
        for start, peak in scope["set_aside"]
    )


_CRISIS_COUNTS = Converted(Integers((None, 3)), _as_rows, _as_counts)

COMPARISON = Layout(
    Context("root", lambda scope: scope["score"].root),
    Field("race", RACE),
    Context("horizons", lambda scope: scope["race"].schedule.horizons),
    Check("race", "has no horizons", lambda scope: len(scope["horizons"]) > 0),
    Size("horizons", lambda scope: len(scope["horizons"])),
    Inline("scorer", SCORER),
    Field("history", OrNone(HISTORY)),
    Field("set_aside", _CRISIS_COUNTS, "crisis_counts", default=_as_rows({})),
    Check("set_aside", "has a crisis out of place", _crises_are_in_the_history),
    Field("monitor", OrNone(MONITOR)),
    make=by_setting(
        lambda scope: Comparison(scope["scorer"], scope["race"], scope["caveat"])
    ),
)
