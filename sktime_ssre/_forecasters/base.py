"""What the selector and the grid search have in common."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from sktime_ssre._backtest.datasets import OneSeries, Pool, split_panel
from sktime_ssre._backtest.models import uses
from sktime_ssre._common import warn
from sktime_ssre._data import (
    evenly_spaced,
    show,
)
from sktime_ssre._forecasters import panel
from sktime_ssre._forecasters.contest import CandidateError
from sktime_ssre._forecasters.inputs import by_series, is_array, is_table, tidy
from sktime_ssre._forecasters.outcome import Outcome
from sktime_ssre._forecasters.setup import Setup
from sktime_ssre._forecasters.workers import Workers
from sktime_ssre._persistence import Versioned
from sktime_ssre._plotting.overview import plot_selection

_FRAMES = ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"]
_TRUE_IF_ALL = (
    "capability:pred_int",
    "capability:pred_int:insample",
    "capability:insample",
    "capability:missing_values",
    "capability:categorical_in_X",
    "capability:non_contiguous_X",
)
_TRUE_IF_ANY = ("requires-fh-in-fit", "capability:exogenous")
_SWITCH_COLUMNS = ["time", "from", "to", "statistic", "reason"]
#: Warnings of one kind beyond this number are counted, not listed.
_MOST_WARNINGS = 10


class BaseSelector(Versioned, BaseForecaster):
    """Runs contests on the data, and then acts as their winners.

    Panels are split here, not by sktime's vectorisation, which leaves no fitted
    attributes, has no `predict_proba`, and refuses an update of only some series.
    """

    _tags = {
        "authors": "sktime-ssre developers",
        "maintainers": "sktime-ssre developers",
        "y_inner_mtype": ["pd.Series", *_FRAMES],
        "X_inner_mtype": _FRAMES,
        "capability:multivariate": True,
        "capability:pred_int": True,
        "capability:update": True,
        "requires-fh-in-fit": False,
        "X-y-must-have-same-index": False,
    }

    @abstractmethod
    def _make_setup(self) -> Setup:
        """Return the checked parameters."""

    def fit(self, y: Any, X: Any = None, fh: Any = None) -> Any:
        """Race the candidates over the test window, then fit the winner on all of `y`.

        Parameters
        ----------
        y : Series, DataFrame or array
            One series, a panel or a hierarchy, with one or more variables.
        X : DataFrame, optional
            Exogenous data, for the candidates that use it.
        fh : int, sequence or ForecastingHorizon, optional
            The horizon. Without `cv`, it is also the one that is backtested.

        Returns
        -------
        self
        """
        y, X = tidy(y, X)
        if is_table(y) and y.index.nlevels == 1:
            # sktime takes its cutoff, with the frequency, before `_fit` sees the data.
            y = evenly_spaced(y, "y")
        self._check_complete(y)
        return super().fit(y, X=X, fh=fh)

    def fit_predict(
        self, y: Any, X: Any = None, fh: Any = None, X_pred: Any = None
    ) -> Any:
        """Call `fit`, then `predict` with `X_pred`, or else with `X`."""
        return self.fit(y, X=X, fh=fh).predict(X=X if X_pred is None else X_pred)

    def update(self, y: Any, X: Any = None, update_params: bool = True) -> Any:
        """Take new observations.

        While undecided, the test goes on and may change the winner. Once decided, only
        the winner moves on, unless `monitor` is set. If the update fails, nothing
        changes.

        Parameters
        ----------
        y : Series, DataFrame or array
            New observations, of all series or some. Values for known dates replace the
            old ones, but evidence that is already gathered stands.
        X : DataFrame, optional
            The exogenous data of the new observations.
        update_params : bool, default=True
            If False, the winner keeps its parameters where its own ``update`` is known
            to be right. Otherwise it is refitted, so forecasts always use the new data.

        Returns
        -------
        self
        """
        self.check_is_fitted()
        before = {
            k: dict(v) if type(v) is dict else v for k, v in self.__dict__.items()
        }
        try:
            if y is not None and len(y):
                y, X = tidy(y, X)
                self._check_complete(y)
                if is_table(y) and y.size != len(y) * len(self._get_varnames()):
                    raise ValueError(
                        "The new y must have the columns of the y given to fit."
                    )
            return super().update(y, X=X, update_params=update_params)
        except BaseException:
            self.__dict__.clear()
            self.__dict__.update(before)
            raise

    def update_predict_single(
        self, y: Any = None, fh: Any = None, X: Any = None, update_params: bool = True
    ) -> Any:
        """Call `update`, then `predict`. `X` holds the rows that both need."""
        self.check_is_fitted()
        if is_table(y) and y.index.nlevels == 1 and len(y):
            end = self._end()
            if (
                end is not None
                and y.index.dtype == end.dtype
                and y.index.max() < end[0]
            ):
                raise ValueError(
                    f"y ends at {show(y.index.max())}, but the selector has seen data "
                    f"to {show(end[0])} and cannot forecast from an earlier cutoff."
                )
        return self.update(y, X=X, update_params=update_params).predict(fh=fh, X=X)

    def plot(self, *, ax: Any = None) -> Any:
        """Draw the evidence or, on a panel, how many series each candidate won.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        self.check_is_fitted()
        if hasattr(self, "selection_"):
            return plot_selection(self.selection_, ax)
        return self.result_.plot(ax=ax)

    def _check_X(self, X: Any = None) -> Any:
        return super()._check_X(X=tidy(None, X)[1])

    def _adopt_tags(self, forecasters: Iterable[Any]) -> None:
        """Promise what all candidates can do, and require what any of them requires."""
        able = [f for f in forecasters if isinstance(f, BaseForecaster)]
        tags = {tag: any(uses(f, tag) for f in able) for tag in _TRUE_IF_ANY}
        tags.update({tag: all(uses(f, tag) for f in able) for tag in _TRUE_IF_ALL})
        readers = [f for f in able if uses(f, "capability:exogenous")]
        tag = "capability:categorical_in_X"  # a candidate that ignores X cannot object
        tags[tag] = all(uses(f, tag) for f in readers)
        if not isinstance(self.error_score, str):
            tags["capability:missing_values"] = True
        self.set_tags(**tags)

    def _check_complete(self, y: Any) -> None:
        """Name the date and the candidate, where sktime would refuse missing values."""
        if not is_table(y) or uses(self, "capability:missing_values"):
            return
        missing = np.isnan(y.to_numpy()).reshape(len(y), -1).any(axis=1)
        if missing.any():
            setup = self._make_setup()
            pairs = zip(setup.names, setup.forecasters, strict=True)
            unable = [
                name for name, f in pairs if not uses(f, "capability:missing_values")
            ]
            raise ValueError(
                f"y has a gap or a missing value at {show(y.index[missing][0])}, and "
                f"{', '.join(map(repr, unable[:5]))} cannot handle missing data. Put "
                "sktime's Imputer in front, as in Imputer() * forecaster, or fill y."
            )

    def _fit(self, y: Any, X: Any, fh: Any) -> Any:
        self._setup = self._make_setup()
        self._levels = list(y.index.names) if y.index.nlevels > 1 else None
        self._pooled = bool(self.pool) and self._levels is not None
        self._outcomes: dict[Any, Any] = {}
        self._warned: frozenset[str] = frozenset()
        self._from_array = is_array(self._y_mtype_last_seen)
        self._advance(y, X, panel.Move(self._setup, fh))
        return self

    def _update(self, y: Any, X: Any = None, update_params: bool = True) -> Any:
        if y.index.nlevels != len(self._levels or [None]):
            raise ValueError(
                "The new y must have the index levels of the y given to fit."
            )
        if is_array(self._y_mtype_last_seen):
            y, X = self._dated(y), self._dated(X)
        self._advance(y, X, self._move(update_params))
        return self

    def _move(self, update_params: bool) -> panel.Move:
        return panel.Move(self._setup, self._fh, update_params)

    def _advance(self, y: Any, X: Any, move: panel.Move) -> None:
        """Run the contests on new data, and publish what they find."""
        old = self._outcomes
        with Workers(self.backend, self.backend_params, self.verbose) as workers:
            if self._levels is None or self._pooled:
                before = old.get(None)
                known = before.contest.data if before else None
                if self._pooled:
                    data, revised = self._pool(known, y, X)
                else:
                    data, revised = panel.joined(known, y, X)
                new = {None: panel.run(move, before, data, revised, None, workers)}
            else:
                calls = [(move, old.get(k), *d, k) for k, d in by_series(y, X).items()]
                found = workers.map_shown(panel.run_series, calls, "series")
                new = {call[-1]: one for call, one in zip(calls, found, strict=True)}
        self._outcomes = {**old, **new}
        if not any(isinstance(one, Outcome) for one in self._outcomes.values()):
            key, lost = next(iter(self._outcomes.items()))
            raise CandidateError(f"Every series failed. Series {key!r}: {lost.reason}")
        self._publish()
        self._give_warnings(new.values())
        self._set_cutoff(self._end())

    def _pool(self, known: Pool | None, y: Any, X: Any) -> tuple[Any, bool]:
        series, revised = dict(known.series) if known else {}, False
        for key, (own_y, own_X) in by_series(y, X).items():
            try:
                if known and key not in series:
                    raise ValueError(
                        "it was not in the pool. Call fit to add a series."
                    )
                series[key], changed = panel.joined(series.get(key), own_y, own_X)
            except (ValueError, TypeError) as error:
                raise panel.in_series(key, error) from error
            revised |= changed
        return Pool(series, self._levels or []), revised

    def _give_warnings(self, outcomes: Iterable[Any]) -> None:
        notices = dict(notice for outcome in outcomes for notice in outcome.notices)
        fresh = [message for message in notices if message not in self._warned]
        self._warned = self._warned | set(fresh)
        for message in fresh[:_MOST_WARNINGS]:
            warn(message, notices[message])
        if len(fresh) > _MOST_WARNINGS:
            warn(f"{len(fresh) - _MOST_WARNINGS} more such warnings; see cv_results_.")

    def _publish(self) -> None:
        """Set the fitted attributes: one value each, or on a panel one per series."""
        found = {
            k: one for k, one in self._outcomes.items() if isinstance(one, Outcome)
        }
        each = {key: self._attributes(one) for key, one in found.items()}
        if None in found:
            self.__dict__.update(each[None])
            return
        levels = self._levels or []
        index = panel.series_index(list(self._outcomes), levels)
        self.selection_ = panel.selection(self._setup, self._outcomes, index)
        for name, sample in next(iter(each.values())).items():
            if name in self.selection_.add_suffix("_"):
                value = self.selection_[name[:-1]]
            elif isinstance(sample, pd.DataFrame):
                last = levels[-1] if name in ("e_values_", "scores_") else None
                frames = {key: own[name] for key, own in each.items()}
                value = pd.concat(frames, names=[*levels[:-1], last])
            else:
                cells = np.full(len(index), None)
                for place, key in enumerate(self._outcomes):
                    cells[place] = each[key][name] if key in each else None
                value = pd.Series(cells, index=index).infer_objects()
            setattr(self, name, value)

    def _attributes(self, outcome: Outcome) -> dict[str, Any]:
        """Return one contest's fitted attributes."""
        result, best = outcome.result, outcome.contest.best
        attributes = {
            "best_forecaster_": outcome.best_forecaster,
            "best_name_": self._setup.names[best],
            "best_index_": best,
            "best_score_": outcome.best_score,
            "decided_": result.decided,
            "n_steps_": result.n_steps,
            "confidence_set_": result.confidence_set,
            "e_values_": result.e_values,
            "scores_": result.scores,
            "cv_results_": outcome.table,
            "result_": result,
        }
        if self._setup.monitor is not None:
            attributes["switches_"] = pd.DataFrame(
                outcome.switches, columns=_SWITCH_COLUMNS
            )
        return attributes

    def _series(self) -> dict[Any, OneSeries]:
        """Return the data so far of each series."""
        series: dict[Any, OneSeries] = {}
        for key, one in self._outcomes.items():
            data = one.contest.data if isinstance(one, Outcome) else one.data
            if data is not None:
                series.update(data.series if isinstance(data, Pool) else {key: data})
        return series

    def _end(self) -> pd.Index | None:
        """Return the latest time seen, with its frequency."""
        if not hasattr(self, "_outcomes"):  # sktime has vectorised this estimator
            return None
        return max(
            (one.index[-1:] for one in self._series().values()), key=lambda t: t[0]
        )

    def _dated(self, data: Any) -> Any:
        """Give the rows of an array the times that follow the data so far."""
        if data is None:
            return None
        series = self._series()
        parts = split_panel(data) if self._levels else {None: data}
        dated = {
            key: part.set_axis(series[key].times(np.arange(1, len(part) + 1)))
            for key, part in parts.items()
        }
        return pd.concat(dated, names=self._levels) if self._levels else dated[None]

    def _forecast(self, method: str, fh: Any, X: Any, **options: Any) -> Any:
        """Call a method of each winner, and join the forecasts."""
        if X is not None and self._from_array and X.index.get_level_values(-1)[0] == 0:
            X = self._dated(X)
        parts = (
            split_panel(X)
            if X is not None and None not in self._outcomes
            else {None: X}
        )
        found: dict[Any, Any] = {}
        for key, one in self._outcomes.items():
            if isinstance(one, Outcome):
                contest = one.contest
                if contest.winner is None:
                    raise RuntimeError("refit=False, so there is no fitted forecaster.")
                own = contest.winner.predict(
                    contest.data, method, fh, parts.get(key), **options
                )
                found.update(own if key is None else {key: own[None]})
        if self._levels is None:
            return found[None]
        series, sample = self._series(), next(iter(found.values()))
        if isinstance(sample, pd.DataFrame):
            for key in series.keys() - found.keys():
                steps = series[key].steps(fh)
                if steps[0] > 0:
                    found[key] = pd.DataFrame(
                        np.nan, series[key].times(steps), sample.columns
                    )
        return panel.join_forecasts(
            {k: found[k] for k in series if k in found}, self._levels
        )

    def _predict(self, fh: Any, X: Any) -> Any:
        return self._forecast("predict", fh, X)

    def _predict_quantiles(self, fh: Any, X: Any, alpha: Any) -> Any:
        return self._forecast("predict_quantiles", fh, X, alpha=alpha)

    def _predict_interval(self, fh: Any, X: Any, coverage: Any) -> Any:
        return self._forecast("predict_interval", fh, X, coverage=coverage)

    def _predict_var(self, fh: Any, X: Any = None, cov: bool = False) -> Any:
        return self._forecast("predict_var", fh, X, cov=cov)

    def _predict_proba(self, fh: Any, X: Any, marginal: bool = True) -> Any:
        if self._pooled or len(next(iter(self._series().values())).variables) > 1:
            # sktime has no distribution for a vectorised winner, but has its moments.
            return panel.normal_law(self._predict(fh, X), self._predict_var(fh, X))
        return self._forecast("predict_proba", fh, X, marginal=marginal)
