"""Tells local forecasters from global ones.

A local forecaster treats each series of a panel on its own. A global one may learn from
all the series, so it has to be fitted on all of them even to forecast one.
"""

from __future__ import annotations

from collections.abc import Iterator

from sktime.base import BaseEstimator
from sktime.forecasting.base import BaseForecaster
from sktime.transformations.base import BaseTransformer

from sktime_ssre._core.backtest.candidates.models import (
    components_of,
    sktime_name,
    takes_only_single_series,
)

#: sktime's classes that take whole panels, but only to pass them on or to treat each
#: series apart.
_SERIES_BY_SERIES = {
    "ColumnEnsembleForecaster",
    "DateTimeFeatures",
    "Detrender",
    "EnsembleForecaster",
    "FeatureUnion",
    "FhPlexForecaster",
    "ForecastingPipeline",
    "Id",
    "MultiplexForecaster",
    "MultiplexTransformer",
    "OptionalPassthrough",
    "TransformedTargetForecaster",
    "TransformerPipeline",
    "WindowSummarizer",
    "YtoX",
}


def is_local(estimator: BaseEstimator) -> bool:
    """Tell whether fitting on one series is known to give what fitting on all would.

    Anything else counts as global, which may cost fits but cannot change a score.
    """
    if takes_only_single_series(estimator):
        return True
    name = sktime_name(estimator)
    params = estimator.get_params(deep=False)
    pools_locally = name is not None and params.get("pooling") == "local"
    if name not in _SERIES_BY_SERIES and not pools_locally:
        return False
    return all(is_local(inner) for inner in _estimators_in(params))


def pools_globally(forecaster: BaseForecaster) -> bool:
    """Tell whether a forecaster is, or holds, a reduction that learns across series."""
    return any(
        getattr(component, "pooling", None) in ("global", "panel")
        for component in components_of(forecaster)
        if isinstance(component, BaseForecaster)
    )


def reconciles(forecaster: BaseForecaster) -> bool:
    """Tell whether a forecaster adds up series, which must then end together."""
    return any(map(_is_reconciler, components_of(forecaster)))


def _is_reconciler(component: BaseEstimator) -> bool:
    name = type(component).__name__
    return "Reconciler" in name or name == "Aggregator"


def cross_series_component(forecaster: BaseForecaster) -> str | None:
    """Name a component that is known to reconcile series or learn across them."""
    for component in components_of(forecaster):
        learns_across = getattr(component, "pooling", None) in ("global", "panel")
        if learns_across or _is_reconciler(component):
            return type(component).__name__
    return None


def _estimators_in(value: object) -> Iterator[BaseEstimator]:
    """Yield the forecasters and transformers in a value, without opening them."""
    if isinstance(value, BaseForecaster | BaseTransformer):
        yield value
    elif isinstance(value, list | tuple | dict):
        items = value.values() if isinstance(value, dict) else value
        for item in items:
            yield from _estimators_in(item)
