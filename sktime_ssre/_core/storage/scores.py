"""The layouts of scores and of a user's metric.

JSON cannot hold the code of a user's loss, so it has the loss's values at some fixed
trial points. The user passes the function again on loading, and it must give the same.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sktime_ssre._core.common import Array, warn
from sktime_ssre._core.scores import point
from sktime_ssre._core.scores.base import Score
from sktime_ssre._core.scores.distribution import CRPS, LogScore
from sktime_ssre._core.scores.formulas import FORMULAS
from sktime_ssre._core.scores.metric import Metric
from sktime_ssre._core.scores.metric_scale import STATISTICS, MetricScale
from sktime_ssre._core.scores.point import CustomScore
from sktime_ssre._core.scores.quantile import QuantileScore
from sktime_ssre._core.scores.report import Report
from sktime_ssre._core.scores.trials import quietly
from sktime_ssre._core.scores.user_metric import equivalent_score
from sktime_ssre._core.storage.damage import Damaged, blaming
from sktime_ssre._core.storage.fields import (
    Attributes,
    Check,
    Data,
    Field,
    Inline,
    Kind,
    Layout,
    Row,
    Scope,
    Sizes,
    as_mapping,
    by_keywords,
    by_setting,
)
from sktime_ssre._core.storage.kinds import (
    AsIs,
    Choice,
    Converted,
    Flag,
    Floats,
    Integers,
    Number,
    OrNone,
    Whole,
    held_as,
    tuple_of,
)

#: The (outcome, forecast) pairs at which a loss is tried. They are part of the format.
TRIAL_POINTS = [
    (y, y * ratio)
    for y in (-50.0, -0.7, 0.004, 0.2, 0.6, 3.0, 40.0, 700.0, 2e4, 5e6)
    for ratio in (0.1, 0.9, 1.2, 1.6, 5.0)
]

_CURE = "Pass the same function as from_json(text, scoring=...)"


class AbsentLoss(NamedTuple):
    """What a JSON file knows of a user's loss."""

    name: str
    #: The loss at each trial point. Files of version 1 have None, and only the name.
    trials: Array | None

    @classmethod
    def of(cls, score: CustomScore) -> AbsentLoss:
        """Return what is saved in place of a function."""
        return cls(score.name, _trial_losses(score))

    def recognise(self, passed_score: Score | None) -> CustomScore:
        """Return the score that the user passed, or raise ValueError if it differs."""
        if not isinstance(passed_score, CustomScore):
            raise ValueError(
                f"This comparison is scored by {self.name}, which JSON cannot hold. "
                f"{_CURE}."
            )
        # Two functions that fail at every trial point need not be the same.
        if self.trials is None or not np.isfinite(self.trials).any():
            if passed_score.name != self.name:
                raise ValueError(
                    f"This comparison is scored by {self.name}, not "
                    f"{passed_score.name}, and its file knows the loss by name alone. "
                    f"{_CURE}, under that name."
                )
            if self.trials is None:
                return passed_score
            warn(
                f"{self.name} has no value at any trial point, so only its name shows "
                "that it is the loss that was saved. Make sure that it is."
            )
        losses = _trial_losses(passed_score)
        if not np.allclose(losses, self.trials, rtol=1e-9, atol=0, equal_nan=True):
            raise ValueError(
                f"This comparison is scored by {self.name}, but the function given has "
                f"other losses, so the evidence would mix two scores. {_CURE}."
            )
        return passed_score


def _trial_losses(score: CustomScore) -> Array:
    """Return the loss at each trial point, with NaN wherever the function fails."""
    losses = np.full(len(TRIAL_POINTS), np.nan)
    with quietly():
        for place, (y, forecast) in enumerate(TRIAL_POINTS):
            try:
                losses[place] = score.loss(np.array([y]), np.array([forecast]))[0]
            except Exception:  # The point lies outside the function's domain.
                continue
    return losses


def _built_in(score_class: type[Score], *rows: Row) -> tuple[type[Score], Layout]:
    """Return a class and its layout, whose attributes are keywords of the class."""
    return score_class, Layout(*rows, make=by_keywords(score_class))


_FUNCTION = Layout(
    Field("name", AsIs(str)),
    Field("function", AsIs()),
    Check("function", "is not one", lambda scope: callable(scope["function"])),
    Field("sign", Choice((1, -1))),
    make=by_setting(lambda scope: point.CustomScore(scope["function"], scope["sign"])),
)

_ABSENT_FUNCTION = Layout(
    Field("name", AsIs(str)),
    Field("trials", OrNone(Floats((len(TRIAL_POINTS),), nan=True))),
    make=by_keywords(AbsentLoss),
)

