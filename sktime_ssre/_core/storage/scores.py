"""The layouts of scores and of a user's metric."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sktime_ssre._core.scores import point
from sktime_ssre._core.scores.base import Score
from sktime_ssre._core.scores.distribution import CRPS, LogScore
from sktime_ssre._core.scores.formulas import FORMULAS
from sktime_ssre._core.scores.metric import Metric
from sktime_ssre._core.scores.metric_scale import STATISTICS, MetricScale
from sktime_ssre._core.scores.quantile import QuantileScore
from sktime_ssre._core.scores.report import Report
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
    Parts,
    Whole,
    held_as,
)
from sktime_ssre._core.storage.user_loss import TRIAL_POINTS, AbsentLoss


def _built_in(score_class: type[Score], *rows: Row) -> tuple[type[Score], Layout]:
    """Return a class and its layout, whose attributes are keywords of the class."""
    return score_class, Layout(*rows, make=by_keywords(score_class))


_FUNCTION = Layout(
    Field("name", AsIs(str), "name"),
    Field("function", AsIs(), "function"),
    Check("function", "is not one", lambda scope: callable(scope["function"])),
    Field("sign", Choice((1, -1)), "sign"),
    make=by_setting(lambda scope: point.CustomScore(scope["function"], scope["sign"])),
)

_ABSENT_FUNCTION = Layout(
    Field("name", AsIs(str), "name"),
    Field("trials", OrNone(Floats((len(TRIAL_POINTS),), nan=True)), "trials"),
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
        Field("power", Whole(least=1, most=2), "power"),
        Field("eps", Number(least=0), "eps", default=0.0),
    ),
    "linex": _built_in(
        point.Linex, Field("a", Number(), "a"), Field("b", Number(), "b")
    ),
    "tweedie": _built_in(point.Tweedie, Field("power", Number(), "power")),
    "asymmetric": _built_in(
        point.Asymmetric,
        Field("threshold", Number(), "threshold"),
        Field("powers", held_as(tuple, Integers((2,), least=1, most=2)), "powers"),
        Field("penalties", held_as(tuple, Floats((2,))), "penalties"),
    ),
    "quantile": _built_in(
        QuantileScore,
        Field("name", AsIs(str), "name"),
        Field("levels", Converted(Floats(("levels",), 0, 1), np.array), "levels"),
        Check("levels", "is empty", lambda scope: scope.sizes["levels"] > 0),
        Field("weights", Floats(("levels",), least=0), "weights"),
    ),
    "fold_value": _built_in(point.FoldValue, Field("name", AsIs(str), "name")),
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
    Field("statistic", Choice(STATISTICS), "statistic"),
    Field("power", Whole(least=1, most=2), "power"),
    Field("sp", AsIs(), "sp"),
    Field("floor", Number(least=0), "floor", default=0.0),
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
    Field("score", AnyScore(), "score"),
    Field("name", AsIs(str), "name"),
    Field("own", AsIs(), "function"),
    Field("sign", Whole(least=-1, most=1), "sign"),
    Field("scale", OrNone(METRIC_SCALE), "scale"),
    Field("multioutput", AsIs(), "multioutput"),
    Field("pools_series", Flag(), "pools_series", default=False),
    Field("formula", OrNone(Choice(FORMULAS)), "formula", default=None),
    Field("exponent", OrNone(Number(least=0)), "exponent", default=None),
    Field("by_fold", Flag(), "by_fold", default=_was_given_as_object),
    Field("negated", Flag(), "is_negated", default=_was_asked_negated),
    Field("function_name", OrNone(AsIs(str)), "function_name", default=None),
    make=_make_report,
)

_REPORTS = Converted(Parts(REPORT), from_saved=tuple)

METRIC = Layout(
    Inline("report", REPORT, "report"),
    Field("caveat", OrNone(AsIs(str)), "caveat"),
    Field("further", _REPORTS, "further_reports", default=[]),
    make=by_keywords(Metric),
)
