"""Divides the series of a pool among the models of a winner.

An sktime model keeps only one cutoff, so a pool whose series end at different times
needs a model for each of those times. A lone series needs one model.
"""

from __future__ import annotations

from collections.abc import Container, Hashable
from typing import NamedTuple

import numpy as np
from sktime.forecasting.base import BaseForecaster

from sktime_ssre._core.backtest.candidates.locality import reconciles
from sktime_ssre._core.backtest.candidates.training import training_series
from sktime_ssre._core.backtest.data.pools import Dataset
from sktime_ssre._core.backtest.data.series import Members


class ModelScope(NamedTuple):
    """The data that one of a winner's models covers."""

    #: The last row that the model has seen.
    origin: int
    #: The series that it is trained on.
    members: Members
    #: The keys of the series that end at `origin`, which are the ones it forecasts. A
    #: lone series has the key None.
    keys: list[Hashable]
    #: Their places.
    places: Members


def model_scopes(
    forecaster: BaseForecaster, data: Dataset, left_out: Container[Hashable]
) -> list[ModelScope]:
    """Return a scope for each row at which a series ends that is not `left_out`."""
    all_keys = data.keys
    is_served = np.array([key not in left_out for key in all_keys])
    scopes = []
    for origin in np.unique(data.last_rows[is_served]).tolist():
        ends_here = is_served & (data.last_rows == origin)
        ending_here = tuple(np.flatnonzero(ends_here).tolist())
        members = training_series(forecaster, data, 0, origin, ending_here)
        if reconciles(forecaster):
            members = tuple(place for place in members if is_served[place])
        keys = [all_keys[place] for place in ending_here]
        scopes.append(ModelScope(origin, members, keys, ending_here))
    return scopes
