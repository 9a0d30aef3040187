"""The Diebold-Mariano test, which a summary can show beside the sequential result."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr

from sktime_ssre._core.common import Array, require


def diebold_mariano(differences: Array, overlap: int = 1) -> tuple[float, float]:
    """Test, on a sample of fixed size, whether the mean score difference is positive.

    The statistic is the mean over its HAC standard error, which statsmodels gives for a
    regression on a constant. The number of lags is the cube root of the sample size,
    or `overlap - 1` if that is more.

    Parameters
    ----------
    differences : ndarray of shape (n_steps,)
        The score differences, in time order.
    overlap : int, default=1
        How many consecutive steps have forecasts that overlap.

    Returns
    -------
    statistic, p_value : float
        The p-value is one-sided, from the normal distribution. Both are NaN if there
        are fewer than three differences, or if they are all equal.

    Raises
    ------
    ImportError
        If statsmodels is not installed.
    """
    linear_model = require(
        "statsmodels.regression.linear_model", "The Diebold-Mariano test"
    )
    n_steps = len(differences)
    if n_steps < 3 or np.ptp(differences) == 0:
        return np.nan, np.nan
    wanted_lags = max(overlap - 1, int(np.ceil(n_steps ** (1 / 3))))
    n_lags = min(wanted_lags, n_steps - 1)
    model = linear_model.OLS(differences, np.ones(n_steps))
    statistic = model.fit(cov_type="HAC", cov_kwds={"maxlags": n_lags}).tvalues[0]
    return float(statistic), float(ndtr(-statistic))
