"""Choose the metric for a table, and the kinds of forecast value that it judges."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from sktime_ssre._core.input.quantile_levels import LOWER, UPPER, values_per_forecast
from sktime_ssre._core.input.tables.forecast_blocks import (
    MEDIAN,
    MEMBER,
    POINT,
    Block,
    Kind,
    kind_in_words,
)
from sktime_ssre._core.scores.base import Score
from sktime_ssre._core.scores.metric import Metric

_Resolve: TypeAlias = Callable[[object, Sequence[float]], Metric]
#: Gives the user's metric, for forecasts that offer some quantile levels.
_AtLevels: TypeAlias = Callable[[Sequence[float]], Metric]

#: Levels that nobody uses. A metric that adopts them has no levels of its own.
_PROBE_LEVELS = (0.1234, 0.8766)


class MetricChoice(NamedTuple):
    """A metric, and how a table's values make up the forecasts that it judges."""

    metric: Metric
    #: Where each kind of value goes on the forecasts' last axis. Blocks of any other
    #: kind are not scored.
    places: dict[Kind, int]
    #: What the summary should say about the choice.
    notes: list[str]


class _Offers:
    """Which candidates give which kinds of value.

    Attributes
    ----------
    candidates_by_kind : dict
        For each kind in the table, the candidates with a value of it that is not NaN.
    levels : list of float
        The sorted quantile levels that any candidate gives.
    quantile_candidates : set of int
        The candidates that give any quantile.
    shared_levels : list of float
        The levels that all of those give.
    """

    def __init__(self, blocks: list[Block]) -> None:
        self.candidates_by_kind: dict[Kind, set[int]] = {}
        for block in blocks:
            candidates = self.candidates_by_kind.setdefault(block.kind, set())
            candidates.update(candidates_with_values(block))
        self.levels = sorted(
            kind
            for kind, candidates in self.candidates_by_kind.items()
            if isinstance(kind, float) and candidates
        )
        self.quantile_candidates: set[int] = set()
        for level in self.levels:
            self.quantile_candidates |= self.candidates_of(level)
        self.shared_levels = [level for level in self.levels if self.is_shared(level)]

    def __contains__(self, kind: Kind) -> bool:
        return kind in self.candidates_by_kind

    def candidates_of(self, kind: Kind) -> set[int]:
        """Return the candidates that give a kind of value."""
        return self.candidates_by_kind.get(kind, set())

    def is_shared(self, kind: Kind) -> bool:
        """Tell whether every candidate that gives quantiles also gives this kind."""
        return self.candidates_of(kind) >= self.quantile_candidates


def choose_metric(
    scoring: object, blocks: list[Block], from_hub: bool, resolve: _Resolve
) -> MetricChoice:
    """Return the metric that `scoring` means for these forecasts, or their default.

    `resolve` makes the metric of `scoring` and of the quantile levels on offer. A
    ValueError is raised if the table lacks the kind of forecast that it judges.
    """
    offers = _Offers(blocks)
    if scoring is None:
        scoring = _default_scoring(offers, from_hub)
    metric = resolve(scoring, offers.shared_levels)
    if metric.score.kind == "point":
        choice = _point_choice(metric, offers, from_hub)
    elif metric.score.kind == "quantiles":
        choice = _quantile_choice(metric, partial(resolve, scoring), offers)
    else:
        # A table gives a distribution only as an ensemble, which only the CRPS judges.
        takes_members = metric.score.name == "CRPS"
        choice = MetricChoice(metric, {MEMBER: 0} if takes_members else {}, notes=[])
    _check_all_offered(choice, offers)
    return choice


def candidates_with_values(block: Block) -> list[int]:
    """Return the candidates that have a value other than NaN in a block."""
    candidates = np.broadcast_to(block.candidates, len(block.values))
    counts = np.bincount(candidates[~np.isnan(block.values)])
    return np.flatnonzero(counts).tolist()


def _default_scoring(offers: _Offers, from_hub: bool) -> str | None:
    """Return the name of the default score, or None for that of point forecasts."""
    if POINT in offers and not from_hub:
        return None
    if offers.levels:
        return "wis"
    return "crps" if MEMBER in offers else None


