"""The horizons that a forecaster must be asked for, to be right at those wanted.

sktime's Differencer and Deseasonalizer invert a forecast wrongly if its horizons have
gaps, as in fh=[3]. The Differencer also loses the level if the longest horizon is
shorter than its lag. So a forecaster is asked for a filled set of horizons, and the
wanted ones are picked from its answer.
"""

from __future__ import annotations

import numpy as np
from sktime.forecasting.base import BaseForecaster
from sktime.forecasting.compose import TransformedTargetForecaster
from sktime.transformations.base import BaseTransformer
from sktime.transformations.detrend import Deseasonalizer
from sktime.transformations.difference import Differencer

from sktime_ssre._core.backtest.candidates.models import (
    components_of,
    needs_fh_in_fit,
    sktime_name,
)
from sktime_ssre._core.common import Array


def transformers_needing_every_horizon(
    forecaster: BaseForecaster,
) -> list[BaseTransformer]:
    """Return the differencers and deseasonalisers that a forecaster has to invert."""
    target_transformers = []
    for component in components_of(forecaster):
        if isinstance(component, TransformedTargetForecaster):
            for _, transformer in component.transformers_pre_:
                target_transformers += components_of(transformer)
    return [
        transformer
        for transformer in target_transformers
        if isinstance(transformer, Differencer | Deseasonalizer)
    ]


def filled_horizons(forecaster: BaseForecaster, horizons: Array) -> Array:
    """Return increasing horizons with every positive one up to the longest added.

    They go on to the longest lag of any Differencer. A forecaster that is fitted for
    its horizons would change with them, so it gets more only if a transformer needs
    them.
    """
    transformers = transformers_needing_every_horizon(forecaster)
    if horizons[-1] < 1 or (needs_fh_in_fit(forecaster) and not transformers):
        return horizons
    longest = horizons[-1]
    for transformer in transformers:
        if isinstance(transformer, Differencer):
            longest = max(longest, np.max(transformer.lags))
    in_sample = horizons[horizons < 1]
    return np.r_[in_sample, np.arange(1, longest + 1)]


def check_filling(forecaster: BaseForecaster, horizons: Array, filled: Array) -> None:
    """Raise a ValueError if filling the horizons would change the wanted forecasts.

    It would for the reductions that learn all their horizons together.
    """
    if len(filled) <= len(horizons) or not needs_fh_in_fit(forecaster):
        return
    for component in components_of(forecaster):
        name = sktime_name(component)
        if name is not None and name.startswith(("Multioutput", "DirRec")):
            transformer = transformers_needing_every_horizon(forecaster)[0]
            raise ValueError(
                f"{type(transformer).__name__} is only right "
                f"at every horizon from 1 to {filled[-1]}, but more would "
                f'change the {name}. Use all those horizons, or strategy="direct".'
            )
