"""What every series' selection has in common."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from sktime_ssre._core.backtest.models import Policy, Request, uses
from sktime_ssre._core.decision.options import Options, SelectorOptions
from sktime_ssre._core.scores.laws import encode
from sktime_ssre._core.scores.metric import Metric


class Setting(NamedTuple):
    """A point of a grid. Copies of one model share a candidate."""

    name: str
    parameters: Any
    candidate: int


@dataclass(frozen=True)
class Setup:
    """An estimator's parameters, checked."""

    names: tuple[str, ...]
    forecasters: tuple[Any, ...]
    metric: Metric
    decision: Options
    options: SelectorOptions
    grid: list[Setting] | None = None

    @classmethod
    def of(
        cls,
        parameters: Mapping[str, Any],
        candidates: dict[str, Any],
        metric: Metric,
        grid: list[Setting] | None = None,
    ) -> Setup:
        """Return an estimator's setup, or say which parameter is wrong."""
        options = SelectorOptions.among(parameters)
        decision = Options.among(parameters).for_candidates(list(candidates))
        unable = [
            n for n, f in candidates.items() if not uses(f, "capability:pred_int")
        ]
        if unable and metric.score.kind != "point":
            raise ValueError(
                f"{metric.score.name} needs probabilistic forecasts, which "
                f"{', '.join(map(repr, unable[:5]))} cannot give. Wrap such a "
                "candidate in sktime's ConformalIntervals, or use a score of point "
                "forecasts."
            )
        clones = tuple(forecaster.clone() for forecaster in candidates.values())
        return cls(
            tuple(candidates), clones, metric.announce(), decision, options, grid
        )

    @property
    def by_fold(self) -> bool:
        """Whether the user's metric is a mean over folds, as in sktime's searches."""
        return self.grid is not None

    @property
    def policy(self) -> Policy:
        """How the candidates follow the data."""
        options = self.options
        return Policy(options.strategy, options.refit_every, options.trust_update)

    @property
    def request(self) -> Request:
        """The kind of forecast that the score needs."""
        return Request(self.metric.score.kind, self.metric.score.levels, encode)


class Call(NamedTuple):
    """What a call of `fit` or `update` asks of every series."""

    setup: Setup
    fh: Any
    update_params: bool
