"""The outcome of a comparison."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sktime_ssre._common import Array, check_choice, check_share
from sktime_ssre._comparison import report
from sktime_ssre._comparison.standing import Standing
from sktime_ssre._evidence.interval import confidence_sequence
from sktime_ssre._persistence import Versioned

#: The largest log whose exponential is a float.
LARGEST_LOG = 709.0


class SelectionResult(Versioned):
    """Who won a comparison, how sure that is, and the evidence step by step.

    The ``compare_*`` functions, ``SequentialComparison`` and the selectors' ``result_``
    give one; it is not built by hand. Its frames have a row per step, indexed by the
    step's first target time, and a column per candidate.

    Attributes
    ----------
    best_name : str
        The winner if `decided`. Otherwise the benchmark, while it stands, or else the
        candidate with the lowest total score among those left.
    decided : bool
        Whether the evidence ruled out every other candidate.
    n_steps : int
        The steps used, counting those with a missing outcome.
    confidence_set : list of str
        The candidates that are not ruled out.
    guarantee : {"exact", "measured", "approximate", "conditional"}
        What backs the stated risk: a proof; simulation; a scale learnt in a warm-up;
        or, for the paper's rules, the condition ``omega <= |h|``.
    omega : tuple of float or None
        The learning rates of the paper's rules. With ``omega="auto"`` each pair has
        its own, and these are the smallest.

    Examples
    --------
    >>> from sktime_ssre import compare_forecasts
    >>> y = [10, 12, 11, 14, 13, 15]
    >>> forecasts = {"Q": [9, 10, 12, 11, 14, 13], "P": [10.5, 11.5, 11, 13, 13.5, 14]}
    >>> result = compare_forecasts(y, forecasts, scoring="absolute_error")
    >>> result.best_name, result.decided, result.guarantee
    ('P', False, 'exact')
    >>> result.e_values["Q"].round(2).tolist()
    [1.17, 1.79, 2.51, 3.1, 4.9, 6.7]
    """

    def __init__(
        self,
        standing: Standing,
        guarantee: str,
        score: tuple[str, str | None],
        times: Sequence[Any],
        last_times: Sequence[Any] | None = None,
        notes: Sequence[str] = (),
    ) -> None:
        self._standing, self._score, self._notes = standing, score, tuple(notes)
        self._times = times
        self._last_times = times if last_times is None else last_times
        self.best_name = standing.names[standing.best]
        self.decided = bool(standing.decided)
        self.n_steps = standing.n_steps
        self.confidence_set = [standing.names[i] for i in standing.kept]
        self.guarantee = guarantee
        self.omega = standing.omega

    @cached_property
    def log_e_values(self) -> pd.DataFrame:
        """The natural log of `e_values`, which has no upper limit."""
        return self._frame(self._standing.log_e_values.copy(order="K"))

    @cached_property
    def e_values(self) -> pd.DataFrame:
        """The evidence *against* each candidate. It holds once a candidate has left."""
        logs = np.minimum(self._standing.log_e_values, LARGEST_LOG)
        return self._frame(np.exp(logs, out=logs))

    @cached_property
    def p_values(self) -> pd.DataFrame:
        """Anytime-valid p-values: one over the largest e-value so far, at most 1."""
        peak = np.maximum.accumulate(self._standing.log_e_values, axis=0)
        return self._frame(np.exp(-np.maximum(peak, 0)))

    @cached_property
    def scores(self) -> pd.DataFrame:
        """The proper score; NaN for a missing outcome, or once a candidate has left."""
        return self._frame(self._standing.scores.copy(order="K"))

    @property
    def boundaries(self) -> pd.Series:
        """The e-value at which each candidate is dropped."""
        names = self._standing.names
        return pd.Series(self._standing.options.levels(len(names)), index=self._columns)

    @property
    def decided_at(self) -> Any:
        """The time of the outcome that settled it; None while undecided."""
        return self._last_times[self.n_steps - 1] if self.decided else None

    @cached_property
    def candidates(self) -> pd.DataFrame:
        """A row per candidate: its rank and status, when it left, and its scores.

        Candidates rank by how long they stayed, then by their score on the steps that
        they share. ``mean_score`` covers a candidate's own ``n_steps``, so compare by
        ``gap_to_best``: its mean score less the winner's, on the same steps.
        """
        standing, rows = self._standing, []
        for i in range(len(standing.names)):
            n_steps = standing.exits.get(i, self.n_steps)
            left = None if i in standing.kept else n_steps
            status = "dropped" if left is not None else "in set"
            shared, gaps = standing.differences(i, standing.best)
            own, _ = standing.differences(i, i)
            log_e = standing.log_e_values[-1, i] if self.n_steps else 0.0
            rows.append(
                {
                    "rank": standing.order.index(i) + 1,
                    "status": "failed" if i in standing.failures else status,
                    "n_steps": n_steps,
                    "left_at": self._last_times[left - 1] if left else None,
                    "mean_score": _mean(standing.scores[own, i], standing.weights[own]),
                    "gap_to_best": _mean(gaps, standing.weights[shared]),
                    "e_value": np.exp(min(log_e, LARGEST_LOG)),
                }
            )
        return pd.DataFrame(rows, index=self._columns.rename("name"))

    def interval(
        self, first: Any = None, second: Any = None, *, coverage: float = 0.9
    ) -> pd.DataFrame:
        """Estimate how much worse one candidate scores than another.

        The interval is for the running mean of the expected score differences. It is
        time-uniform, so it holds at all steps at once and after early stopping. It is
        asymptotic, not exact, and is infinite before the pair's 20th step.

        Parameters
        ----------
        first, second : str, optional
            The difference is first's score less second's. The defaults are the
            runner-up and the winner.
        coverage : float, default=0.9
            The chance that the interval never misses.

        Returns
        -------
        pandas.DataFrame
            Columns ``mean``, ``lower`` and ``upper``, for the steps that both share.
        """
        check_share("coverage", coverage)
        standing = self._standing
        i, j = self._pair(first, second)
        shared, differences = standing.differences(i, j)
        mean = radius = np.empty(0)
        if len(shared):
            stake = max(standing.early_stakes[i, j], standing.early_stakes[j, i])
            mean, radius = confidence_sequence(
                differences, standing.weights[shared], stake, standing.overlap, coverage
            )
        columns = {"mean": mean, "lower": mean - radius, "upper": mean + radius}
        return pd.DataFrame(columns, index=self._index[shared])

    def summary(self, *, diebold_mariano: bool = False) -> str:
        """Say in plain words who won, how sure that is, and why.

        Parameters
        ----------
        diebold_mariano : bool, default=False
            Add the Diebold-Mariano test of the runner-up against the winner. It needs
            statsmodels, and is not valid after early stopping.

        Returns
        -------
        str
        """
        return report.as_text(self, diebold_mariano)

    def plot(self, kind: str = "e_values", *, ax: Any = None, **options: Any) -> Any:
        """Draw the result with matplotlib.

        Parameters
        ----------
        kind : {"e_values", "difference", "race"}, default="e_values"
            The evidence against each candidate; a pair's cumulative score difference
            with its interval; or who left the confidence set when.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.
        **options
            For "difference", the arguments of `interval`.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from sktime_ssre._plotting import evidence, overview

        plots: dict[str, Callable[..., Any]] = {
            "e_values": evidence.plot_e_values,
            "difference": evidence.plot_difference,
            "race": overview.plot_race,
        }
        check_choice("kind", kind, plots)
        if self.n_steps == 0:
            raise ValueError("There is nothing to plot before the first step.")
        return plots[kind](self, ax, **options)

    def __repr__(self) -> str:
        return (
            f"SelectionResult(best_name={self.best_name!r}, decided={self.decided}, "
            f"n_steps={self.n_steps}, guarantee={self.guarantee!r})"
        )

    def _repr_html_(self) -> str:
        return report.as_html(self)

    def _pair(self, first: Any, second: Any) -> tuple[int, int]:
        """Return two candidates' places; by default the runner-up and the best."""
        names, order = self._standing.names, self._standing.order
        for name in (first, second):
            if name is not None and name not in names:
                raise ValueError(
                    f"{name!r} is not one of the candidates {list(names)}."
                )
        free = [names[i] for i in order if names[i] not in (first, second)]
        if second is None and free:
            second = free.pop(0)
        if first is None and free:
            first = free.pop(0)
        if first is None or first == second:
            raise ValueError("A difference needs two different candidates.")
        return names.index(first), names.index(second)

    @cached_property
    def _index(self) -> pd.Index:
        return pd.Index(self._times[: self.n_steps])

    @property
    def _columns(self) -> pd.Index:
        return pd.Index(self._standing.names, tupleize_cols=False)

    def _frame(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(values, self._index, self._columns, copy=False)


def _mean(values: Array, weights: Array) -> float:
    return float(np.average(values, weights=weights)) if len(values) else np.nan
