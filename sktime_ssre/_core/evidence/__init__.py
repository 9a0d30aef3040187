"""Score differences in, evidence out. This room needs NumPy and SciPy only.

Arrays have a row per ordered pair of candidates and a column per step. A positive
difference is evidence against the first of the pair. E-values are kept in logs.
"""

from sktime_ssre._core.evidence.base import Rule
from sktime_ssre._core.evidence.calibrated import Calibrated
from sktime_ssre._core.evidence.guarded import Guarded
from sktime_ssre._core.evidence.published import RankAverage, ScoreRatio

RULES: dict[str, type[Rule]] = {
    "guarded": Guarded,
    "calibrated": Calibrated,
    "score_ratio": ScoreRatio,
    "rank_average": RankAverage,
}
