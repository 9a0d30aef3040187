"""The layout of a `Panel`, which is all that a fitted selector holds."""

from __future__ import annotations

import pandas as pd
from sktime.forecasting.base import BaseForecaster

from sktime_ssre._core.decision.options.groups import SelectorOptions
from sktime_ssre._core.input.covariates import KeptX
from sktime_ssre._core.selection.panel import Panel, latest_time
from sktime_ssre._core.selection.parameters import CheckedParameters, Setting
from sktime_ssre._core.selection.random_order import RandomOrderSelection
from sktime_ssre._core.selection.unselected import UnselectedSeries
from sktime_ssre._core.storage import selection
from sktime_ssre._core.storage.fields import (
    Attributes,
    Check,
    Data,
    Field,
    Inline,
    Kind,
    Layout,
    Scope,
    Sizes,
    as_mapping,
    by_keywords,
)
from sktime_ssre._core.storage.kinds import (
    AsIs,
    Converted,
    Flag,
    Item,
    Label,
    Labels,
    OrNone,
    Parts,
    Place,
    dict_of,
)
from sktime_ssre._core.storage.scores import METRIC
from sktime_ssre._core.storage.terms import (
    CandidateNames,
    OptionsByName,
    OptionsOfCandidates,
)

SETTING = Layout(
    Field("name", AsIs(str), "name"),
    Field("parameters", AsIs(), "parameters"),
    Field("candidate", Place("candidates"), "candidate"),
    make=by_keywords(Setting),
)

_FORECASTERS = Converted(Parts(AsIs(BaseForecaster), "candidates"), from_saved=tuple)

SETUP = Layout(
    Field("candidates", CandidateNames(), "names"),
    Field("options", OptionsOfCandidates(), "decision"),
    Field("selector_options", OptionsByName(SelectorOptions), "options"),
    Field("forecasters", _FORECASTERS, "forecasters"),
    Field("grid", OrNone(Parts(SETTING)), "grid"),
    Field("metric", METRIC, "metric"),
    Field("index_names", OrNone(Labels()), "levels"),
    make=by_keywords(CheckedParameters),
)


def _with_key(entry_layout: Layout) -> Layout:
    return Layout(
        Field("key", Label(), "key"),
        Inline("entry", entry_layout, "value"),
        make=by_keywords(Item),
    )


_FAILED_SERIES = _with_key(selection.FAILED_SERIES)
_IN_RANDOM_ORDER = _with_key(selection.IN_RANDOM_ORDER)
_IN_TIME_ORDER = _with_key(selection.IN_TIME_ORDER)


class _AnyEntry(Kind):
    """The key of a series, with its selection or the reason why it has none."""

    def write(self, value: Item, sizes: Sizes) -> Data:
        """Save an entry by the layout of its class."""
        _, entry = value
        if isinstance(entry, UnselectedSeries):
            return _FAILED_SERIES.write(value, sizes)
        if isinstance(entry, RandomOrderSelection):
            return _IN_RANDOM_ORDER.write(value, sizes)
        return _IN_TIME_ORDER.write(value, sizes)

    def read(self, saved: object, path: str, scope: Scope) -> Item:
        """Read an entry by the layout that its "error" and the options call for."""
        if as_mapping(saved, path).get("error") is not None:
            return _FAILED_SERIES.read(saved, path, scope)
        if scope["selector_options"].order != "time":
            return _IN_RANDOM_ORDER.read(saved, path, scope)
        return _IN_TIME_ORDER.read(saved, path, scope)


def _some_series_has_a_winner(scope: Scope) -> bool:
    entries = scope["selections"].values()
    return not all(isinstance(entry, UnselectedSeries) for entry in entries)


def _make_panel(attributes: Attributes, scope: Scope) -> Panel:
    return Panel(**attributes, end=latest_time(scope["selections"]))


_KEPT_X = Layout(
    Field("attributes", AsIs(pd.DataFrame | None), "attributes"),
    Field("has_only_attributes", Flag(), "has_only_attributes"),
    Field("waiting_rows", AsIs(pd.DataFrame | None), "waiting_rows"),
    make=by_keywords(KeptX),
)

PANEL = Layout(
    Inline("setup", SETUP, "setup"),
    Field("from_array", Flag(), "from_array"),
    Field("warnings", Converted(Parts(AsIs(str)), sorted, frozenset), "warned"),
    Field("kept_X", _KEPT_X, "kept_X", default=KeptX()._asdict()),
    Field("selections", dict_of(_AnyEntry()), "entries"),
    Check("selections", "hold no winner", _some_series_has_a_winner),
    make=_make_panel,
)
