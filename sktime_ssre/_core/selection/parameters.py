"""What every series' selection has in common."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Collection, Container, Hashable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple, NoReturn

import numpy as np
from joblib import Memory
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from sktime_ssre._core.backtest.cache import ForecastCache, as_memory
from sktime_ssre._core.backtest.candidates.locality import is_local
from sktime_ssre._core.backtest.candidates.models import RefitPolicy, has_tag
from sktime_ssre._core.backtest.candidates.surprises import TRAITS
from sktime_ssre._core.backtest.data.folds import Folds
from sktime_ssre._core.backtest.data.pools import Dataset
from sktime_ssre._core.backtest.running.closed_forms import RouteChecks
from sktime_ssre._core.backtest.running.requests import (
    POINT,
    ForecastKind,
    ForecastRequest,
)
from sktime_ssre._core.backtest.running.runner import Runner
from sktime_ssre._core.backtest.running.task import FoldsToForecast
from sktime_ssre._core.common import Array, RandomState, warn
from sktime_ssre._core.decision.options.groups import DecisionOptions, SelectorOptions
from sktime_ssre._core.scores.base import UNBOUNDED
from sktime_ssre._core.scores.columns import RESULT_COLUMNS, joined, listed_scorings
from sktime_ssre._core.scores.encoding import encode_distribution
from sktime_ssre._core.scores.metric import Metric
from sktime_ssre._core.scores.report import Report
from sktime_ssre._core.scores.resolve import resolve_to_report

#: The columns of `backtest_` that come before the candidates', as in statsforecast.
TABLE_COLUMNS = ("unique_id", "ds", "cutoff", "y")
#: The columns of `cv_results_` that a metric's column must not replace.
TAKEN_NAMES = (
    *RESULT_COLUMNS,
    *("route", "n_fits", "n_fallbacks", "mean_fit_time", "mean_pred_time", "error"),
)
#: The fallback's place among the candidates, while their caches are made.
_FALLBACK = -1


class Setting(NamedTuple):
    """A point of a grid. Settings that give the same model share a candidate."""

    name: str
    parameters: dict[str, object]
    candidate: int


class Deadline(NamedTuple):
    """When a backtest must end, by the wall clock, which all workers share."""

    time: float = math.inf

    @property
    def is_never(self) -> bool:
        """Whether there is no time limit."""
        return self.time == math.inf

    def seconds_left(self) -> float:
        """Return the time until then, which is negative after it."""
        return self.time - time.time()

    def has_passed(self) -> bool:
        """Tell whether no further step may begin. Nothing else decides that."""
        return self.seconds_left() < 0


@dataclass(frozen=True)
class CheckedParameters:
    """An estimator's parameters, checked."""

    names: tuple[str, ...]
    forecasters: tuple[BaseForecaster, ...]
    metric: Metric
    decision: DecisionOptions
    options: SelectorOptions
    #: The settings of a grid search; None for a selector.
    grid: list[Setting] | None = None
    #: The names of y's index levels; None for a lone series.
    levels: list[Hashable] | None = None
    #: What one series has shown of a closed form, for the others to rely on.
    route_checks: RouteChecks = field(default_factory=RouteChecks, compare=False)

    # The rest belong to one `fit` or `update`, and only a `FitCall`'s setup has them.

    #: The cache of each candidate that has one.
    caches: Mapping[int, ForecastCache] = field(default_factory=dict, compare=False)
    deadline: Deadline = field(default_factory=Deadline)
    #: The candidates that make no forecast of their own, and so get no fallback.
    broken: frozenset[int] = frozenset()

    def __post_init__(self) -> None:
        if self.is_search and not all(each.by_fold for each in self.metric.reports):
            # sktime's searches take the mean of a metric's values on the folds.
            raced, *rest = (replace(each, by_fold=True) for each in self.metric.reports)
            metric = replace(self.metric, report=raced, further_reports=(*rest,))
            object.__setattr__(self, "metric", metric)

    @classmethod
    def of(
        cls,
        parameters: Mapping[str, object],
        candidates: Mapping[str, BaseForecaster],
        metric: Metric,
        grid: list[Setting] | None = None,
    ) -> CheckedParameters:
        """Return an estimator's setup, or raise an error that names a bad parameter."""
        options = SelectorOptions.picked_from(parameters)
        decision = DecisionOptions.picked_from(parameters).checked_for(list(candidates))
        if options.order != "time":
            is_search = grid is not None
            _check_random_order(options, decision, metric, is_search)
            options = replace(options, random_state=_seed(options.random_state))
            if metric.is_raced_in_random_order(is_search):
                # The race is on the metric itself, so the two cannot disagree.
                metric = replace(metric, caveat=None)
        if metric.is_raced_by_fold and decision.support != UNBOUNDED:
            if options.intervals is None:
                warn(
                    f"support is set aside: {metric.report.title} has a value only for "
                    "a whole fold, and the limits of y put no limit on that."
                )
            decision = replace(decision, support=UNBOUNDED)
        _check_probabilistic(candidates, metric)
        if options.fallback is not None:
            _check_fallback(options.fallback, metric)
            options = replace(options, fallback=options.fallback.clone())
        if options.return_data:
            _check_names_suit_a_table(candidates)
        return cls(
            names=tuple(candidates),
            forecasters=tuple(forecaster.clone() for forecaster in candidates.values()),
            metric=metric.warn_of_caveat(),
            decision=decision,
            options=options,
            grid=grid,
        )

    @property
    def is_search(self) -> bool:
        """Whether the estimator is a grid search."""
        return self.grid is not None

    def task(self, data: Dataset, folds: Folds, whole: bool) -> FoldsToForecast:
        """Return the task of forecasting some folds; `whole` if all will be needed."""
        checks, fallback = self.route_checks, self.options.fallback
        return FoldsToForecast(
            data, folds, self.request, self.policy, whole, checks, fallback
        )

    def runners(self, horizons: Array) -> list[Runner]:
        """Return a new runner for each candidate."""
        key = horizons.tobytes()
        if key not in self._unused_runners:
            runners = []
            for place, forecaster in enumerate(self.forecasters):
                runners.append(Runner(forecaster, horizons, place not in self.broken))
                runners[-1].use_cache(self.caches.get(place))
            self._unused_runners[key] = runners
        return [runner.blank_copy(0) for runner in self._unused_runners[key]]

    @cached_property
    def _unused_runners(self) -> dict[bytes, list[Runner]]:
        """Runners by their horizons. A copy for each series saves time."""
        return {}

    def with_memory(self, memory: str | Path | Memory | None) -> CheckedParameters:
        """Return the setup with its `caches`, and warn of any that cannot be had."""
        try:
            store = as_memory(memory)
        except OSError as error:
            warn(f"Nothing is kept in memory, whose folder cannot be made: {error}.")
            return self
        if store is None:
            return self
        forecasters = dict(enumerate(self.forecasters))
        if self.options.fallback is not None:
            forecasters[_FALLBACK] = self.options.fallback
        caches, unhashable = {}, []
        for place, forecaster in forecasters.items():
            try:
                caches[place] = ForecastCache.of(store, forecaster)
            except Exception:  # Pickling a user's object may raise anything.
                is_fallback = place == _FALLBACK
                unhashable.append(
                    "the fallback" if is_fallback else repr(self.names[place])
                )
        if unhashable:
            warn(
                f"The forecasts of {', '.join(unhashable[:5])} are not kept in memory, "
                "since pickle cannot save such a forecaster. Replace any lambda or "
                "inner function with one at the top of a file."
            )
        of_fallback = caches.pop(_FALLBACK, None)
        for cache in caches.values():
            cache.of_fallback = of_fallback
        return replace(self, caches=caches)

    @property
    def policy(self) -> RefitPolicy:
        """How the candidates follow the data."""
        options = self.options
        return RefitPolicy(options.strategy, options.refit_every, options.trust_update)

    @cached_property
    def request(self) -> ForecastRequest:
        """The kinds of forecast that the race, the reports and `backtest_` need."""
        raced, *reported = map(kind_for, self.metric.reports)
        if self.options.return_data or self.options.intervals:
            reported.append(POINT)
        others = tuple(kind for kind in reported if kind != raced)
        return ForecastRequest(raced, encode_distribution, others)

    @property
    def note_on_points(self) -> str | None:
        """Say whose point forecasts are scored as a quantile, if anyone's are."""
        levels = [kind.levels for kind in self.request.kinds if len(kind.levels) == 1]
        names = _without_quantiles(dict(zip(self.names, self.forecasters, strict=True)))
        if not (levels and names):
            return None
        return (
            f"The point forecasts of {', '.join(names[:5])} stand for the "
            f"{levels[0][0]:g} quantile, since they give no quantiles."
        )

    @cached_property
    def names_by_trait(self) -> dict[Callable[..., bool], list[str]]:
        """The names of the candidates that have each of the `TRAITS`."""
        by_name = dict(zip(self.names, self.forecasters, strict=True))
        return {
            has_trait: [name for name, each in by_name.items() if has_trait(each)]
            for has_trait in TRAITS
        }

    def unused_options(self) -> Iterator[str]:
        """Yield a warning for each option that another leaves without an effect."""
        yield from self.options.unused_options()
        decision = self.decision
        if self.options.intervals is not None:  # They always keep to the support.
            decision = replace(decision, support=UNBOUNDED)
        if self.options.order != "time":
            for name in ("dependence", "support"):
                if getattr(decision, name) != getattr(DecisionOptions(), name):
                    yield (
                        f'{name} has no effect under order="{self.options.order}", '
                        "whose risk comes from the random draws alone. Leave it out."
                    )
        elif self.options.monitor is None:  # A monitor always heeds `dependence`.
            yield from decision.unused_options()

    def index_of(self, candidate: int) -> int:
        """Return a candidate's place among the forecasters, or a grid's settings."""
        if self.grid is None:
            return candidate
        return [setting.candidate for setting in self.grid].index(candidate)

    def returned(self, ranking: list[int], failures: Container[int]) -> dict[int, int]:
        """Return the candidates in a grid search's `n_best_forecasters_`, by rank."""
        if not self.is_search:
            return {}
        ranked = [
            (rank, candidate)
            for rank, candidate in enumerate(ranking, start=1)
            if candidate not in failures
        ]
        n_wanted = self.options.return_n_best_forecasters
        return dict(ranked if n_wanted == -1 else ranked[:n_wanted])


