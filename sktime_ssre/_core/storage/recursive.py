"""The layout of an `Autoregression`, which a `RecursiveScoreForecaster` holds."""

from __future__ import annotations

from collections import deque

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array
from sktime_ssre._core.recursive.autoregression import Autoregression
from sktime_ssre._core.recursive.losses import Expectile, GaussianLogScore
from sktime_ssre._core.recursive.newton import NewtonRecursion
from sktime_ssre._core.storage.fields import (
    Attributes,
    Check,
    Computed,
    Field,
    Inline,
    Layout,
    Scope,
    Size,
    by_keywords,
)
from sktime_ssre._core.storage.kinds import (
    AsIs,
    Converted,
    Floats,
    Labels,
    Number,
    OrNone,
    Whole,
)

#: A loss is saved as the level of its expectile, and the log score as None.
_LOSS = Converted(
    OrNone(Number(least=0)),
    to_saved=lambda loss: loss.level if isinstance(loss, Expectile) else None,
    from_saved=lambda level: GaussianLogScore() if level is None else Expectile(level),
)


def _row_width(scope: Scope) -> int:
    """Return the width of an observation: y, the intercept, the lags and X."""
    return 2 + len(scope["recent"]) + len(scope["X_columns"])


def _n_parameters(scope: Scope) -> int:
    """Return the number of coefficients, and one more for the log score's scale."""
    n_coefficients = scope.sizes["width"] - 1
    if isinstance(scope["expectile"], Expectile):
        return n_coefficients
    return n_coefficients + 1


def _window_rows(newton: NewtonRecursion) -> Array:
    """Return the observations in the rolling window, with shape (n_held, width)."""
    rows = [row for row, _ in newton.held]
    return np.reshape(rows, (-1, len(newton.moments)))


def _window_weights(newton: NewtonRecursion) -> Array:
    """Return the weights at which they entered the window, with shape (n_held,)."""
    return np.array([weight for _, weight in newton.held], dtype=float)


def _window_holds_its_rows(scope: Scope) -> bool:
    return scope["window"] is None or scope["window"] >= scope.sizes["held"]


def _make_newton(attributes: Attributes, scope: Scope) -> NewtonRecursion:
    held = deque(zip(scope["window_rows"], scope["window_weights"], strict=True))
    return NewtonRecursion(**attributes, held=held)


NEWTON = Layout(
    Field("expectile", _LOSS, "loss"),
    Field("discount", Number(least=0)),
    Field("window", OrNone(Whole(least=1))),
    Size("parameters", _n_parameters),
    Field("theta", Floats(("parameters",))),
    Field("moments", Floats(("width", "width"))),
    Computed("window_rows", Floats(("held", "width")), _window_rows),
    Computed("window_weights", Floats(("held",), least=0, most=1), _window_weights),
    Check("window", "is shorter than the rows that it holds", _window_holds_its_rows),
    make=_make_newton,
)

AUTOREGRESSION = Layout(
    Field("X_columns", Labels()),
    Field("recent", Floats((None,)), "recent_y"),
    Size("width", _row_width),
    Inline("newton", NEWTON),
    Size("y_and_X", lambda scope: 1 + len(scope["X_columns"])),
    Field("centre", Floats(("y_and_X",))),
    Field("spread", Floats(("y_and_X",), least=0)),
    Field("y", AsIs(pd.Series), "last_row"),
    make=by_keywords(Autoregression),
)
