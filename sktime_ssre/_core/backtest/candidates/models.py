"""What an sktime forecaster holds, when its `update` is right, and how to read it.

Many of sktime's forecasters give a wrong forecast after `update`, and neither their
tags nor their warnings tell which. So the classes are listed here by name.
"""

from __future__ import annotations

from copy import deepcopy
from typing import Any, NamedTuple

import numpy as np
from sktime.base import BaseEstimator
from sktime.datatypes import mtype_to_scitype
from sktime.forecasting.base import BaseForecaster

from sktime_ssre._core.common import Array

#: Classes that forecast from the new data after update(update_params=False).
_CONDITIONS_ON_UPDATE = {
    "AutoREG",
    "DirectTabularRegressionForecaster",
    "NaiveForecaster",
    "PolynomialTrendForecaster",
    "RecursiveTabularRegressionForecaster",
    "SARIMAX",
    "StatsModelsARIMA",
    "TrendForecaster",
    "UnobservedComponents",
}
#: Classes whose forecast is known to ignore the new data after any `update`.
_ALWAYS_STALE = {
    "AutoETS",
    "Differencer",
    "ExponentialSmoothing",
    "StatsForecastAutoARIMA",
    "StatsForecastAutoCES",
    "StatsForecastAutoETS",
    "StatsForecastAutoTheta",
    "StatsForecastMSTL",
    "ThetaForecaster",
}
#: Classes whose forecast ignores the new data after update(update_params=True).
_STALE_WITH_NEW_PARAMETERS = {
    "AutoREG",
    "SARIMAX",
    "StatsModelsARIMA",
    "UnobservedComponents",
}
#: Classes whose forecast ignores the new data after update(update_params=False).
_STALE_WITH_FIXED_PARAMETERS = {"ARIMA", "AutoARIMA"}


class RefitPolicy(NamedTuple):
    """The user's options for how a candidate follows the data from fold to fold."""

    #: "refit", "update" or "no-update_params", as in sktime's `evaluate`.
    strategy: str
    #: The number of folds from one estimate of the parameters to the next.
    refit_every: int
    #: Whether to call a forecaster's `update` even if it is not known to be right.
    trust_update: bool

    @property
    def fixes_parameters(self) -> bool:
        """Whether some folds are to be forecast with parameters from an earlier one."""
        return self.strategy == "no-update_params" or self.refit_every > 1


def sktime_name(estimator: object) -> str | None:
    """Return the name of an estimator's class, or None if the class is not sktime's.

    A user's subclass gets None, because it may behave differently from its parent.
    """
    cls = type(estimator)
    is_own = cls.__module__.startswith("sktime.") or "_stands_for_sktimes" in vars(cls)
    return cls.__name__ if is_own else None


def copy_for_fit(forecaster: BaseForecaster) -> BaseForecaster:
    """Return a clone of a forecaster that is itself an unused clone.

    If it holds nothing but plain values, a copy of those is the same as a clone, and
    takes a fraction of the time. Beside a cheap fit, that matters.
    """
    cls, attributes = type(forecaster), vars(forecaster)
    if cls.clone is not BaseForecaster.clone or not _is_plain(attributes):
        return forecaster.clone()
    duplicate = object.__new__(cls)
    vars(duplicate).update(deepcopy(attributes))
    return duplicate


def _is_plain(value: object) -> bool:
    """Tell whether a value is None, a number, text, or a container of only those."""
    if isinstance(value, list | tuple | dict):
        items = value.values() if isinstance(value, dict) else value
        return all(map(_is_plain, items))
    return value is None or isinstance(value, (int, float, str))


def has_tag(forecaster: BaseForecaster, tag: str) -> bool:
    """Return a forecaster's boolean tag, which is False if it is not set."""
    return bool(forecaster.get_tag(tag, False, raise_error=False))


def uses_X(forecaster: BaseForecaster) -> bool:
    """Tell whether a forecaster reads exogenous data."""
    return has_tag(forecaster, "capability:exogenous")


def columns_forecast_by(forecaster: BaseForecaster, X_columns: Any) -> list[Any]:
    """Return the columns of X that a ForecastX forecasts, so that X may lack them."""
    return [
        name
        for each in components_of(forecaster)
        if sktime_name(each) == "ForecastX"
        for name in (X_columns if each.columns is None else each.columns)
    ]


def needs_fh_in_fit(forecaster: BaseForecaster) -> bool:
    """Tell whether a forecaster can forecast only the horizons it was fitted for."""
    return has_tag(forecaster, "requires-fh-in-fit")


def takes_only_single_series(estimator: BaseEstimator) -> bool:
    """Tell whether sktime would fit a clone of an estimator to each series apart."""
    is_forecaster = isinstance(estimator, BaseForecaster)
    mtypes = estimator.get_tag("y_inner_mtype" if is_forecaster else "X_inner_mtype")
    return set(mtype_to_scitype(mtypes, coerce_to_list=True)) == {"Series"}


def components_of(value: Any, in_search: bool = False) -> list[BaseEstimator]:
    """Return an estimator and all the estimators inside it that may run.

    Parameters
    ----------
    value : object
        An estimator, or the value of a parameter, which may be or hold estimators.
    in_search : bool
        Whether `value` is inside a parameter search. Outside of one, a multiplexer runs
        only the forecaster that it has selected.
    """
    if isinstance(value, list | tuple | dict):
        items = value.values() if isinstance(value, dict) else value
        return [inner for item in items for inner in components_of(item, in_search)]
    if not hasattr(value, "get_params") or isinstance(value, type):
        return []
    if hasattr(type(value), "_make_setup"):
        # This is one of this package's selectors, which looks after its own candidates.
        return [value]
    params = value.get_params(deep=False)
    if sktime_name(value) == "MultiplexForecaster" and not in_search:
        return [value, *components_of(value.forecaster_)]
    is_search = "param_grid" in params or "param_distributions" in params
    return [value, *components_of(params, in_search or is_search)]


def updates_exactly(forecaster: BaseForecaster) -> bool:
    """Tell whether a class declares that its `update` is right, parameters included.

    A subclass does not inherit the declaration, because it may change the model.
    """
    return bool(vars(type(forecaster)).get("_exact_update"))


def conditions_on_update(forecaster: BaseForecaster) -> bool:
    """Tell whether update(update_params=False) is known to be right."""
    if getattr(forecaster, "prediction_intervals", False):
        return False  # A polynomial trend keeps the variances of its old cutoff.
    if updates_exactly(forecaster):
        return True
    return sktime_name(forecaster) in _CONDITIONS_ON_UPDATE


def stale_component(forecaster: BaseForecaster, policy: RefitPolicy) -> str | None:
    """Name a component whose `update` would ignore new data under a policy, if any."""
    if policy.strategy == "refit" and not policy.fixes_parameters:
        return None  # `update` is never called.
    stale_classes = set(_ALWAYS_STALE)
    if policy.strategy == "update":
        stale_classes |= _STALE_WITH_NEW_PARAMETERS
    if policy.fixes_parameters:
        stale_classes |= _STALE_WITH_FIXED_PARAMETERS
    for component in components_of(forecaster):
        name = sktime_name(component)
        if name in stale_classes:
            return name
    return None


def out_of_sample(horizons: Array) -> Array:
    """Return the positive horizons or, if there is none, the horizon 1."""
    return horizons[horizons > 0] if horizons[-1] > 0 else np.array([1])
