"""Tools for designing a test, and for choosing the paper's learning rate.

Section numbers are those of Frazier and Poskitt, "Sequential Scoring Rule Evaluation
for Forecast Method Selection". Q is the first candidate and P the second, and a score
difference is Q's score less P's.
"""

from sktime_ssre._core.planning.omega import (
    OmegaComparison,
    RootEstimate,
    compare_omegas,
    estimate_h,
)
from sktime_ssre._core.planning.risk import boundaries, markov_window, risks
from sktime_ssre._core.planning.stopping import StoppingPlan, plan_stopping
from sktime_ssre._core.public_names import (
    pickle_by_public_name as _pickle_by_public_name,
)

__all__ = [
    "OmegaComparison",
    "RootEstimate",
    "StoppingPlan",
    "boundaries",
    "compare_omegas",
    "estimate_h",
    "markov_window",
    "plan_stopping",
    "risks",
]

_pickle_by_public_name(__name__)
