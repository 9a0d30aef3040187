"""The layout of a `GroupedResult`, which is saved as its table of forecasts."""

from __future__ import annotations

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array
from sktime_ssre._core.decision.table.forecasts import ForecastTable, RowCrises
from sktime_ssre._core.decision.table.labelled import LabelledTable, TableReports
from sktime_ssre._core.scores.formulas import FORMULAS
from sktime_ssre._core.scores.history import NO_CRISIS, Extremes
from sktime_ssre._core.scores.metric_value import Past
from sktime_ssre._core.storage.fields import (
    Check,
    Field,
    Inline,
    Layout,
    Scope,
    Size,
    by_keywords,
)
from sktime_ssre._core.storage.kinds import (
    AsIs,
    Choice,
    Converted,
    DistinctPlaces,
    Flag,
    Floats,
    Integers,
    Number,
    OnlyIf,
    OrNone,
    Parts,
    tuple_of,
)
from sktime_ssre._core.storage.result import READING
from sktime_ssre._core.storage.scores import METRIC, AnyScore
from sktime_ssre._core.storage.shared import CandidateNames, OptionsOfCandidates


def _origins_precede_targets(scope: Scope) -> bool:
    return (scope["origins"] < scope["targets"]).all()


def _bounds_cut_the_rows(scope: Scope) -> bool:
    """Tell whether the bounds span all the rows, with one piece for each group."""
    bounds = scope["bounds"]
    if len(bounds) != len(scope["groups"]) + 1:
        return False
    return bounds[0] == 0 and bounds[-1] == scope.sizes["rows"]


def _as_extremes(stacked: Array) -> Extremes:
    reach, floor, n_observed = stacked
    return Extremes(reach, floor, n_observed, np.full(reach.shape, NO_CRISIS))


#: The first three arrays of `Extremes`, stacked. The race reads peaks from `crises`.
_EXTREMES = Converted(
    Floats((3, "rows", 1), least=0), lambda past: np.array(past[:3]), _as_extremes
)
_CRISES = Layout(
    Field("calendar", AsIs(pd.Index)),
    Size("last_time", lambda scope: len(scope["calendar"]) - 1),
    Field("peak_rows", Integers(("rows",), NO_CRISIS, "last_time")),
    Field("horizons", Integers(("rows",), least=1)),
    make=by_keywords(RowCrises),
)
_SERIES = OnlyIf(
    lambda scope: scope["options"].final_test, Integers(("rows",), least=0)
)

TABLE = Layout(
    Field("candidates", CandidateNames(), "names"),
    Field("options", OptionsOfCandidates()),
    Field("score", AnyScore()),
    Field("y", Floats(("rows",), nan=True)),
    Field("bounds", DistinctPlaces(ascending=True)),
    Field("labels", AsIs(pd.Index)),
    Size("last_label", lambda scope: len(scope["labels"]) - 1),
    Field("origins", Integers(("rows",))),
    Field("targets", Integers(("rows",), least=0, most="last_label")),
    Check("origins", "do not precede their targets", _origins_precede_targets),
    Field("forecasts", Floats(("candidates", "rows", None), nan=True)),
    Field("weights", Floats(("rows",), least=0)),
    Field("scales", Floats(("rows",), least=0)),
    Field("extremes", OrNone(_EXTREMES), "past"),
    Field("crises", OrNone(_CRISES), default=None),
    Field("of_series", Flag()),
    Field("series", _SERIES, default=None),
    Field("first_bet_origins", OrNone(Integers((None,))), default=None),
    make=by_keywords(ForecastTable),
)

_PAST = Layout(
    Field("values", Floats(("known", 1))),
    Field("starts", Integers(("rows",), least=0, most="known")),
    Field("stops", Integers(("rows",), least=0, most="known")),
    make=by_keywords(Past),
)
_FURTHER_FORECASTS = OrNone(Floats(("candidates", "rows", None), nan=True))

REPORTS = Layout(
    Field("metric", METRIC),
    Size("further", lambda scope: len(scope["metric"].further_reports)),
    Field("forecasts", Parts(_FURTHER_FORECASTS, "further"), "further_forecasts"),
    Field("series", OrNone(Integers(("rows",), least=0))),
    Field("past", OrNone(_PAST)),
    make=by_keywords(TableReports),
)

LABELLED_TABLE = Layout(
    Inline("table", TABLE),
    Field("groups", AsIs(pd.Index), "keys"),
    Check("bounds", "do not cut the rows into the groups", _bounds_cut_the_rows),
    Field("score_name", AsIs(str)),
    Field("exponent", Number(least=0)),
    Field("formula", OrNone(Choice(FORMULAS)), default=None),
    Field("notes", tuple_of(AsIs(str))),
    Field("reading", OrNone(READING), default=None),
    Field("reports", OrNone(REPORTS), default=None),
    make=by_keywords(LabelledTable),
)
