"""What selections in either order share: how the winner is fitted, kept and asked."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster, ForecastingHorizon

from sktime_ssre._core.backtest.candidates.models import out_of_sample
from sktime_ssre._core.backtest.data.pools import Calendars, Dataset
from sktime_ssre._core.backtest.data.retirement import retired_in
from sktime_ssre._core.backtest.running.work_log import WorkLog
from sktime_ssre._core.backtest.winners.predict_calls import Answer, PredictCall
from sktime_ssre._core.backtest.winners.serving import fitted_where_possible
from sktime_ssre._core.backtest.winners.winner import Winner
from sktime_ssre._core.backtest.workers import Workers
from sktime_ssre._core.common import Array
from sktime_ssre._core.decision.outcome.labelled import LabelledStanding
from sktime_ssre._core.decision.outcome.standing import Standing
from sktime_ssre._core.scores.columns import MetricColumn
from sktime_ssre._core.selection.combining import combined_forecast
from sktime_ssre._core.selection.intervals.errors import ErrorWindow
from sktime_ssre._core.selection.parameters import CheckedParameters, FitCall

#: One series, a pool on a common index, or a pool whose calendars may differ.
SelectionData: TypeAlias = Dataset | Calendars


def calendars_of(data: SelectionData) -> Sequence[Dataset]:
    """Return the data as pieces that each have one index, the latest last."""
    return data.pools if isinstance(data, Calendars) else [data]


def horizons_of_fit(fh: ForecastingHorizon | None, data: SelectionData) -> Array:
    """Return the horizons that the folds test, unless a splitter gives them others."""
    if fh is None:
        return np.array([1])
    latest = calendars_of(data)[-1]
    last_to_end = latest.series[latest.keys[latest.last_rows.argmax()]]
    return out_of_sample(last_to_end.horizons_of(fh))


@dataclass(eq=False, kw_only=True)
class Selection(ABC):
    """The choice among the candidates for one series or one pool, and its models.

    A selection does not change once it has been returned; `updated` gives a new one.
    A candidate is its place in `setup.names`.
    """

    setup: CheckedParameters
    #: The series' key in a panel; None for a lone series or a pool.
    key: Hashable
    data: SelectionData
    #: The longest horizon given to `fit`, if the folds do not reach it.
    furthest_asked: int | None
    #: The candidate in use.
    best: int = 0
    #: The candidates that make the forecast, each fitted on each calendar's data. It
    #: is empty under refit=False.
    winners: dict[int, list[Winner]] = field(default_factory=dict)
    #: The other forecasters that a grid search offers; unfitted under refit=False.
    others: dict[int, BaseForecaster] = field(default_factory=dict)
    #: The folds or cells that were left undone because time ran out.
    n_cut: int = 0
    #: Whether that happened in the call that made this selection. It is not saved.
    is_newly_cut: bool = False
    #: The errors from which intervals are made, if the user has asked for them.
    error_window: ErrorWindow | None = None

    @property
    @abstractmethod
    def standing(self) -> Standing:
        """The decision of the race."""

    @property
    @abstractmethod
    def work_logs(self) -> Sequence[WorkLog]:
        """How each candidate was backtested."""

    @property
    @abstractmethod
    def best_score(self) -> float:
        """The user's metric for the candidate in use."""

    @abstractmethod
    def score(self, candidate: int) -> float:
        """Return the user's metric for a candidate, as a grid search reports it."""

    @abstractmethod
    def n_cells(self, candidate: int) -> int:
        """Count the cells in which `fit` has scored a candidate."""

    @abstractmethod
    def labelled_standing(self) -> LabelledStanding:
        """Return the standing, with the labels and notes that a user needs."""

    @abstractmethod
    def note_on_time_limit(self) -> str | None:
        """Say what was covered, if time ran out."""

    @abstractmethod
    def metric_columns(self) -> tuple[MetricColumn, ...]:
        """Return each of the user's metrics for each candidate."""

    @abstractmethod
    def backtest(self) -> pd.DataFrame:
        """Return the forecasts as a long table. `return_data` must have kept them."""

    @abstractmethod
    def updated(
        self, call: FitCall, data: SelectionData, workers: Workers
    ) -> Selection:
        """Return the selection after new data."""

    @property
    def failures(self) -> dict[int, str]:
        """Why each failed candidate did."""
        return self.standing.failures

    @property
    def combination(self) -> dict[int, float]:
        """The weight of each candidate in the forecast."""
        return {self.best: 1.0}

    def offered(self, candidate: int) -> BaseForecaster:
        """Return a model that the user can read: a winner, or a search's runner-up."""
        if candidate in self.winners:
            winner = self.winners[candidate][-1]
            if not winner.models:  # It took no series, so the fallback serves all.
                return winner.forecaster.clone()
            return winner.sktime_model(calendars_of(self.data)[-1])
        return self.others[candidate]

    def n_fallbacks(self, candidate: int) -> int:
        """Count the cells in which a candidate was scored on the fallback."""
        return len(self.work_logs[candidate].fallback_cells)

    def predict(self, call: PredictCall) -> dict[Hashable, Answer]:
        """Return each series' forecast by its key."""
        if not self.winners:
            raise RuntimeError("refit=False, so there is no fitted forecaster.")
        forecasts: dict[Hashable, Answer] = {}
        for place, data in enumerate(calendars_of(self.data)):
            members = [
                (self.winners[candidate][place], weight)
                for candidate, weight in self.combination.items()
            ]
            forecasts |= combined_forecast(members, data, call)
        return forecasts

    def _bring_up_to_date(
        self,
        candidate: int,
        earlier_winners: Mapping[int, list[Winner]],
        call: FitCall,
        workers: Workers,
    ) -> list[Winner]:
        """Return a candidate fitted on all the data of each calendar.

        Its entry in `earlier_winners` is updated where that is known to be right.
        Otherwise it is fitted afresh.
        """
        calendars = calendars_of(self.data)
        earlier = earlier_winners.get(candidate, [])
        # New data may regroup several calendars, so only a lone one can be followed.
        if len(earlier) == len(calendars) == 1 and not call.revised:
            successor = earlier[0].updated(
                calendars[0], self.setup.policy, call.reestimates, self._retired()
            )
            if successor is not None:
                return [successor]
        series = self.data.series
        unchanged = {
            key: own
            for winner in earlier
            for key, own in winner.of_series.items()
            if own.is_fresh
            and key not in call.revised
            and own.scopes[0].origin == len(series[key].index) - 1
        }
        return [
            self._fit(candidate, data, call.fh, workers, unchanged)
            for data in calendars
        ]

    def _complete_errors(self, data: Dataset, workers: Workers) -> None:
        """Give the candidates in use their errors on the whole of any window."""
        if self.error_window is not None:
            self.error_window = self.error_window.completed(
                self.setup, data, self.key, self.combination, workers
            )

    def _fit_others(self, fh: ForecastingHorizon | None) -> None:
        """Set `others`, once `best` and `winners` are set."""
        setup = self.setup
        returned = setup.returned(self.standing.ranking, self.failures).values()
        latest_data = calendars_of(self.data)[-1]
        self.others = {}
        for candidate in {self.best, *returned} - set(self.winners):
            model = setup.forecasters[candidate].clone()
            if setup.options.refit:
                winner = self._fit(candidate, latest_data, fh, Workers())
                if winner.models:
                    model = winner.sktime_model(latest_data)
            self.others[candidate] = model

    def _fit(
        self,
        candidate: int,
        data: Dataset,
        fh: ForecastingHorizon | None,
        workers: Workers,
        unchanged: Mapping[Hashable, Winner] | None = None,
    ) -> Winner:
        setup = self.setup
        has_fallback = setup.options.fallback is not None
        checks = None if setup.policy.trust_update else setup.route_checks

        def fit(winner: Winner) -> Winner:
            return winner.fit(data, workers, checks, has_fallback, unchanged)

        form = self.work_logs[candidate].index_form
        winner = Winner(setup.forecasters[candidate], data, fh, form, self._retired())
        return fitted_where_possible(winner, data, fit) if has_fallback else fit(winner)

    def _retired(self) -> list[Hashable]:
        return retired_in(self.data, self.setup.options.retire_after)
