"""The layout of the errors that a selection keeps for its intervals."""

from __future__ import annotations

from sktime_ssre._core.backtest.data.folds import Folds
from sktime_ssre._core.selection.intervals.errors import CandidateErrors, ErrorWindow
from sktime_ssre._core.storage.backtest import TRAINING_WINDOW
from sktime_ssre._core.storage.fields import (
    Attributes,
    Field,
    Layout,
    Scope,
    Size,
    by_keywords,
)
from sktime_ssre._core.storage.kinds import (
    ByCandidate,
    Converted,
    DistinctPlaces,
    Floats,
    Integers,
    Whole,
)

_FOLDS = Layout(
    Field("origins", Integers(("all folds",), least=0), "origins"),
    Field("starts", Integers(("all folds",), least=0), "starts"),
    Field("horizons", DistinctPlaces(ascending=True), "horizons"),
    Field("stride", Whole(least=1), "stride"),
    TRAINING_WINDOW,
    make=by_keywords(Folds),
)

_MARKS = Converted(
    Integers(("kept folds",), least=0, most=1),
    to_saved=lambda marks: marks.astype(int),
    from_saved=lambda numbers: numbers.astype(bool),
)
_ERRORS = Floats(("kept folds", "horizons", "series", "variables"), nan=True)
_OF_CANDIDATE = Layout(
    Field("errors", _ERRORS, "errors"),
    Field("scores", Floats(("kept folds",), nan=True), "scores"),
    Field("is_run", _MARKS, "is_run"),
    make=by_keywords(CandidateErrors),
)


def _make_window(attributes: Attributes, scope: Scope) -> ErrorWindow:
    return ErrorWindow(**attributes, keys=scope["data"].keys)


#: It needs the selection's "data".
ERROR_WINDOW = Layout(
    Size("series", lambda scope: len(scope["data"].keys)),
    Field("folds", _FOLDS, "folds"),
    Size("horizons", lambda scope: len(scope["folds"].horizons)),
    Field("sizes", Floats(("kept folds",), least=0), "sizes"),
    Field("origins", Integers(("kept folds", "series"), least=-1), "origins"),
    Field("by_candidate", ByCandidate(_OF_CANDIDATE), "by_candidate"),
    make=_make_window,
)
