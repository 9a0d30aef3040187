"""What a selector does to y and X before sktime checks them, and in place of that."""

from __future__ import annotations

from abc import abstractmethod
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sktime.forecasting.base import BaseForecaster

from sktime_ssre._core.backtest.candidates.models import has_tag, uses_X
from sktime_ssre._core.common import SeriesOrFrame, first_few, show, warn
from sktime_ssre._core.forecasters.panel_attributes import PanelAttributes
from sktime_ssre._core.input.conversion import floats_where_numeric
from sktime_ssre._core.input.covariates import WantedRows, with_levels_of_y
from sktime_ssre._core.input.series import (
    is_pandas,
    last_series_to_end,
    last_times_of,
    sorted_by_time,
    tidy_y,
    without_trailing_gaps,
)
from sktime_ssre._core.input.time_index import cure_for_closed_days
from sktime_ssre._core.scores.resolve import Doubt
from sktime_ssre._core.selection.panel import Panel
from sktime_ssre._core.selection.parameters import CheckedParameters

if TYPE_CHECKING:
    from typing_extensions import Self

_FRAMES = ["pd.DataFrame", "pd-multiindex", "pd_multiindex_hier"]
_Y_MTYPES = ["pd.Series", *_FRAMES]


class TakesUntidyData(BaseForecaster):
    """The part of `BaseSelector` that puts the data of a fit or an update in order."""

    _content: Panel
    _cache: PanelAttributes

    _tags: dict[str, Any] = {"y_inner_mtype": _Y_MTYPES, "X_inner_mtype": _FRAMES}

    @abstractmethod
    def _make_setup(self, scoring: object, doubt: Doubt = None) -> CheckedParameters:
        """Return the checked parameters, given any doubt about a scoring function."""

    def _tidy(
        self, y: Any, X: Any, panel: Panel | None = None
    ) -> tuple[SeriesOrFrame, pd.DataFrame | None]:
        """Return y and X in order, with what an earlier panel has kept of X."""
        end = None if panel is None else panel.end
        y = tidy_y(y, end)
        if not is_pandas(y) or len(y) == 0:
            return y, floats_where_numeric(X) if is_pandas(X) else X
        if panel is not None and y.index.nlevels != len(panel.levels or [None]):
            raise ValueError(
                "The new y must have the index levels of the y given to fit."
            )
        wanted = WantedRows.of(y, end)
        if is_pandas(X):
            X = with_levels_of_y(X, wanted)
        if panel is not None and (X is None or is_pandas(X)):
            X = panel.kept_X.with_waiting_rows(panel.kept_X.with_attributes(X, wanted))
        return y, X

    def _keep_X(
        self, X: Any, y: SeriesOrFrame, taken: SeriesOrFrame, is_fit: bool
    ) -> Self:
        """Keep what later calls need of an X, once some rows of y have been taken."""
        if self._is_vectorized or not (is_pandas(y) and is_pandas(X) and len(X)):
            return self
        panel = self._content
        if next(iter(panel.series().values())).X_columns is not None:
            kept_X = panel.kept_X.after(X, y.index, taken.index, is_fit)
            self._content = self._cache.panel = replace(panel, kept_X=kept_X)
        return self

    def _check_X_y(self, X: Any = None, y: Any = None, **options: Any) -> tuple:
        """Leave a frame of X to the candidates, of which only some may refuse it."""
        may_vectorize = self.get_tag("y_inner_mtype") != _Y_MTYPES or not has_tag(
            self, "capability:multivariate"
        )
        if not is_pandas(X) or not (y is None or is_pandas(y)):
            return super()._check_X_y(X=X, y=y, **options)
        if may_vectorize:
            X = sorted_by_time(floats_where_numeric(X), "X", self.cutoff)
            return super()._check_X_y(X=X, y=y, **options)
        _, *of_y = super()._check_X_y(y=y, **options)
        return X if uses_X(self) else None, *of_y

    def _set_cutoff_from_y(self, y: SeriesOrFrame) -> None:
        # On a whole panel, sktime would take five times its memory to find the cutoff.
        is_panel = is_pandas(y) and y.index.nlevels > 1
        super()._set_cutoff_from_y(last_series_to_end(y) if is_panel else y)

    def _check_new_y(self, y: SeriesOrFrame) -> None:
        self._check_complete(y)
        if early_end := self._describe_early_end(y):
            warn(
                f"{early_end}. Those rows are taken as a revision, and the next "
                "forecast is from the later cutoff."
            )
        if is_pandas(y) and y.size != len(y) * len(self._get_varnames()):
            raise ValueError("The new y must have the columns of the y given to fit.")

    def _up_to_last_outcomes(self, y: SeriesOrFrame) -> SeriesOrFrame:
        """Under `retire_after`, take trailing empty values for missing rows."""
        if self.retire_after is None or not is_pandas(y) or y.index.nlevels == 1:
            return y
        return without_trailing_gaps(y)

    def _describe_early_end(self, y: SeriesOrFrame | None) -> str | None:
        """Say which series' new rows end before the rows that it has, if any do."""
        if self._is_vectorized or y is None or not is_pandas(y):
            return None
        last_times = last_times_of(y)
        end, dtype = self._content.end, y.index[:1].get_level_values(-1).dtype
        if end is None or dtype != end.dtype or min(last_times.values()) >= end[-1]:
            return None
        for key, series in self._content.series().items():
            if key in last_times and last_times[key] < series.index[-1]:
                whose = "y" if key is None else f"Series {key!r}"
                return (
                    f"{whose} ends at {show(last_times[key])}, but the selector has "
                    f"seen data to {show(series.index[-1])}"
                )
        return None

    def _check_complete(self, y: SeriesOrFrame) -> None:
        """Name the date and the candidate, where sktime would refuse missing values."""
        if not is_pandas(y) or has_tag(self, "capability:missing_values"):
            return
        is_missing = np.isnan(y.to_numpy()).reshape(len(y), -1).any(axis=1)
        if not is_missing.any():
            return
        setup = self._make_setup(self.scoring)
        unable = [
            name
            for name, forecaster in zip(setup.names, setup.forecasters, strict=True)
            if not has_tag(forecaster, "capability:missing_values")
        ]
        cure = cure_for_closed_days(y.index) or (
            "Put sktime's Imputer in front, as in Imputer() * forecaster, or fill y."
        )
        if y.index.nlevels > 1:
            cure += (
                " Or pass a fallback for such series. If one has ended there, set "
                "retire_after."
            )
        raise ValueError(
            f"y has a gap or a missing value at {show(y.index[is_missing][0])}, and "
            f"{first_few(unable)} cannot handle missing data. {cure}"
        )
