"""The layout of a `Panel`, which is all that a fitted selector holds."""

from __future__ import annotations

import pandas as pd
from sktime.forecasting.base import BaseForecaster

from sktime_ssre._core.decision.options.groups import SelectorOptions
from sktime_ssre._core.input.covariates import KeptX
from sktime_ssre._core.selection.panel import Panel, kind_of_selection, latest_time
from sktime_ssre._core.selection.parameters import CheckedParameters, Setting
from sktime_ssre._core.selection.random_order import RandomOrderSelection
from sktime_ssre._core.selection.time_order import TimeOrderSelection
from sktime_ssre._core.selection.unselected import UnselectedSeries
from sktime_ssre._core.storage import selection
from sktime_ssre._core.storage.fields import (
    Check,
    Data,
    Field,
    Inline,
    Layout,
    Scope,
    by_keywords,
)
from sktime_ssre._core.storage.kinds import (
    AsIs,
    Converted,
    Flag,
    Item,
    Label,
    Labels,
    OneOf,
    OrNone,
    Parts,
    Place,
    dict_of_items,
    tuple_of,
)
from sktime_ssre._core.storage.scores import METRIC
from sktime_ssre._core.storage.shared import (
    CandidateNames,
    OptionsByName,
    OptionsOfCandidates,
)

SETTING = Layout(
    Field("name", AsIs(str)),
    Field("parameters", AsIs()),
    Field("candidate", Place("candidates")),
    make=by_keywords(Setting),
)


SETUP = Layout(
    Field("candidates", CandidateNames(), "names"),
    Field("options", OptionsOfCandidates(), "decision"),
    Field("selector_options", OptionsByName(SelectorOptions), "options"),
    Field("forecasters", tuple_of(AsIs(BaseForecaster), "candidates")),
    Field("grid", OrNone(Parts(SETTING))),
    Field("metric", METRIC),
    Field("index_names", OrNone(Labels()), "levels"),
    make=by_keywords(CheckedParameters),
)


def _with_key(entry_layout: Layout) -> Layout:
    rows = Field("key", Label()), Inline("entry", entry_layout, "value")
    return Layout(*rows, make=by_keywords(Item))


def _class_of_entry(saved: Data, scope: Scope) -> type:
    if saved.get("error") is not None:
        return UnselectedSeries
    return kind_of_selection(scope["setup"])


#: The key of a series, with its selection or the reason why it has none.
_ENTRY = OneOf(
    {
        UnselectedSeries: _with_key(selection.FAILED_SERIES),
        RandomOrderSelection: _with_key(selection.IN_RANDOM_ORDER),
        TimeOrderSelection: _with_key(selection.IN_TIME_ORDER),
    },
    saved_class=_class_of_entry,
    held_class=lambda item: type(item.value),
)


def _some_series_has_a_winner(scope: Scope) -> bool:
    entries = scope["selections"].values()
    return not all(isinstance(entry, UnselectedSeries) for entry in entries)


_KEPT_X = Layout(
    Field("attributes", AsIs(pd.DataFrame | None)),
    Field("has_only_attributes", Flag()),
    Field("waiting_rows", AsIs(pd.DataFrame | None)),
    make=by_keywords(KeptX),
)

PANEL = Layout(
    Inline("setup", SETUP),
    Field("from_array", Flag()),
    Field("warnings", Converted(Parts(AsIs(str)), sorted, frozenset), "warned"),
    Field("kept_X", _KEPT_X, default=KeptX()._asdict()),
    Field("selections", dict_of_items(_ENTRY), "entries"),
    Check("selections", "hold no winner", _some_series_has_a_winner),
    make=lambda fields, scope: Panel(**fields, end=latest_time(scope["selections"])),
)
