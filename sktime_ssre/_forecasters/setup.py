"""An estimator's parameters, checked."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from sktime_ssre._backtest.folds import check_splitting
from sktime_ssre._backtest.models import Request, uses
from sktime_ssre._backtest.runner import STRATEGIES, Policy
from sktime_ssre._common import check_choice, check_count, is_number
from sktime_ssre._comparison.options import Options
from sktime_ssre._scores.laws import encode
from sktime_ssre._scores.metric import Metric


@dataclass(frozen=True)
class Setup:
    """What every series' selection has in common."""

    names: tuple[str, ...]
    forecasters: tuple[Any, ...]
    metric: Metric
    options: Options
    policy: Policy
    cv: Any
    test_size: float
    weights: Any
    monitor: float | None
    #: None if a failure is an error.
    error_score: float | None
    #: Whether to report the user's metric as a mean over folds, as `evaluate` does.
    by_fold: bool = False
    fit_winner: bool = True

    @property
    def request(self) -> Request:
        """The kind of forecast that the score needs."""
        return Request(self.metric.score.kind, self.metric.score.levels, encode)


def checked_setup(
    owner: Any,
    candidates: dict[str, Any],
    metric: Metric,
    options: Options,
    **more: Any,
) -> Setup:
    """Return an estimator's setup, or say which parameter is wrong."""
    check_choice("strategy", owner.strategy, STRATEGIES)
    check_count("refit_every", owner.refit_every)
    check_splitting(owner.cv, owner.test_size)
    if owner.strategy == "no-update_params" and owner.refit_every != 1:
        raise ValueError(
            'strategy="no-update_params" never re-estimates, so refit_every has no '
            'effect. Use strategy="update" with it.'
        )
    if not (owner.monitor is None or (is_number(owner.monitor) and owner.monitor > 1)):
        raise ValueError(
            "monitor is the mean number of steps between false switches, such as 1000; "
            f"got {owner.monitor!r}."
        )
    weights = owner.weights
    if not (weights is None or callable(weights) or isinstance(weights, pd.Series)):
        raise TypeError(
            "weights must be a Series indexed by target time, or a function of "
            f"(y_so_far, target_time); got {type(weights).__name__}."
        )
    if not is_number(owner.error_score) and owner.error_score != "raise":
        raise ValueError(
            f'error_score must be "raise" or a number; got {owner.error_score!r}.'
        )
    if metric.score.kind != "point":
        unable = [
            n for n, f in candidates.items() if not uses(f, "capability:pred_int")
        ]
        if unable:
            raise ValueError(
                f"{metric.score.name} needs probabilistic forecasts, which "
                f"{', '.join(map(repr, unable[:5]))} cannot give. Wrap such a "
                "candidate in sktime's ConformalIntervals, or use a score of point "
                "forecasts."
            )
    return Setup(
        names=tuple(candidates),
        forecasters=tuple(forecaster.clone() for forecaster in candidates.values()),
        options=options.checked(list(candidates)),
        metric=metric.announce(),
        policy=Policy(owner.strategy, owner.refit_every, bool(owner.trust_update)),
        cv=owner.cv,
        test_size=owner.test_size,
        weights=weights,
        monitor=owner.monitor,
        error_score=float(owner.error_score) if is_number(owner.error_score) else None,
        **more,
    )