class FitCall(NamedTuple):
    """What a call of `fit` or `update` asks of every series."""

    setup: CheckedParameters
    fh: ForecastingHorizon | None
    update_params: bool
    #: The series of a selection whose old values have changed. A lone one is None.
    revised: Collection[Hashable] = ()

    @property
    def reestimates(self) -> bool:
        """Whether an update of the winner is to estimate its parameters again."""
        return self.update_params and self.setup.options.update_behaviour != "no_update"


def kind_for(report: Report) -> ForecastKind:
    """Return the kind of forecast that a metric judges."""
    return ForecastKind(report.score.kind, report.score.levels)


def selector_metric(
    scoring: object, resolve_raced: Callable[[object], Metric]
) -> Metric:
    """Return the metric of a selector's `scoring`, which may list several."""
    raced, *others = listed_scorings(scoring)
    metrics = [resolve_raced(raced), *map(resolve_to_report, others)]
    return joined(scoring, metrics, TAKEN_NAMES)


def _without_quantiles(candidates: Mapping[str, BaseForecaster]) -> list[str]:
    """Return the quoted names of the candidates that give only point forecasts."""
    return [
        repr(name)
        for name, forecaster in candidates.items()
        if not has_tag(forecaster, "capability:pred_int")
    ]


def _check_probabilistic(
    candidates: Mapping[str, BaseForecaster], metric: Metric
) -> None:
    """Refuse to race candidates that give only point forecasts on any other kind.

    A metric that is only reported is left empty for them, unless none has a value.
    """
    unable = _without_quantiles(candidates)
    for report in metric.reports:
        if not unable or kind_for(report).takes_points:
            continue
        is_raced = report is metric.report
        problem = (
            f"{report.score.name if is_raced else report.name} needs probabilistic "
            f"forecasts, which {', '.join(unable[:5])} cannot give."
        )
        cure = "Wrap such a candidate in sktime's ConformalIntervals"
        if is_raced or len(unable) == len(candidates):
            raise ValueError(f"{problem} {cure}, or use a score of point forecasts.")
        warn(f"{problem} {cure}, or else the metric is left empty for it.")


