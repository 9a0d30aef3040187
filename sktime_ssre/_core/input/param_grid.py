"""Expand a parameter grid into named settings, and build the forecaster of each."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import suppress
from itertools import islice
from typing import Any

from sklearn.base import clone
from sklearn.model_selection import ParameterGrid, ParameterSampler
from sktime.forecasting.base import BaseForecaster
from sktime.forecasting.compose import MultiplexForecaster
from sktime.transformations.compose import MultiplexTransformer, OptionalPassthrough

from sktime_ssre._core.common import MAX_CANDIDATES, is_number
from sktime_ssre._core.input.candidates import check_candidate_count
from sktime_ssre._core.input.regressors import as_forecaster, is_plain_regressor

#: The most characters that one parameter's value takes in a candidate's name.
_MAX_VALUE_LENGTH = 80
#: sktime's estimators that set the parameters of their parts have one of these.
_TUNING_PARAMETERS = {
    "param_grid",
    "param_distributions",
    "param_est",
    "optimizer",
    "fh_params",
}


def expand_grid(param_grid: object) -> list[dict[str, object]]:
    """Return a grid's settings, refusing a grid that is too large to build."""
    if isinstance(param_grid, ParameterGrid | ParameterSampler):
        grid = param_grid
    elif isinstance(param_grid, Mapping | list | tuple):
        grid = ParameterGrid(param_grid)
    else:
        raise TypeError(
            "param_grid must be a dict of lists, a list of such dicts, or a "
            f"ParameterSampler; got {type(param_grid).__name__}."
        )
    # The built-in len() overflows on a grid of more than 2**63 settings.
    check_candidate_count(grid.__len__(), least=1)
    return list(islice(grid, MAX_CANDIDATES))


def name_settings(settings: Iterable[Mapping[str, object]]) -> list[str]:
    """Return a readable name for each setting, numbering those that would repeat."""
    names = []
    name_counts: Counter[str] = Counter()
    for setting in settings:
        assignments = [f"{key}={_brief_text(value)}" for key, value in setting.items()]
        name = ", ".join(assignments) or "defaults"
        name_counts[name] += 1
        count = name_counts[name]
        names.append(name if count == 1 else f"{name} ({count})")
    return names


def with_setting(
    forecaster: BaseForecaster, setting: Mapping[str, object]
) -> BaseForecaster:
    """Return a clone of the forecaster with a setting's parameters."""
    if is_plain_regressor(forecaster):
        regressor = clone(forecaster).set_params(**clone(dict(setting), safe=False))
        return as_forecaster(regressor)
    components = {
        key: value
        for key, value in setting.items()
        if isinstance(value, BaseForecaster)
    }
    other_params = {key: setting[key] for key in setting if key not in components}
    # The components are cloned before their nested parameters are set, which would
    # otherwise change the objects in the user's grid.
    with_components = _with_params(forecaster.clone(), components)
    return _with_params(with_components, other_params)


def listed_choices(param_grid: object) -> list[tuple[str, object]]:
    """Return each parameter with each value listed for it. `fit` refuses a bad grid."""
    # scikit-learn's ParameterGrid and ParameterSampler keep their dicts so.
    grids = getattr(param_grid, "param_grid", param_grid)
    grids = getattr(grids, "param_distributions", grids)
    choices: list[tuple[str, object]] = []
    for grid in grids if isinstance(grids, list | tuple) else [grids]:
        if isinstance(grid, Mapping):
            for name, values in grid.items():
                if isinstance(values, list | tuple):
                    choices += [(name, value) for value in values]
    return choices


def variants_of(
    forecaster: BaseForecaster, choices: Iterable[tuple[str, object]]
) -> Iterator[BaseForecaster]:
    """Yield the forecaster under each choice alone that may change what it can do."""
    for name, value in choices:
        if not is_number(value):
            with suppress(Exception):  # `fit` names a bad setting.
                yield with_setting(forecaster, {name: value})


def model_key(setting: Mapping[str, object], model: BaseForecaster) -> Hashable:
    """Return a key that two settings of a grid share if they give the same model.

    The key leaves out the parameters of branches that `model`, the forecaster under
    this setting, does not take. Strings and numbers are compared by value, and all
    other values by identity.
    """
    unused_prefixes = _unused_prefixes(model)
    return frozenset(
        (key, type(value), value if isinstance(value, str | int | float) else id(value))
        for key, value in setting.items()
        if not f"{key}__".startswith(unused_prefixes)
    )


def _with_params(model: BaseForecaster, params: Mapping[str, object]) -> BaseForecaster:
    """Set a model's parameters, and return a clone that has lost no pretraining."""
    pretrained = [
        (part, part.get_pretrained_params(deep=False))
        for part in (model, *model.get_params(deep=True).values())
        if isinstance(part, BaseForecaster) and hasattr(part, "get_pretrained_params")
    ]
    model.set_params(**params)  # which resets each part that it reaches
    for part, learnt in pretrained:
        if learnt:
            vars(part).update(learnt, _pretrained_attrs=[*learnt], _state="pretrained")
    return model.clone()


def _brief_text(value: object) -> str:
    """Write a parameter's value on one short line."""
    if isinstance(value, float):
        return f"{value:.6g}"
    text = " ".join(str(value).split())
    if len(text) > _MAX_VALUE_LENGTH:
        return text[: _MAX_VALUE_LENGTH - 3] + "..."
    return text


def _unused_prefixes(model: BaseForecaster) -> tuple[str, ...]:
    """Return the parameter prefixes of the branches that a model does not take."""
    parts = {f"{path}__": part for path, part in model.get_params(deep=True).items()}
    parts[""] = model
    tuners = [path for path, part in parts.items() if _may_tune_its_parts(part)]
    return tuple(
        f"{path}{branch}__"
        for path, part in parts.items()
        if not path.startswith(tuple(tuners))
        for branch in _unused_branches(part)
    )


def _may_tune_its_parts(part: Any) -> bool:
    """Tell whether an estimator may choose another branch, as a search does."""
    if not hasattr(part, "get_params") or isinstance(part, type):
        return False
    is_known = type(part).__module__.startswith("sktime.")
    return not is_known or not _TUNING_PARAMETERS.isdisjoint(
        part.get_params(deep=False)
    )


def _unused_branches(component: Any) -> list[str]:
    """Return the branches that a multiplexer or an optional transformer leaves out.

    Subclasses do not count, because they may use their branches in other ways.
    """
    if type(component) is OptionalPassthrough:
        return ["transformer"] if component.passthrough else []
    if type(component) not in (MultiplexForecaster, MultiplexTransformer):
        return []
    arguments = component.get_params(deep=False)
    branches = [
        name
        for name in component.get_params(deep=True)
        if "__" not in name and name not in arguments
    ]
    role = "forecaster" if type(component) is MultiplexForecaster else "transformer"
    selected = arguments[f"selected_{role}"]
    # A multiplexer without a selection takes its first branch.
    return [name for name in branches if name != (selected or branches[0])]
