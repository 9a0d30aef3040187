"""A parameter grid, as named settings and the models that they give."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping
from itertools import islice
from typing import Any

from sklearn.model_selection import ParameterGrid, ParameterSampler
from sktime.forecasting.base import BaseForecaster
from sktime.forecasting.compose import MultiplexForecaster
from sktime.transformations.compose import MultiplexTransformer, OptionalPassthrough

from sktime_ssre._core.common import MAX_CANDIDATES
from sktime_ssre._core.input.candidates import check_size


def settings_of(param_grid: Any) -> list[Any]:
    """Return the settings, refusing a grid that is too large before building it."""
    if not isinstance(param_grid, ParameterGrid | ParameterSampler):
        if not isinstance(param_grid, Mapping | list | tuple):
            raise TypeError(
                "param_grid must be a dict of lists, a list of such dicts, or a "
                f"ParameterSampler; got {type(param_grid).__name__}."
            )
        param_grid = ParameterGrid(param_grid)
    check_size(param_grid.__len__(), least=1)
    return list(islice(param_grid, MAX_CANDIDATES))


def names_of(settings: Iterable[Mapping[str, Any]]) -> list[str]:
    """Return a readable, unique name for each setting."""
    names, seen = [], Counter[str]()
    for setting in settings:
        parts = (f"{key}={_brief(value)}" for key, value in setting.items())
        name = ", ".join(parts) or "defaults"
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name} ({seen[name]})")
    return names


def _brief(value: Any) -> str:
    text = f"{value:.6g}" if isinstance(value, float) else " ".join(str(value).split())
    return text if len(text) <= 80 else f"{text[:77]}..."


def with_setting(forecaster: Any, setting: Mapping[str, Any]) -> Any:
    """Return the forecaster under a setting."""
    # The second clone keeps a nested setting from changing the grid's objects.
    flat = {k: v for k, v in setting.items() if isinstance(v, BaseForecaster)}
    rest = {k: v for k, v in setting.items() if k not in flat}
    return forecaster.clone().set_params(**flat).clone().set_params(**rest).clone()


def effect_of(setting: Mapping[str, Any], model: Any) -> Hashable:
    """Return what tells a setting's model from the others of its grid.

    That leaves out the parameters of branches that the model does not take. Values
    other than plain ones count as equal only if they are the same object.
    """
    parts = {"": model, **{f"{k}__": v for k, v in model.get_params(deep=True).items()}}
    unused = tuple(
        f"{path}{name}__" for path, part in parts.items() for name in _unused(part)
    )
    return frozenset(
        (key, type(value), value if isinstance(value, str | int | float) else id(value))
        for key, value in setting.items()
        if not f"{key}__".startswith(unused)
    )


def _unused(part: Any) -> list[str]:
    """Return the names of the branches that one of sktime's switches leaves out."""
    if type(part) is OptionalPassthrough:
        return ["transformer"] if part.passthrough else []
    if type(part) not in (MultiplexForecaster, MultiplexTransformer):
        return []
    own = part.get_params(deep=False)
    selected = own.get("selected_forecaster") or own.get("selected_transformer")
    branches = [
        name for name in part.get_params() if "__" not in name and name not in own
    ]
    return [name for name in branches if name != (selected or branches[0])]
