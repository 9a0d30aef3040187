"""The fixed-sample test that the sequential rules are set beside."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr

from sktime_ssre._core.common import Array, require


def diebold_mariano(differences: Array, overlap: int = 1) -> tuple[float, float]:
    """Return the statistic and the one-sided p-value for a positive mean difference.

    The variance is statsmodels' HAC estimate, with as many lags as the cube root of
    the sample size or as the overlap needs.
    """
    linear = require("statsmodels.regression.linear_model", "The Diebold-Mariano test")
    n = len(differences)
    if n < 3 or np.ptp(differences) == 0:
        return np.nan, np.nan
    lags = min(max(overlap - 1, int(np.ceil(n ** (1 / 3)))), n - 1)
    model = linear.OLS(differences, np.ones(n))
    statistic = model.fit(cov_type="HAC", cov_kwds={"maxlags": lags}).tvalues[0]
    return float(statistic), float(ndtr(-statistic))
