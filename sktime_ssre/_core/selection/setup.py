"""What every series' selection has in common."""

from __future__ import annotations

from collections.abc import Container, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sktime_ssre._core.backtest.models import Policy, Request, uses
from sktime_ssre._core.common import is_count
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
        if options.order == "random":
            _check_random_order(options, decision, metric, by_fold=grid is not None)
            options = replace(options, random_state=_seed(options.random_state))
            if grid is not None and metric.own is not None:
                # The race is on the metric itself.
                metric = replace(metric, caveat=None)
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

    def returned(self, order: list[int], failures: Container[int]) -> dict[int, int]:
        """Return the candidates that a grid search returns, by rank."""
        ranked = [(rank, i) for rank, i in enumerate(order, 1) if i not in failures]
        n = self.options.return_n_best_forecasters if self.by_fold else 0
        return dict(ranked if n < 0 else ranked[:n])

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


def _check_random_order(
    options: SelectorOptions, decision: Options, metric: Metric, by_fold: bool
) -> None:
    """Refuse, by name, the settings that a race over random cells cannot serve."""
    for is_set, setting, reason in (
        (decision.evidence != Options.evidence, "evidence", "has a rule of its own"),
        (
            decision.benchmark is not None,
            "benchmark",
            "always ends with a winner, so a benchmark would never stay by default",
        ),
        (
            options.combine,
            "combine",
            "goes on until one candidate is left, so there is no set to combine",
        ),
        (
            options.monitor is not None,
            "monitor",
            "does not follow time, which monitoring needs",
        ),
        (
            options.trust_update,
            "trust_update",
            "fits only the drawn folds, but a forecaster's own update needs them all",
        ),
        (
            by_fold and metric.sign == 0,
            f"scoring={metric.name}",
            "seeks the best mean of the metric, and this one has no best direction",
        ),
    ):
        if is_set:
            raise ValueError(
                f'order="random" {reason}. Leave out {setting}, or use order="time".'
            )


def _seed(random_state: Any) -> int:
    """Return one whole number, so that every series and worker draws alike."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    if is_count(random_state, 0):
        return int(random_state)
    return int(np.random.default_rng(random_state).integers(2**31))
