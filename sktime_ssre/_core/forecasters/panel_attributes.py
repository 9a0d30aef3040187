"""The fitted attributes of a whole selector, joined from those of its selections.

Each is made when it is first read, so that an update pays nothing for the frames of a
long history or of a large panel.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sktime_ssre._core.forecasters.selection_attributes import SelectionAttributes
from sktime_ssre._core.results.group_rows import GroupRow, table_of_groups
from sktime_ssre._core.selection.forecasting import probe_fallbacks
from sktime_ssre._core.selection.intervals.calibration import Calibration
from sktime_ssre._core.selection.panel import Entry, Panel
from sktime_ssre._core.selection.unselected import UnselectedSeries

_OF_EVERY_SELECTOR = (
    "best_forecaster_",
    "best_name_",
    "best_index_",
    "best_score_",
    "decided_",
    "n_steps_",
    "confidence_set_",
    "e_values_",
    "scores_",
    "cv_results_",
    "result_",
)
_OF_A_SEARCH = ("best_params_", "n_best_forecasters_", "n_best_scores_")


def fitted_names(panel: Panel | None) -> list[str]:
    """Return the fitted attributes that have a meaning; none before `fit`."""
    if panel is None:
        return []
    names = list(_OF_EVERY_SELECTOR)
    if panel.setup.is_search:
        names += _OF_A_SEARCH
    if panel.setup.options.monitor is not None:
        names.append("switches_")
    if panel.setup.options.combine:
        names.append("combination_")
    if panel.setup.options.return_data:
        names.append("backtest_")
    if panel.setup.options.fallback is not None:
        names.append("fallbacks_")
    if panel.setup.options.retire_after is not None:
        names.append("retired_")
    if panel.selects_per_series:
        names.append("selection_")
    return names


class PanelAttributes:
    """Makes and keeps the fitted attributes of one state of a selector.

    After an update, pass the `earlier` attributes and the keys of the series that have
    `changed`. What has been made for the other series is then kept.
    """

    def __init__(
        self,
        panel: Panel,
        earlier: PanelAttributes | None = None,
        changed: Iterable[Hashable] = (),
    ) -> None:
        self.panel = panel
        self._by_name: dict[str, object] = {}
        self._by_series: dict[Hashable, SelectionAttributes] = {}
        self._calibration: tuple[object, Calibration] | None = None
        #: The X of the last forecast, with which a plot makes that forecast again.
        self.last_X: pd.DataFrame | None = None
        if earlier is not None:
            self._by_series = dict(earlier._by_series)
            kept = earlier._calibration
            self._calibration = None if kept and kept[1].reads_last_rows else kept
            for key in changed:
                self._by_series.pop(key, None)

    def __getitem__(self, name: str) -> Any:
        """Return an attribute's one value or, on a panel, its value for each series."""
        if name not in self._by_name:
            if name == "fallbacks_":
                self.note_fallbacks(probe_fallbacks(self.panel))
            elif name == "retired_":
                self._by_name[name] = self.panel.retired()
            elif self.panel.selects_per_series:
                self._by_name[name] = self._joined(name)
            else:
                self._by_name[name] = getattr(self._of_series()[None], name)
        return self._by_name[name]

    @cached_property
    def calibration(self) -> Calibration:
        """The pooled errors. An update that settles no fold leaves them as they are."""
        selections = [selection for _, selection in self.panel.selections()]
        state = [(each.error_window, each.combination) for each in selections]
        if self._calibration is None or self._calibration[0] != state:
            self._calibration = state, Calibration(selections)
        return self._calibration[1]

    def note_fallbacks(self, reasons: Mapping[Hashable, str]) -> None:
        """Set `fallbacks_`, given the reason for each series that needs one."""
        keys = [key for key in self.panel.series() if key in reasons] if reasons else []
        index = self._index_of(keys) if self.panel.levels else pd.Index(keys)
        texts = [reasons[key] for key in keys]
        self._by_name["fallbacks_"] = pd.Series(texts, index, object, name="reason")

    def rows(self) -> list[GroupRow]:
        """Return the row of `selection_` for each series."""
        of_series = self._of_series()
        return [
            self._row_without_a_race(entry)
            if isinstance(entry, UnselectedSeries)
            else of_series[key].row
            for key, entry in self.panel.entries.items()
        ]

    def table(self, rows: list[GroupRow], index: pd.Index) -> pd.DataFrame:
        """Return some rows as a `selection_`."""
        setup = self.panel.setup
        return table_of_groups(rows, index, setup.decision, len(setup.names))

    def _row_without_a_race(self, entry: UnselectedSeries) -> GroupRow:
        row, names = GroupRow.failed(entry.reason), self.panel.setup.names
        if entry.stand_in is None:
            return row
        best_name = names[entry.stand_in]
        return row._replace(best_name=best_name, confidence_set=list(names))

    def _of_stand_in(self, entry: Entry, name: str) -> object:
        """Return an attribute of a series without a race, or None if it has none."""
        if not isinstance(entry, UnselectedSeries) or entry.stand_in is None:
            return None
        setup, candidate, winner = self.panel.setup, entry.stand_in, entry.winner
        if name == "best_forecaster_":
            return winner.models[0] if winner else setup.forecasters[candidate].clone()
        if name == "best_params_" and setup.grid is not None:
            return setup.grid[setup.index_of(candidate)].parameters
        return setup.index_of(candidate) if name == "best_index_" else None

    def _of_series(self) -> dict[Hashable, SelectionAttributes]:
        """Return the attributes of each series that has not failed."""
        of_series = {}
        for key, selection in self.panel.selections():
            if key not in self._by_series:
                self._by_series[key] = SelectionAttributes(selection)
            of_series[key] = self._by_series[key]
        return of_series

    def _index_of(self, keys: list[Hashable]) -> pd.Index:
        assert self.panel.levels is not None
        key_levels = self.panel.levels[:-1]
        if len(key_levels) > 1:
            return pd.MultiIndex.from_tuples(keys, names=key_levels)
        return pd.Index(keys, name=key_levels[0])

    def _joined(self, name: str) -> pd.Series | pd.DataFrame:
        """Return the values that an attribute has in all series, as one object."""
        assert self.panel.levels is not None
        *key_levels, time_level = self.panel.levels
        keys = list(self.panel.entries)
        index = self._index_of(keys)

        if name == "selection_":
            return self.table(self.rows(), index)
        column = name.removesuffix("_")
        if column in GroupRow._fields:
            return self.table(self.rows(), index)[column]

        values = {key: getattr(of, name) for key, of in self._of_series().items()}
        if name == "backtest_":
            return pd.concat(values.values(), ignore_index=True)
        if name == "combination_":
            return pd.concat(values, names=[*key_levels, "name"])
        if isinstance(next(iter(values.values())), pd.DataFrame):
            last_level = time_level if name in ("e_values_", "scores_") else None
            # pandas 2 warns of empty frames, such as those of series without a switch.
            with_rows = {key: frame for key, frame in values.items() if len(frame)}
            return pd.concat(with_rows or values, names=[*key_levels, last_level])
        # Set one by one, since NumPy would unpack values that are lists.
        objects = np.full(len(keys), None)
        for place, (key, entry) in enumerate(self.panel.entries.items()):
            objects[place] = values.get(key, self._of_stand_in(entry, name))
        return pd.Series(objects, index=index).infer_objects()
