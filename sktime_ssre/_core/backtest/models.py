"""Fitting, updating and asking sktime forecasters in the ways known to be right."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sktime.forecasting.compose import TransformedTargetForecaster
from sktime.transformations.base import BaseTransformer
from sktime.transformations.detrend import Deseasonalizer
from sktime.transformations.difference import Differencer

from sktime_ssre._core.common import Array

#: Classes whose update(update_params=False) conditions the forecast on the new data.
#: Most others silently give a stale forecast, and neither tags nor warnings tell.
_CONDITIONS_ON_UPDATE = {
    "NaiveForecaster",
    "StatsModelsARIMA",
    "SARIMAX",
    "AutoREG",
    "UnobservedComponents",
    "TrendForecaster",
    "PolynomialTrendForecaster",
    "RecursiveTabularRegressionForecaster",
    "DirectTabularRegressionForecaster",
}
#: Classes whose `update` is known to leave the forecast behind: always, and when it is
#: asked to re-estimate.
_STALE_ON_UPDATE = {
    *("ExponentialSmoothing", "AutoETS", "ThetaForecaster", "Differencer"),
    *("StatsForecastAutoETS", "StatsForecastAutoARIMA", "StatsForecastAutoTheta"),
    *("StatsForecastAutoCES", "StatsForecastMSTL"),
}
_STALE_ON_REESTIMATING = {
    "StatsModelsARIMA",
    "SARIMAX",
    "AutoREG",
    "UnobservedComponents",
}


class Policy(NamedTuple):
    """How a candidate follows the data."""

    strategy: str
    refit_every: int
    trust_update: bool

    @property
    def fixes_parameters(self) -> bool:
        """Whether some folds are to be forecast with parameters from an earlier one."""
        return self.strategy == "no-update_params" or self.refit_every > 1


class Request(NamedTuple):
    """The kind of forecast that a score needs."""

    kind: str
    levels: tuple[float, ...]
    #: Turns an skpro distribution into (rows, variables, values).
    encode: Callable[[Any], Array]


def sktime_name(estimator: Any) -> str | None:
    """Return the name of an estimator's class if it is sktime's own, not a subclass."""
    kind = type(estimator)
    return kind.__name__ if kind.__module__.startswith("sktime.") else None


def updates_exactly(forecaster: Any) -> bool:
    """Tell whether this very class vouches for its `update`, parameters included."""
    return bool(vars(type(forecaster)).get("_exact_update"))


def conditions_on_update(forecaster: Any) -> bool:
    """Tell whether update(update_params=False) is known to be right."""
    if getattr(forecaster, "prediction_intervals", False):
        return False  # a polynomial trend keeps the variances of its old cutoff
    return (
        updates_exactly(forecaster) or sktime_name(forecaster) in _CONDITIONS_ON_UPDATE
    )


def uses(forecaster: Any, tag: str) -> bool:
    """Return a forecaster's boolean tag."""
    return bool(forecaster.get_tag(tag, False, raise_error=False))


def rows_for(
    forecaster: Any, data: Any, start: int, end: int, members: Any
) -> tuple[Any, Any]:
    """Return some rows of y, and of X if the forecaster uses it."""
    y, X = data.rows(start, end, members)
    return y, X if uses(forecaster, "capability:exogenous") else None


def parts_of(value: Any, searched: bool = False) -> list[Any]:
    """Return an estimator and all those inside it that may run.

    A selector inside is not opened, since it looks after its own candidates.
    """
    if isinstance(value, list | tuple | dict):
        each = value.values() if isinstance(value, dict) else value
        return [part for item in each for part in parts_of(item, searched)]
    if not hasattr(value, "get_params") or isinstance(value, type):
        return []
    if hasattr(type(value), "_make_setup"):
        return [value]
    own = value.get_params(deep=False)
    if sktime_name(value) == "MultiplexForecaster" and not searched:
        return [value, *parts_of(value.forecaster_)]
    searched |= "param_grid" in own or "param_distributions" in own
    return [value, *parts_of(own, searched)]


