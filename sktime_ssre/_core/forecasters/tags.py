"""What a selector can do, given what its candidates and its winners can."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import wraps

from sktime.forecasting.base import BaseForecaster

from sktime_ssre._core.backtest.candidates.models import has_tag, uses_X
from sktime_ssre._core.backtest.winners.predict_calls import Forecast

PROBABILISTIC = ("capability:pred_int", "capability:pred_int:insample")
_TRUE_IF_ALL = (
    *PROBABILISTIC,
    "capability:insample",
    "capability:missing_values",
    "capability:non_contiguous_X",
)
_CATEGORICAL_X = "capability:categorical_in_X"
ABOUT_X = ("capability:exogenous", _CATEGORICAL_X)
_TRUE_IF_ANY = ("requires-fh-in-fit", "capability:exogenous")


def joint_tags(candidates: Iterable[object]) -> dict[str, bool]:
    """Promise what all candidates can do, and require what any of them requires.

    Anything that is not a forecaster is passed over here, and refused in `fit`.
    """
    forecasters = [item for item in candidates if isinstance(item, BaseForecaster)]
    tags = {}
    for tag in _TRUE_IF_ANY:
        tags[tag] = any(has_tag(forecaster, tag) for forecaster in forecasters)
    for tag in _TRUE_IF_ALL:
        tags[tag] = all(has_tag(forecaster, tag) for forecaster in forecasters)
    # A candidate that ignores X cannot object to what is in it.
    tags[_CATEGORICAL_X] = all(
        has_tag(forecaster, _CATEGORICAL_X)
        for forecaster in filter(uses_X, forecasters)
    )
    return tags


def naming_the_winner(
    method: Callable[..., Forecast], what: str
) -> Callable[..., Forecast]:
    """Wrap a probabilistic method, whose own error would only name the selector."""

    @wraps(method)
    def checked(
        selector: BaseForecaster, *given: object, **options: object
    ) -> Forecast:
        panel = vars(selector).get("_content")
        if panel is not None and not has_tag(selector, "capability:pred_int"):
            raise NotImplementedError(
                f"{panel.winner_lacking('capability:pred_int')} does not have the "
                f'capability to return {what}. Pass intervals="backtest" to take them '
                "from its errors, and fit again."
            )
        return method(selector, *given, **options)

    return checked
