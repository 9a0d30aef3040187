"""Sequential forecast selection with e-values, for sktime and scikit-learn."""

from sktime_ssre import planning
from sktime_ssre._core.compare.backtests import compare_backtests
from sktime_ssre._core.compare.evaluations import compare_evaluations
from sktime_ssre._core.compare.forecasts import compare_forecasts
from sktime_ssre._core.compare.scores import compare_scores
from sktime_ssre._core.compare.stream import SequentialComparison
from sktime_ssre._core.forecasters.grid_search import SequentialGridSearchCV
from sktime_ssre._core.forecasters.recursive import RecursiveScoreForecaster
from sktime_ssre._core.forecasters.selector import SequentialForecastSelector
from sktime_ssre._core.public_names import (
    pickle_by_public_name as _pickle_by_public_name,
)
from sktime_ssre._core.results.grouped import GroupedResult
from sktime_ssre._core.results.result import SelectionResult
from sktime_ssre._core.scores.quantile import IntervalScore
from sktime_ssre._core.selection.failures import CandidateError

__version__ = "0.5.0"

__all__ = [
    "CandidateError",
    "GroupedResult",
    "IntervalScore",
    "RecursiveScoreForecaster",
    "SelectionResult",
    "SequentialComparison",
    "SequentialForecastSelector",
    "SequentialGridSearchCV",
    "compare_backtests",
    "compare_evaluations",
    "compare_forecasts",
    "compare_scores",
    "planning",
]

_pickle_by_public_name(__name__)
