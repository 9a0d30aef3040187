"""Whether a forecaster treats each series of a panel on its own."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from sktime.datatypes import mtype_to_scitype
from sktime.forecasting.base import BaseForecaster
from sktime.transformations.base import BaseTransformer

from sktime_ssre._core.backtest.models import parts_of, sktime_name

#: sktime's classes that take whole panels, but only to pass them on or to treat each
#: series apart.
_SERIES_BY_SERIES = {
    *("TransformedTargetForecaster", "ForecastingPipeline", "TransformerPipeline"),
    *("MultiplexForecaster", "MultiplexTransformer", "OptionalPassthrough"),
    *("EnsembleForecaster", "ColumnEnsembleForecaster", "FhPlexForecaster"),
    *("FeatureUnion", "Detrender", "DateTimeFeatures", "WindowSummarizer"),
    *("YtoX", "Id"),
}


def is_local(estimator: Any) -> bool:
    """Tell whether fitting on one series is known to give what fitting on all would.

    Anything else counts as global, which may cost fits but cannot change a score.
    """
    side = "y" if isinstance(estimator, BaseForecaster) else "X"
    kinds = mtype_to_scitype(
        estimator.get_tag(f"{side}_inner_mtype"), coerce_to_list=True
    )
    if set(kinds) == {"Series"}:  # sktime then fits a clone to each series
        return True
    name, own = sktime_name(estimator), estimator.get_params(deep=False)
    apart = name in _SERIES_BY_SERIES or (name and own.get("pooling") == "local")
    return bool(apart) and all(map(is_local, _estimators_in(list(own.values()))))


def needs_other_series(forecaster: Any) -> str | None:
    """Return a part that is known to reconcile series, or to learn across them."""
    for part in parts_of(forecaster):
        name = type(part).__name__
        pooling = getattr(part, "pooling", None) in ("global", "panel")
        if pooling or "Reconciler" in name or name == "Aggregator":
            return name
    return None


def _estimators_in(value: Any) -> Iterator[Any]:
    if isinstance(value, BaseForecaster | BaseTransformer):
        yield value
    elif isinstance(value, list | tuple | dict):
        for each in value.values() if isinstance(value, dict) else value:
            yield from _estimators_in(each)
