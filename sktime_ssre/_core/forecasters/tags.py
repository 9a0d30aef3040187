"""What a selector can do, given what its candidates and its winners can."""

from __future__ import annotations

from collections.abc import Iterable
from functools import wraps
from typing import Any

from sktime.forecasting.base import BaseForecaster

from sktime_ssre._core.backtest.models import uses

PROBABILISTIC = ("capability:pred_int", "capability:pred_int:insample")
_TRUE_IF_ALL = (
    *PROBABILISTIC,
    "capability:insample",
    "capability:missing_values",
    "capability:categorical_in_X",
    "capability:non_contiguous_X",
)
_TRUE_IF_ANY = ("requires-fh-in-fit", "capability:exogenous")


def joint_tags(forecasters: Iterable[Any]) -> dict[str, bool]:
    """Promise what all candidates can do, and require what any of them requires."""
    able = [f for f in forecasters if isinstance(f, BaseForecaster)]
    tags = {tag: any(uses(f, tag) for f in able) for tag in _TRUE_IF_ANY}
    tags.update({tag: all(uses(f, tag) for f in able) for tag in _TRUE_IF_ALL})
    readers = [f for f in able if uses(f, "capability:exogenous")]
    tag = "capability:categorical_in_X"  # a candidate that ignores X cannot object
    tags[tag] = all(uses(f, tag) for f in readers)
    return tags


def naming_the_winner(method: Any, what: str) -> Any:
    """Wrap a probabilistic method, whose own error would only name the selector."""

    @wraps(method)
    def checked(self: Any, *given: Any, **options: Any) -> Any:
        panel = vars(self).get("_content")
        if panel is not None and (name := panel.unable(PROBABILISTIC[0])):
            raise NotImplementedError(
                f"{name} does not have the capability to return {what}. Leave it out, "
                "or wrap it in sktime's ConformalIntervals, with an initial_window "
                "that is long enough to fit it."
            )
        return method(self, *given, **options)

    return checked
