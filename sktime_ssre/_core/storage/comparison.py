"""The layout of a `Comparison`, with its scorer, its history and its monitor.

It needs "candidates", "options", "score" and "caveat", which its owner saves.
"""

from __future__ import annotations

import numpy as np

from sktime_ssre._core.decision.series.comparison import Comparison
from sktime_ssre._core.decision.series.monitor import Monitor, Switch
from sktime_ssre._core.decision.steps.scorer import Scorer
from sktime_ssre._core.scores.history import Extremes, History
from sktime_ssre._core.storage.damage import blaming
from sktime_ssre._core.storage.evidence import DETECTOR, allows_for_dependence
from sktime_ssre._core.storage.fields import (
    Check,
    Context,
    Field,
    Inline,
    Layout,
    Scope,
    Size,
    by_keywords,
    by_setting,
)
from sktime_ssre._core.storage.kinds import (
    ByCandidate,
    Converted,
    DistinctPlaces,
    Flag,
    Floats,
    Number,
    OrNone,
    Parts,
    Place,
    Text,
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
    Field("part_weights", Floats(("parts",), least=0, most=1), "part_weights"),
    Check("part_weights", "do not add up", _part_weights_add_up),
    Field(
        "part_factors",
        OrNone(Floats(("parts",), least=0, nan=True)),
        "part_factors",
        default=None,
    ),
    Field("exact", Converted(Flag(), to_saved=bool), "exact"),
    Field("warmed_up", Converted(Flag(), to_saved=bool), "warmed_up"),
    make=by_setting(_blank_scorer),
)


# The running extremes of the series. "depth" is the furthest horizon.

PENDING_EXTREMES = Layout(
    Field("pending_reach", Floats(("depth", "parts"), least=0), "reach"),
    Field("pending_floor", Floats(("depth", "parts"), least=0), "floor"),
    Field("pending_count", Floats(("depth", "parts"), least=0), "n_observed"),
    make=by_keywords(Extremes),
)

HISTORY = Layout(
    Size("depth", lambda scope: scope["horizons"][-1]),
    Size("columns", lambda scope: scope.sizes["parts"] // scope.sizes["horizons"]),
    Field("n_rows", Whole(), "n_rows"),
    Field("recent", Floats(("depth", "columns"), nan=True), "recent"),
    Field("count", Floats(("columns",), least=0), "count"),
    Field("total", Floats(("columns",), nan=True), "total"),
    Field(
        "largest_surprise", Floats(("columns",), least=0, nan=True), "largest_surprise"
    ),
    Field(
        "smallest_magnitude",
        Floats(("columns",), least=0, nan=True),
        "smallest_magnitude",
    ),
    Field(
        "largest_change", Floats(("horizons", "columns"), 0, nan=True), "largest_change"
    ),
    Inline("pending", PENDING_EXTREMES, "pending"),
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


SWITCH = Layout(
    Field("step", Whole(most="monitored_steps"), "step"),
    Field("from", Place("candidates"), "old"),
    Field("to", Place("candidates"), "new"),
    Field("statistic", Number(least=1, finite=False), "statistic"),
    make=by_keywords(Switch),
)

MONITOR = Layout(
    Field("racing", DistinctPlaces("candidates"), "racing"),
    Check("racing", "is empty", lambda scope: len(scope["racing"]) > 0),
    Field("level", Converted(Number(least=1, finite=False), to_saved=float), "level"),
    Field("n_steps", Whole(), "n_steps"),
    Field("failures", ByCandidate(Text()), "failures"),
    Size("monitored_steps", lambda scope: scope["n_steps"]),
    Field("switches", Parts(SWITCH), "switches"),
    Size("pairs", lambda scope: len(scope["racing"]) - 1),
    Field("detector", DETECTOR, "detector"),
    make=by_setting(_blank_monitor),
)


# The comparison


def _blank_comparison(scope: Scope) -> Comparison:
    return Comparison(scope["scorer"], scope["race"], scope["caveat"])


COMPARISON = Layout(
    Context("root", lambda scope: scope["score"].root),
    Field("race", RACE, "race"),
    Context("horizons", lambda scope: scope["race"].schedule.horizons),
    Check("race", "has no horizons", lambda scope: len(scope["horizons"]) > 0),
    Size("horizons", lambda scope: len(scope["horizons"])),
    Inline("scorer", SCORER, "scorer"),
    Field("history", OrNone(HISTORY), "history"),
    Field("monitor", OrNone(MONITOR), "monitor"),
    make=by_setting(_blank_comparison),
)
