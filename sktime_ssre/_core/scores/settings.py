"""Which settings of a library's metric are understood.

A setting that is not listed here is refused unless it has its default, so one that a
later sktime adds cannot be ignored by accident. To list a setting, make its entry in
`known_metrics` follow it, or make sure that it changes only the value that is reported,
which the metric computes itself.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable

import numpy as np

from sktime_ssre._core.common import check_choice
from sktime_ssre._core.scores.known_metrics import Params

#: The settings that mean the same in every metric that has them.
_SHARED = ("multioutput", "multilevel", "by_index", "score_average")
_OF_PERCENTAGE_ERRORS = ("symmetric", "relative_to", "eps")

#: The other settings that are understood, by the metric's key.
_UNDERSTOOD: dict[str, tuple[str, ...]] = {
    "meansquarederror": ("square_root",),
    "meansquaredscalederror": ("sp", "square_root"),
    "theilu2": ("sp", "eps"),
    "meansquarederrorpercentage": ("square_root",),
    "msenormalizedbysd": ("eps",),
    "rmsenormalizedbyiqr": ("eps",),
    "meanabsolutescalederror": ("sp", "eps"),
    "meanabsolutepercentageerror": _OF_PERCENTAGE_ERRORS,
    "meansquaredpercentageerror": (*_OF_PERCENTAGE_ERRORS, "square_root"),
    "meansquaredlogerror": ("square_root",),
    "meanlinexerror": ("a", "b"),
    "meanasymmetricerror": (
        "asymmetric_threshold",
        "left_error_function",
        "right_error_function",
        "left_error_penalty",
        "right_error_penalty",
    ),
    "meantweediedeviance": ("power",),
    "pinballloss": ("alpha",),
    "meanpinballloss": ("alpha",),
    "intervalscore": ("coverage",),
    "crps": ("multivariate",),
    "logloss": ("multivariate",),
    "linearizedlogloss": ("multivariate", "range"),
    "kldivergencesingleexponential": ("eps", "window"),
    "kldivergencedoubleexponential": ("eps", "window"),
    "kldivergencenormal": ("eps", "window"),
    "medianabsolutescalederror": ("sp",),
    "overallweightedaverage": ("sp", "eps"),
    "meanarctangentabsolutepercentageerror": ("relative_to", "eps"),
    "meanabsolutepercentageerrorstabilized": ("eps",),
    "medianabsolutepercentageerror": _OF_PERCENTAGE_ERRORS,
    "mediansquaredpercentageerror": (*_OF_PERCENTAGE_ERRORS, "square_root"),
    "mediansquarederror": ("square_root",),
    "geometricmeansquarederror": ("square_root",),
    "geometricmeanrelativesquarederror": ("square_root",),
    "mediansquaredscalederror": ("sp", "square_root"),
    "r2score": ("force_finite",),
    "empiricalcoverage": ("coverage",),
    "intervalwidth": ("coverage",),
    "constraintviolation": ("coverage",),
}

#: Values that only spell out what scikit-learn's scores of a probability assume.
_AS_THE_DEFAULT = {"labels": [0, 1], "pos_label": 1, "scale_by_half": True}

#: The values by which a metric is told to return many numbers in place of one.
_ASKS_FOR_MANY_VALUES = {
    "multioutput": "raw_values",
    "multilevel": "raw_values",
    "by_index": True,
    "score_average": False,
}

#: The metrics that take `eps`, but whose value in sktime does not depend on it.
IGNORES_EPS = (
    "meansquaredpercentageerror",
    "medianabsolutepercentageerror",
    "mediansquaredpercentageerror",
)

#: The metrics that fit a forecaster of their own to the training rows.
FITS_A_FORECASTER = ("overallweightedaverage",)


def check_settings(
    key: str, name: str, params: Params, definition: Callable[..., object]
) -> None:
    """Raise ValueError for a setting that is neither understood nor at its default.

    `definition` is the metric's class or function, whose signature has the defaults.
    """
    signature = inspect.signature(definition).parameters
    understood = (*_SHARED, *_UNDERSTOOD.get(key, ()))
    for setting, value in params.items():
        default = signature[setting].default if setting in signature else None
        if setting in understood or _same(value, default):
            continue
        if setting in _AS_THE_DEFAULT and _same(value, _AS_THE_DEFAULT[setting]):
            continue
        if setting in ("sample_weight", "horizon_weight"):
            raise ValueError(f"A metric's {setting} is not used. Pass `weights`.")
        raise ValueError(
            f"{name} has {setting}={value!r}, and the score that stands for it cannot "
            f"follow that. Leave out {setting}, or call the metric inside a function "
            "of your own."
        )

    averages = ["uniform_average", "raw_values"]
    multilevel = params.get("multilevel", "uniform_average")
    check_choice("multilevel", multilevel, [*averages, "uniform_average_time"])
    if key == "r2score":
        averages.append("variance_weighted")
    if isinstance(params.get("multioutput"), str):
        check_choice("multioutput", params["multioutput"], averages)


def set_aside(key: str | None, name: str, params: Params) -> tuple[str, ...]:
    """Return a warning for each setting that is accepted, but can have no effect."""
    warnings = [
        f"{setting}={value!r} of {name} is set aside: a comparison needs one number "
        "for each candidate, so it takes the average."
        for setting, value in _ASKS_FOR_MANY_VALUES.items()
        if setting in params and _same(params[setting], value)
    ]
    if key in IGNORES_EPS and params.get("eps") is not None:
        warnings.append(
            f"eps={params['eps']!r} of {name} is set aside, since sktime itself "
            "ignores it in this metric."
        )
    return tuple(warnings)


def pools_series(params: Params) -> bool:
    """Tell whether a metric takes the rows of all series as those of one."""
    return params.get("multilevel") == "uniform_average_time"


def _same(value: object, other: object) -> bool:
    return value is other or np.array_equal(value, other)  # type: ignore[arg-type]