def goes_stale(forecaster: Any, policy: Policy) -> str | None:
    """Return a part whose own `update` is known to ignore new data under a policy."""
    faulty = _STALE_ON_UPDATE
    if policy.strategy == "update":
        faulty = faulty | _STALE_ON_REESTIMATING
    if policy.fixes_parameters:
        faulty = faulty | {"ARIMA", "AutoARIMA"}
    elif policy.strategy == "refit":
        return None
    return next(
        (n for n in map(sktime_name, parts_of(forecaster)) if n in faulty), None
    )


def target_transformers(forecaster: Any) -> list[Any]:
    """Return the transformers, anywhere inside a forecaster, that it has to invert."""
    return [
        part
        for pipeline in parts_of(forecaster)
        if isinstance(pipeline, TransformedTargetForecaster)
        for _, step in pipeline.transformers_pre_
        for part in parts_of(step)
        if isinstance(part, BaseTransformer)
    ]


def out_of_sample(steps: Array) -> Array:
    """Return the steps that lie ahead or, if none does, the first step."""
    return steps[steps > 0] if steps[-1] > 0 else np.array([1])


def needing_every_step(forecaster: Any) -> list[Any]:
    """Return the transformers inside that invert a gapped horizon wrongly."""
    faulty = Differencer | Deseasonalizer
    return [
        part for part in target_transformers(forecaster) if isinstance(part, faulty)
    ]


def filled_steps(forecaster: Any, steps: Array) -> Array:
    """Return the steps to ask for: all up to the last, unless that changes the model.

    sktime's Differencer and Deseasonalizer invert a gapped horizon wrongly, and the
    Differencer also loses the level on a horizon that is shorter than its lag.
    """
    needing = needing_every_step(forecaster)
    if steps[-1] < 1 or (uses(forecaster, "requires-fh-in-fit") and not needing):
        return steps
    lags = [np.max(part.lags) for part in needing if isinstance(part, Differencer)]
    return np.r_[steps[steps < 1], np.arange(1, max([steps[-1], *lags]) + 1)]


def check_filling(forecaster: Any, steps: Array, filled: Array) -> None:
    """Refuse to fill a horizon for a model that learns its horizons together."""
    if len(filled) > len(steps) and uses(forecaster, "requires-fh-in-fit"):
        for name in map(sktime_name, parts_of(forecaster)):
            if name and name.startswith(("Multioutput", "DirRec")):
                raise ValueError(
                    f"{type(needing_every_step(forecaster)[0]).__name__} is only right "
                    f"on every step from 1 to {filled[-1]}, but more steps would "
                    f'change the {name}. Use all those horizons, or strategy="direct".'
                )


def ask(
    model: Any, request: Request, fh: list[int] | None, X: Any, variables: list[Any]
) -> tuple[Array, pd.Index]:
    """Return a model's forecast as (rows, variables, values), with row labels."""
    given = {"fh": fh, "X": X}
    if request.kind == "quantiles":
        frame = model.predict_quantiles(**given, alpha=list(request.levels))
        return _by_variable(frame, variables), frame.index
    if request.kind == "distribution":
        try:
            law = model.predict_proba(**given)
        except NotImplementedError:  # sktime has none for vectorised forecasters
            mean, labels = ask(model, request._replace(kind="point"), fh, X, variables)
            variance = _by_variable(model.predict_var(**given), variables)
            return np.concatenate([mean, np.sqrt(variance)], axis=-1), labels
        order = _order(law.columns, variables)
        return request.encode(law)[:, order], law.index
    frame = model.predict(**given)
    return _by_variable(frame, variables), frame.index


def _by_variable(frame: Any, variables: list[Any]) -> Array:
    values = frame.to_numpy(dtype=float).reshape(len(frame), len(variables), -1)
    if len(variables) == 1:
        return values
    return values[:, _order(frame.columns.unique(0), variables)]


def _order(columns: pd.Index, variables: list[Any]) -> Any:
    """Return where each variable is, if the columns name them."""
    named = len(variables) > 1 and set(columns) == set(variables)
    return columns.get_indexer(variables) if named else slice(None)
