"""Tools for designing a test, and for choosing the paper's learning rate.

Section numbers are those of Frazier and Poskitt, "Sequential Scoring Rule Evaluation
for Forecast Method Selection". Q is the first candidate and P the second, and a score
difference is Q's score less P's.
"""

from sktime_ssre._planning.omega import (
    OmegaComparison,
    RootEstimate,
    compare_omegas,
    estimate_h,
)
from sktime_ssre._planning.risk import boundaries, markov_window, risks
from sktime_ssre._planning.stopping import StoppingPlan, plan_stopping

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
