"""The saved form of a fitted `RecursiveScoreForecaster`."""

from __future__ import annotations

from collections import deque

import numpy as np
import pandas as pd

from sktime_ssre._core.recursive.autoregression import Autoregression
from sktime_ssre._core.recursive.losses import Expectile, GaussianLogScore
from sktime_ssre._core.recursive.newton import NewtonRecursion
from sktime_ssre._core.storage.reader import Data, Reader


def write_autoregression(model: Autoregression) -> Data:
    """Return the recursion's state."""
    newton, loss = model.newton, model.newton.loss
    return {
        "expectile": loss.level if isinstance(loss, Expectile) else None,
        "discount": newton.discount,
        "window": newton.window,
        "theta": newton.theta,
        "moments": newton.moments,
        "window_rows": np.reshape(
            [row for row, _ in newton.held], (-1, len(newton.moments))
        ),
        "window_weights": np.array([weight for _, weight in newton.held], dtype=float),
        "centre": model.centre,
        "spread": model.spread,
        "recent": model.recent,
        "X_columns": model.columns,
        "y": model.last,
    }


def read_autoregression(saved: Reader) -> Autoregression:
    """Return what `write_autoregression` saved."""
    level = saved.optional("expectile", saved.number, 0)
    columns = saved.labels("X_columns")
    recent = saved.array("recent", (None,))
    width = 2 + len(recent) + len(columns)
    rows = saved.array("window_rows", (None, width))
    newton = NewtonRecursion(
        GaussianLogScore() if level is None else Expectile(level),
        saved.number("discount", 0),
        saved.optional("window", saved.count, max(len(rows), 1)),
        saved.array("theta", (width - (level is not None),)),
        saved.array("moments", (width, width)),
        deque(
            zip(rows, saved.array("window_weights", (len(rows),), 0, 1), strict=True)
        ),
    )
    centre = saved.array("centre", (1 + len(columns),))
    spread = saved.array("spread", centre.shape, 0)
    return Autoregression(
        newton, centre, spread, recent, columns, saved.value("y", pd.Series)
    )