def _check_fallback(fallback: BaseForecaster, metric: Metric) -> None:
    """Refuse a fallback that needs other series, or cannot give what is raced."""
    if not is_local(fallback):
        raise ValueError(
            "fallback is fitted on one series at a time, but this one may learn across "
            "series. Pass a local forecaster, such as NaiveForecaster()."
        )
    takes_points = kind_for(metric.report).takes_points
    if not (takes_points or has_tag(fallback, "capability:pred_int")):
        raise ValueError(
            f"{metric.score.name} needs probabilistic forecasts, which the fallback "
            "cannot give. Pass one that can, such as NaiveForecaster()."
        )


def _check_names_suit_a_table(names: Container[str]) -> None:
    """Refuse a candidate whose forecasts would replace a column of `backtest_`."""
    for column in TABLE_COLUMNS:
        if column in names:
            raise ValueError(
                f"With return_data=True, {column!r} is a column of backtest_, and "
                "cannot name a candidate. Rename the candidate."
            )


def _check_random_order(
    options: SelectorOptions, decision: DecisionOptions, metric: Metric, is_search: bool
) -> None:
    """Refuse, by name, the settings that a race in random order cannot serve."""

    def refuse(setting: str, reason: str) -> NoReturn:
        raise ValueError(
            f'order="{options.order}" {reason}. Leave out {setting}, or use '
            'order="time".'
        )

    if decision.evidence != DecisionOptions.evidence:
        refuse("evidence", "has a rule of its own")
    if decision.final_test:
        refuse(
            "final_test",
            "scores only a sample of the window, and a final test needs all of it",
        )
    if decision.benchmark is not None:
        refuse(
            "benchmark",
            "always ends with a winner, so a benchmark would never stay by default",
        )
    if decision.simultaneous and options.order == "random_folds":
        refuse("simultaneous", "has no e-values to adjust")
    if options.combine:
        refuse(
            "combine",
            "goes on until one candidate is left, so there is no set to combine",
        )
    if options.monitor is not None:
        refuse("monitor", "does not follow time, which monitoring needs")
    if options.trust_update:
        refuse(
            "trust_update",
            "fits only the drawn folds, but a forecaster's own update needs them all",
        )
    if is_search and metric.report.sign == 0:
        refuse(
            f"scoring={metric.report.name}",
            "seeks the best mean of the metric, and this one has no best direction",
        )


def _seed(random_state: RandomState) -> int:
    """Return one whole number, so that every series and worker draws alike."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    if isinstance(random_state, np.random.Generator | None):
        return int(np.random.default_rng(random_state).integers(2**31))
    return int(random_state)