#: The class and the layout of each score, by the value of its key "kind".
_SCORES: dict[str, tuple[type, Layout]] = {
    "squared_error": _built_in(point.SquaredError),
    "absolute_error": _built_in(point.AbsoluteError),
    "brier": _built_in(point.Brier),
    "qlike": _built_in(point.Qlike),
    "squared_log_error": _built_in(point.SquaredLogError),
    "binary_log_loss": _built_in(point.BinaryLogLoss),
    "crps": _built_in(CRPS),
    "log_score": _built_in(LogScore),
    "percentage_error": _built_in(
        point.PercentageError,
        Field("power", Whole(least=1, most=2)),
        Field("eps", Number(least=0), default=0.0),
    ),
    "linex": _built_in(point.Linex, Field("a", Number()), Field("b", Number())),
    "tweedie": _built_in(point.Tweedie, Field("power", Number())),
    "asymmetric": _built_in(
        point.Asymmetric,
        Field("threshold", Number()),
        Field("powers", held_as(tuple, Integers((2,), least=1, most=2))),
        Field("penalties", held_as(tuple, Floats((2,)))),
    ),
    "quantile": _built_in(
        QuantileScore,
        Field("name", AsIs(str)),
        Field("levels", Converted(Floats(("levels",), 0, 1), np.array)),
        Check("levels", "is empty", lambda scope: scope.sizes["levels"] > 0),
        Field("weights", Floats(("levels",), least=0)),
    ),
    "fold_value": _built_in(point.FoldValue, Field("name", AsIs(str))),
    "function": (point.CustomScore, _FUNCTION),
    "absent_function": (AbsentLoss, _ABSENT_FUNCTION),
}
_KIND_OF_CLASS = {score_class: kind for kind, (score_class, _) in _SCORES.items()}


@dataclass(frozen=True)
class AnyScore(Kind):
    """A score, saved as its "kind" and the fields of that kind's layout."""

    #: Whether a user's function is saved itself. JSON can hold only an `AbsentLoss`.
    with_code: bool = True
    #: A score that the user passes again on loading, which must be the saved one.
    passed_score: Score | None = None

    def write(self, value: Score, sizes: Sizes) -> Data:
        """Return the score's kind and parameters."""
        if isinstance(value, point.CustomScore) and not self.with_code:
            return _write_score(AbsentLoss.of(value))
        return _write_score(value)

    def read(self, saved: object, path: str, scope: Scope) -> Score:
        """Return the score, or raise ValueError if the passed one differs from it."""
        parameters = dict(as_mapping(saved, path))
        if "kind" not in parameters:
            raise Damaged(f"{path}.kind is missing")
        kind = Choice(_SCORES).read(parameters.pop("kind"), f"{path}.kind", scope)
        _, layout = _SCORES[kind]
        with blaming(f"{path}.kind"):
            score = layout.read(parameters, path, scope)

        if isinstance(score, AbsentLoss):
            return score.recognise(self.passed_score)
        if self.passed_score is None:
            return score
        return _agreed_score(score, self.passed_score)


def _write_score(score: Score | AbsentLoss) -> Data:
    kind = _KIND_OF_CLASS[type(score)]
    _, layout = _SCORES[kind]
    return {"kind": kind, **layout.write(score, {})}


def _agreed_score(saved_score: Score, passed_score: Score) -> Score:
    """Return the score to go on with, or raise ValueError if the two differ."""
    if isinstance(passed_score, point.CustomScore):
        passed_score = equivalent_score(passed_score)
    saved_data = _write_score(saved_score)
    passed_data = _write_score(passed_score)
    # Version 1 saved the Brier score as the squared error.
    if saved_data["kind"] == "squared_error" and passed_data["kind"] == "brier":
        return passed_score
    for key, value in saved_data.items():
        if not np.array_equal(value, passed_data.get(key, ())):
            raise ValueError(
                f"This comparison is scored by {saved_score.name}, which rewards the "
                f"{saved_score.functional}. The scoring given differs; omit it."
            )
    saved_score.guess = passed_score.guess
    return saved_score


METRIC_SCALE = Layout(
    Field("statistic", Choice(STATISTICS)),
    Field("power", Whole(least=1, most=2)),
    Field("sp", AsIs()),
    Field("floor", Number(least=0), default=0.0),
    make=by_keywords(MetricScale),
)


def _was_asked_negated(scope: Scope) -> bool:
    """Tell whether a metric of an older file was asked for by a "neg_" name."""
    is_users_own = isinstance(scope["score"], point.CustomScore | point.FoldValue)
    return scope["name"].startswith("neg_") and not is_users_own


def _was_given_as_object(scope: Scope) -> bool:
    """Tell whether a metric of an older file was sktime's object, and not a name."""
    return scope["name"] == type(scope["own"]).__name__


def _make_report(attributes: Attributes, scope: Scope) -> Report:
    if isinstance(attributes["function"], str):
        # Before format 4, a property of intervals was named in place of a function.
        formula = Choice(FORMULAS).read(scope["own"], f"{scope.path}.own", scope)
        attributes |= {"function": None, "formula": formula}
    return Report(**attributes)


REPORT = Layout(
    Field("score", AnyScore()),
    Field("name", AsIs(str)),
    Field("own", AsIs(), "function"),
    Field("sign", Whole(least=-1, most=1)),
    Field("scale", OrNone(METRIC_SCALE)),
    Field("multioutput", AsIs()),
    Field("pools_series", Flag(), default=False),
    Field("formula", OrNone(Choice(FORMULAS)), default=None),
    Field("exponent", OrNone(Number(least=0)), default=None),
    Field("by_fold", Flag(), default=_was_given_as_object),
    Field("negated", Flag(), "is_negated", default=_was_asked_negated),
    Field("function_name", OrNone(AsIs(str)), default=None),
    make=_make_report,
)


METRIC = Layout(
    Inline("report", REPORT),
    Field("caveat", OrNone(AsIs(str))),
    Field("further", tuple_of(REPORT), "further_reports", default=[]),
    make=by_keywords(Metric),
)
