"""The rules that turn score differences into evidence against a candidate.

All the modules of this room share one notation. For an ordered pair of candidates:

- D_t is the first candidate's score minus the second's at step t. Lower scores are
  better, so a positive D_t is evidence against the first.
- b_t is the stake: the most that D_t could have fallen below zero, known before the
  outcome.
- c_t is the scale of the bets, and Z_t = D_t / c_t. The scale is the largest stake up
  to step t, unless `UsualStakeUnits` passes over a wild one.
- tau is the number of dependent steps that count as one independent step.

Arrays have a row for each ordered pair and a column for each step. E-values are held
as their logarithms, because they soon leave the range of a float.
"""

from sktime_ssre._core.evidence.base import Rule
from sktime_ssre._core.evidence.calibrated import Calibrated
from sktime_ssre._core.evidence.guarded import Guarded
from sktime_ssre._core.evidence.paper_rules import RankAverage, ScoreRatio

#: The rule for each value of the `evidence` option.
RULES: dict[str, type[Rule]] = {
    "guarded": Guarded,
    "calibrated": Calibrated,
    "score_ratio": ScoreRatio,
    "rank_average": RankAverage,
}
