"""Choosing the paper's learning rate (Lemma 1 and section 5.1)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri

from sktime_ssre._core.common import LARGEST_LOG, check_share
from sktime_ssre._core.decision.options import constraints
from sktime_ssre._core.evidence.base import log_sum
from sktime_ssre._core.evidence.omega_limit import find_root
from sktime_ssre._core.input.alignment import AlignedSeries
from sktime_ssre._core.public_names import PublicClass
from sktime_ssre._core.results.plots.evidence import plot_omegas

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class _RootFields(NamedTuple):
    """The fields of `RootEstimate`. A NamedTuple itself cannot have a metaclass."""

    h: float
    standard_error: float
    lower: float
    upper: float


class RootEstimate(_RootFields, metaclass=PublicClass):
    """An estimate of h, from `estimate_h`.

    Attributes
    ----------
    h : float
        The root. Its sign is opposite to the mean difference's. It is 0 at an exact
        tie, and infinite if no difference has the other sign.
    standard_error : float
        By the delta method, widened for autocorrelation.
    lower, upper : float
        A normal confidence interval. If it holds 0, no omega is known to be valid.
    """

    __slots__ = ()


def estimate_h(differences: ArrayLike, *, coverage: float = 0.9) -> RootEstimate:
    """Estimate the root of ``E exp(h D) = 1``; the paper's rules need ``omega <= |h|``.

    For normal differences, ``h = -2 mean / variance``. The estimate rests on the
    largest differences in the loser's favour, so it runs high when they are rare.

    Parameters
    ----------
    differences : array-like
        Score differences from before the test window. NaN is skipped.
    coverage : float, default=0.9
        Of the confidence interval.

    Returns
    -------
    RootEstimate
        The root, with its standard error and interval.

    See Also
    --------
    compare_omegas : Checks given learning rates against the same differences.

    References
    ----------
    - Frazier, D. T. and Poskitt, D. S. Sequential scoring rule evaluation for forecast
      method selection.

    Examples
    --------
    >>> from sktime_ssre.planning import estimate_h
    >>> round(estimate_h([1, 1, -1] * 50).h, 4)  # minus log 2
    -0.6931
    """
    check_share("coverage", coverage)
    h, error = find_root(_checked(differences).to_numpy())
    if np.isinf(error):
        return RootEstimate(h, error, -np.inf, np.inf)
    radius = float(ndtri((1 + coverage) / 2)) * error
    return RootEstimate(h, error, h - radius, h + radius)


@dataclass(frozen=True, eq=False)
class OmegaComparison(metaclass=PublicClass):
    """The in-sample statistic for several learning rates, from `compare_omegas`.

    Attributes
    ----------
    log_paths : DataFrame
        The log of ``exp(-omega * sign(Delta_R) * Delta_n)``, with a column per omega.
    table : DataFrame
        For each omega, the mean one-step factor of that statistic (``mean_factor``),
        and whether it is at most 1 (``supported``), as validity needs.
    root : RootEstimate
        The estimate of h, which limits omega.
    """

    log_paths: pd.DataFrame
    table: pd.DataFrame
    root: RootEstimate

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Draw the paths.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        return plot_omegas(
            self.log_paths, self.table, self.root.h, self.root.standard_error, ax
        )


def compare_omegas(
    differences: ArrayLike, omegas: Sequence[float] = (0.25, 0.5, 1.0)
) -> OmegaComparison:
    """Compare learning rates on in-sample score differences (section 5.1).

    The paths differ only by a power, so they always look alike in shape. The table's
    ``supported`` column is the check that can fail.

    Parameters
    ----------
    differences : array-like
        Score differences from before the test window. NaN is skipped.
    omegas : sequence of float, default=(0.25, 0.5, 1.0)
        The learning rates to compare.

    Returns
    -------
    OmegaComparison
        The paths, and which rates the differences support.

    Examples
    --------
    >>> from sktime_ssre.planning import compare_omegas
    >>> compare_omegas([1, 1, -1] * 50).table["supported"].tolist()
    [True, True, False]
    """
    series = _checked(differences)
    if omegas is None or isinstance(omegas, str):
        raise ValueError(f"omegas must be positive numbers; got {omegas!r}.")
    rates = pd.Index(constraints.learning_rates("omega", omegas), name="omega")
    steps = np.outer(series if series.sum() <= 0 else -series, rates)
    log_factor = log_sum(steps, axis=0) - np.log(len(steps))
    factor = np.exp(np.minimum(log_factor, LARGEST_LOG))
    return OmegaComparison(
        pd.DataFrame(np.cumsum(steps, axis=0), series.index, rates),
        pd.DataFrame({"mean_factor": factor, "supported": log_factor <= 0}, rates),
        estimate_h(series),
    )


def _checked(differences: ArrayLike) -> pd.Series:
    rows = AlignedSeries(differences, what="differences")
    series = pd.Series(rows.values[:, 0], rows.index).dropna()
    if rows.values.shape[1] > 1 or len(series) < 2 or np.isinf(series).any():
        raise ValueError(
            "differences must be one column of at least two finite score differences, "
            'such as scores["a"] - scores["b"].'
        )
    return series