def _point_choice(metric: Metric, offers: _Offers, from_hub: bool) -> MetricChoice:
    """Judge the point forecasts or the medians, whichever more candidates give."""
    judges_median = metric.score.functional == "median"
    # The first of these wins a tie. A hub's point forecast is known to be a mean.
    preferred: tuple[Kind, ...] = (POINT, MEDIAN, 0.5)
    if judges_median and from_hub:
        preferred = (MEDIAN, 0.5, POINT)
    kind = max(preferred, key=lambda kind: len(offers.candidates_of(kind)))
    notes = []
    if kind != POINT and not judges_median:
        notes.append("The medians stand for the point forecasts.")
    return MetricChoice(metric, {kind: 0}, notes)


def _quantile_choice(
    metric: Metric, at_levels: _AtLevels, offers: _Offers
) -> MetricChoice:
    """Judge the quantiles at the score's levels, or the values that stand for them."""
    notes = []
    median_stand_in = _median_for_wis(metric.score, offers)
    if median_stand_in is not None:
        metric = at_levels(sorted([*offers.shared_levels, 0.5]))
    if median_stand_in == POINT:
        notes.append("The point forecasts stand for the medians.")
    levels = metric.score.levels

    places: dict[Kind, int] = {level: place for place, level in enumerate(levels)}
    if 0.5 in levels and 0.5 not in offers.levels:
        places[median_stand_in or MEDIAN] = places[0.5]
    if not offers.levels and len(levels) == 1:
        places[POINT] = 0
        notes.append(f"The point forecasts stand for the {levels[0]:g} quantile.")
    elif not offers.levels and LOWER in offers:
        _check_coverage_is_named(at_levels, levels)
        places = {LOWER: 0, UPPER: 1}

    n_shared = len(offers.shared_levels)
    if n_shared < len(offers.levels) and set(levels) >= set(offers.shared_levels):
        notes.append(
            f"Only the {n_shared} quantile levels that all candidates give are scored."
        )
    return MetricChoice(metric, places, notes)


def _median_for_wis(score: Score, offers: _Offers) -> Kind | None:
    """Return the kind that supplies the weighted interval score's missing median.

    The score is defined with a median, but many tables give only intervals around a
    point forecast. The result is None if no stand-in is needed, or none is shared.
    """
    is_wis = score.name == "weighted interval score"
    if not is_wis or not offers.shared_levels or 0.5 in offers.levels:
        return None
    if offers.is_shared(MEDIAN):
        return MEDIAN
    return POINT if offers.is_shared(POINT) else None


def _check_coverage_is_named(at_levels: _AtLevels, levels: tuple[float, ...]) -> None:
    """Refuse to guess the levels of bare "lower" and "upper" columns."""
    if len(levels) != 2 or at_levels(_PROBE_LEVELS).score.levels != levels:
        raise ValueError(
            "The table does not say what its intervals' coverage is. Give it, "
            "as in scoring=IntervalScore(0.8), which suits Prophet's default."
        )


def _check_all_offered(choice: MetricChoice, offers: _Offers) -> None:
    """Refuse a table that leaves any place of the metric's forecasts unfilled."""
    score = choice.metric.score
    filled = {place for kind, place in choice.places.items() if kind in offers}
    if len(filled) >= values_per_forecast(score):
        return
    report = choice.metric.report
    name = report.title if report.sign == 0 else score.name
    needed = {
        "point": "point forecasts",
        "quantiles": f"the quantiles {list(score.levels)}",
        "distribution": "a whole distribution",
    }[score.kind]
    raise ValueError(
        f"{name} needs {needed}, but the table holds "
        f'{_describe_offers(offers)}. Set `scoring` to match: "wis" or '
        'PinballLoss() for quantiles, "crps" for ensemble members.'
    )


def _describe_offers(offers: _Offers) -> str:
    """Return words for the kinds of value that a table has."""
    phrases = [
        kind_in_words(kind) for kind in (POINT, MEDIAN, MEMBER) if kind in offers
    ]
    if offers.levels:
        phrases.append(f"the quantiles {offers.levels}")
    if LOWER in offers or UPPER in offers:
        phrases.append("ends of intervals")
    return " and ".join(phrases) or "no forecast"
