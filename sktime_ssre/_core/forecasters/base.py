"""What the selector and the grid search have in common."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from sktime_ssre._core.backtest.models import uses
from sktime_ssre._core.backtest.workers import Workers, without_clone_notices
from sktime_ssre._core.common import show
from sktime_ssre._core.decision.options import WorkerOptions
from sktime_ssre._core.forecasters.attributes import (
    fitted_names,
    fitted_value,
    kept_reports,
    verdicts_of,
)
from sktime_ssre._core.forecasters.notices import announce, warnings_before, warnings_of
from sktime_ssre._core.forecasters.tags import (
    PROBABILISTIC,
    joint_tags,
    naming_the_winner,
)
from sktime_ssre._core.input.series import is_array, is_table, tidy
from sktime_ssre._core.input.times import evenly_spaced
from sktime_ssre._core.results.plots.overview import plot_selection
from sktime_ssre._core.selection.panel import Panel
from sktime_ssre._core.selection.setup import Setup
from sktime_ssre._core.storage import Saved

_FRAMES = ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"]


class BaseSelector(Saved, BaseForecaster):
    """Selects on the data, and then acts as the winners."""

    _content: Panel

    _tags = {
        "authors": "sktime-ssre developers",
        "maintainers": "sktime-ssre developers",
        "y_inner_mtype": ["pd.Series", *_FRAMES],
        "X_inner_mtype": _FRAMES,
        "capability:multivariate": True,
        "capability:pred_int": True,
        "capability:update": True,
        "capability:random_state": True,
        "requires-fh-in-fit": False,
        "X-y-must-have-same-index": False,
    }

    def __init__(self) -> None:
        self._cache = {}
        super().__init__()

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
            The estimator itself.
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
        """Call `fit`, then `predict`.

        Parameters
        ----------
        y : Series, DataFrame or array
            One series, a panel or a hierarchy, with one or more variables.
        X : DataFrame, optional
            Exogenous data, for the candidates that use it.
        fh : int, sequence or ForecastingHorizon, optional
            The horizon to forecast. Without `cv`, it is also backtested.
        X_pred : DataFrame, optional
            The exogenous data of the horizon. By default, those rows of `X`.

        Returns
        -------
        Series or DataFrame
            The forecasts.
        """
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
            The estimator itself.
        """
        self.check_is_fitted()
        before = _attributes(self)
        if self._is_vectorized:  # sktime updates its copies in place, one by one
            self.forecasters_: pd.DataFrame = self.forecasters_.map(_twin)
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
        """Call `update`, then `predict`.

        Parameters
        ----------
        y : Series, DataFrame or array, optional
            New observations.
        fh : int, sequence or ForecastingHorizon, optional
            The horizon to forecast. By default, the last one given.
        X : DataFrame, optional
            The exogenous data of the new observations and of the horizon.
        update_params : bool, default=True
            If False, the winner keeps its parameters where it safely can.

        Returns
        -------
        Series or DataFrame
            The forecasts.
        """
        self.check_is_fitted()
        if is_table(y) and y.index.nlevels == 1 and len(y):
            end = None if self._is_vectorized else self._content.end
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
            The axes that were drawn on.
        """
        self.check_is_fitted()
        if self._is_vectorized:
            return plot_selection(verdicts_of(self.forecasters_), ax)
        if hasattr(self, "selection_"):
            return plot_selection(self.selection_, ax)
        return self.result_.plot(ax=ax)

    def predict_residuals(self, y: Any = None, X: Any = None) -> Any:
        """Return `y` less its forecasts; on a panel, for each series at its own times.

        Parameters
        ----------
        y : Series or DataFrame
            Observations, in the sample or after it.
        X : DataFrame, optional
            The exogenous data at those times.

        Returns
        -------
        Series or DataFrame
            The residuals, labelled as `y` is.
        """
        self.check_is_fitted()
        if y is None and self.get_config()["remember_data"]:
            y = self._y
        if not is_table(y) or not (y.index.nlevels > 1 or getattr(y.index, "tz", None)):
            return super().predict_residuals(y, X)
        y, X = tidy(y, X)
        if y.index.nlevels > 1 and not self._is_vectorized:
            return self._content.residuals(y, X)
        # sktime would count these times on the local clock. The twin takes the new fh.
        twin = _twin(self)
        if self._is_vectorized:
            twin.forecasters_ = self.forecasters_.map(_twin)
        forecast = twin.predict(y.index.unique(-1).sort_values(), X).reindex(y.index)
        if y.ndim == 2 and y.shape[1] > 1:
            forecast = forecast[y.columns]
        return y - forecast.to_numpy().reshape(y.shape)

    def get_tag(self, tag_name: str, *given: Any, **options: Any) -> Any:
        """Return a tag. After `fit`, probabilistic forecasts are up to the winners."""
        own = super().get_tag(tag_name, *given, **options)
        if tag_name in PROBABILISTIC and not own and "_content" in vars(self):
            return self._content.unable(tag_name) is None
        return own

    predict_interval = naming_the_winner(
        BaseForecaster.predict_interval, "prediction intervals"
    )
    predict_quantiles = naming_the_winner(
        BaseForecaster.predict_quantiles, "quantile predictions"
    )
    predict_var = naming_the_winner(BaseForecaster.predict_var, "variance predictions")
    predict_proba = naming_the_winner(
        BaseForecaster.predict_proba, "fully probabilistic predictions"
    )

    def _check_X(self, X: Any = None) -> Any:
        return super()._check_X(X=tidy(None, X)[1])

    def _adopt_tags(self, forecasters: Iterable[Any]) -> None:
        """Take the candidates' tags. One that may be withdrawn need not take gaps."""
        tags = joint_tags(forecasters)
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

    def __getattr__(self, name: str) -> Any:
        """Make a fitted attribute when it is first read."""
        if name not in self._fitted_names():
            return object.__getattribute__(self, name)
        if name not in self._cache:
            self._cache[name] = fitted_value(self._content, name, self._cache)
        return self._cache[name]

    def __dir__(self) -> list[str]:
        return [*{*super().__dir__(), *self._fitted_names()}]

    def __delattr__(self, name: str) -> None:
        # sktime's reset deletes whatever `dir` listed, in any order.
        if name in vars(self) or not name.endswith("_"):
            super().__delattr__(name)

    def _fitted_names(self) -> list[str]:
        return fitted_names(vars(self).get("_content"))

    def __sklearn_is_fitted__(self) -> bool:
        return self.is_fitted

    @without_clone_notices()
    def _fit(self, y: Any, X: Any, fh: Any) -> Any:
        levels = list(y.index.names) if y.index.nlevels > 1 else None
        panel = Panel(self._make_setup(), levels, is_array(self._y_mtype_last_seen))
        return self._advance(panel, y, X, fh, update_params=True)

    @without_clone_notices()
    def _update(self, y: Any, X: Any = None, update_params: bool = True) -> Any:
        panel = self._content
        if y.index.nlevels != len(panel.levels or [None]):
            raise ValueError(
                "The new y must have the index levels of the y given to fit."
            )
        if is_array(self._y_mtype_last_seen):
            y, X = panel.dated(y), panel.dated(X)
        return self._advance(self._as_now_set(panel), y, X, self._fh, update_params)

    def _as_now_set(self, panel: Panel) -> Panel:
        """Return the panel under any options that may change after `fit`."""
        return panel

    def _advance(
        self, panel: Panel, y: Any, X: Any, fh: Any, update_params: bool
    ) -> Any:
        """Take the panel on through new data, and give any new warnings."""
        where = WorkerOptions.among(vars(self))
        with Workers(where.backend, where.backend_params, where.verbose) as workers:
            panel, changed = panel.advanced(y, X, fh, update_params, workers)
        due = dict(each for entry in changed.items() for each in warnings_of(*entry))
        if "_content" not in vars(self):
            apart = panel.levels is not None and not panel.pooled
            due = dict(warnings_before(panel.setup, apart)) | due
        fresh = [message for message in due if message not in panel.warned]
        self._content = replace(panel, warned=panel.warned.union(fresh))
        self._cache = kept_reports(self._cache, changed)
        for name in vars(self).keys() & self._fitted_names():  # set by hand, now stale
            delattr(self, name)
        self._set_cutoff(panel.end)
        announce({message: due[message] for message in fresh})
        return self

    def _predict(self, fh: Any, X: Any) -> Any:
        return self._content.forecast("predict", fh, X)

    def _predict_quantiles(self, fh: Any, X: Any, alpha: Any) -> Any:
        return self._content.forecast("predict_quantiles", fh, X, alpha=alpha)

    def _predict_interval(self, fh: Any, X: Any, coverage: Any) -> Any:
        return self._content.forecast("predict_interval", fh, X, coverage=coverage)

    def _predict_var(self, fh: Any, X: Any = None, cov: bool = False) -> Any:
        return self._content.forecast("predict_var", fh, X, cov=cov)

    def _predict_proba(self, fh: Any, X: Any, marginal: bool = True) -> Any:
        return self._content.distribution(fh, X, marginal)


def _attributes(selector: BaseSelector) -> dict[str, Any]:
    """Return a snapshot of a selector. An update changes only its dicts in place."""
    return {k: dict(v) if type(v) is dict else v for k, v in vars(selector).items()}


def _twin(selector: BaseSelector) -> BaseSelector:
    twin = object.__new__(type(selector))
    twin.__dict__.update(_attributes(selector))
    return twin
