"""The outcome of a comparison."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sktime_ssre._core.common import LARGEST_LOG, Array, check_choice, check_share, warn
from sktime_ssre._core.decision.outcome.labelled import LabelledStanding
from sktime_ssre._core.decision.outcome.standing import Standing
from sktime_ssre._core.evidence.interval import (
    confidence_sequence,
    random_order_interval,
)
from sktime_ssre._core.results import words
from sktime_ssre._core.results.pairwise import pairwise_table
from sktime_ssre._core.results.plots import evidence, gaps, overview, style
from sktime_ssre._core.results.plots.overview import plot_win_rates
from sktime_ssre._core.results.summary import result_summary
from sktime_ssre._core.storage import Saved

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class SelectionResult(Saved):
    """Who won a comparison, how sure that is, and the evidence step by step.

    The ``compare_*`` functions, ``SequentialComparison`` and the selectors' ``result_``
    give one; it is not built by hand. Its frames have a row per step, indexed by the
    step's first target time, and a column per candidate. A step is one round in which
    the candidates are scored, which is usually a fold. In random order it is a cell,
    one fold of one series, and the rows are in the order of the draws. Under
    ``order="random_folds"`` whole folds are drawn, and e-values and p-values are NaN.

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
        What backs the stated risk: a proof; simulation; a scale learnt from the data;
        or, for the paper's rules, the condition ``omega <= |h|``.
    omega : tuple of float or None
        The learning rates of the paper's rules. With ``omega="auto"`` each pair has
        its own, and these are the smallest.

    See Also
    --------
    GroupedResult : A result for each group of a table.

    Notes
    -----
    An e-value is evidence against a candidate; a small one is no evidence for it. The
    risk is an error rate of the procedure, not the probability that this winner is the
    best. After early stopping, the observed gap overstates the gain, which `interval`
    allows for.

    Examples
    --------
    >>> from sktime_ssre import compare_forecasts
    >>> y = [10, 12, 11, 14, 13, 15]
    >>> forecasts = {"Q": [9, 10, 12, 11, 14, 13], "P": [10.5, 11.5, 11, 13, 13.5, 14]}
    >>> result = compare_forecasts(y, forecasts, scoring="absolute_error")
    >>> result.best_name, result.decided, result.guarantee
    ('P', False, 'exact')
    >>> result.e_values["Q"].round(2).tolist()
    [1.26, 2.25, 3.92, 5.32, 5.44, 6.34]
    """

    _content: LabelledStanding

    def __init__(self, labelled: LabelledStanding) -> None:
        self._content = labelled

    @cached_property
    def best_name(self) -> Hashable:
        """The candidate to use."""
        return self._standing.names[self._standing.best]

    @cached_property
    def decided(self) -> bool:
        """Whether the evidence ruled out every other candidate."""
        return self._standing.decided

    @cached_property
    def n_steps(self) -> int:
        """The steps used, counting those with a missing outcome."""
        return self._standing.n_steps

    @cached_property
    def confidence_set(self) -> list[Hashable]:
        """The candidates that are not ruled out."""
        return [self._standing.names[i] for i in self._standing.confidence_set]

    @cached_property
    def guarantee(self) -> str:
        """What backs the stated risk."""
        return self._content.guarantee

    @cached_property
    def omega(self) -> tuple[float, ...] | None:
        """The learning rates of the paper's rules."""
        return self._standing.omega

    @cached_property
    def beats_benchmark(self) -> list[Hashable] | None:
        """The candidates shown to beat the `benchmark`; None if that was not tested.

        The chance that it lists any that is no better is at most the usual risk. A
        dropped benchmark is no longer tested, so ``stop_early=False`` lists more.
        """
        places = self._standing.beating_benchmark()
        return None if places is None else [self._standing.names[i] for i in places]

    @cached_property
    def log_e_values(self) -> pd.DataFrame:
        """The natural log of `e_values`, which has no upper limit."""
        return self._frame(self._log_e.copy(order="K"))

    @cached_property
    def e_values(self) -> pd.DataFrame:
        """The evidence *against* each candidate. It holds once a candidate has left."""
        logs = np.minimum(self._log_e, LARGEST_LOG)
        return self._frame(np.exp(logs, out=logs))

    @cached_property
    def p_values(self) -> pd.DataFrame:
        """Anytime-valid p-values: one over the largest e-value so far, at most 1.

        Those of a final test are in `candidates`.
        """
        peak = np.maximum.accumulate(self._log_e, axis=0)
        return self._frame(np.exp(-np.maximum(peak, 0)))

    @cached_property
    def scores(self) -> pd.DataFrame:
        """The proper score; NaN for a missing outcome, or once a candidate has left."""
        return self._frame(self._standing.scores.copy(order="K"))

    @property
    def boundaries(self) -> pd.Series:
        """The e-value at which each is dropped, unless a final test alone decides."""
        names = self._standing.names
        return pd.Series(
            self._standing.options.boundaries(len(names)), index=self._columns
        )

    @property
    def decided_at(self) -> Hashable:
        """The time of the deciding outcome; None if undecided, or in random order."""
        return self._time_of(self.n_steps) if self.decided else None

    @cached_property
    def candidates(self) -> pd.DataFrame:
        """A row per candidate: its rank and status, when it left, and its scores.

        The last columns are the metrics of ``scoring``, each under its name or key and
        in its own units. Like ``mean_score``, which is in those of the raced score,
        they cover a candidate's own ``n_steps``.

        Candidates rank by how long they stayed, then by their score on the steps that
        they share. ``mean_score`` covers a candidate's own ``n_steps``, so compare by
        ``gap_to_best``: its mean score less the winner's, on the same steps. In
        random order, both are projected to the full backtest. For a long table,
        ``coverage`` is the share of all forecasts that a candidate has made; that of
        its intervals is the metric ``EmpiricalCoverage``.

        Under ``final_test=True`` it is a leaderboard. Means then count every forecast
        equally, and there are four more columns:

        - ``relative_score``: the mean score over the benchmark's, or else the best's,
          on the forecasts that both made. It is NaN for a score that can be negative.
        - ``gap_lower`` and ``gap_upper``: a 90% interval for ``gap_to_best``. It is NaN
          where that pair had no test, as for a candidate that was dropped early.
        - ``p_value``: against the candidate's being the best, allowing for the number
          of its rivals. For one that was dropped early, it is 4 over its e-value.
        """
        standing = self._standing
        mean_scores, gaps_to_best = standing.mean_scores(), standing.gaps_to_best()
        e_values = np.exp(np.minimum(standing.last_log_e, LARGEST_LOG))
        if not standing.has_e_values:
            e_values = e_values * np.nan
        rows = []
        for candidate in range(len(standing.names)):
            n_steps = standing.exit_steps.get(candidate, self.n_steps)
            has_left = candidate not in standing.confidence_set
            status = "dropped" if has_left else "in set"
            rows.append(
                {
                    "rank": standing.ranking.index(candidate) + 1,
                    "status": "failed" if candidate in standing.failures else status,
                    "n_steps": n_steps,
                    "left_at": self._time_of(n_steps) if has_left and n_steps else None,
                    "mean_score": mean_scores[candidate],
                    "gap_to_best": gaps_to_best[candidate],
                    "e_value": e_values[candidate],
                }
            )
        table = pd.DataFrame(rows, index=self._columns.rename("name"))
        if standing.coverage is not None:
            table["coverage"] = standing.coverage
        if standing.final is not None:
            table["relative_score"] = standing.relative_scores()
            table["gap_lower"], table["gap_upper"] = standing.gap_intervals()
            table["p_value"] = standing.p_values
        for column in self._content.metrics:
            table[column.name] = column.values
        return table

    def pairwise(self) -> pd.DataFrame:
        """Compare each candidate with each rival, on the forecasts that both made.

        Returns
        -------
        pandas.DataFrame
            A row for each ordered pair, indexed by ``name`` and ``rival``.

            - ``n_steps``: the steps that the two share.
            - ``relative_score``: the mean score of ``name`` over its rival's. Under
              squared error, its root is the ratio of their RMSEs.
            - ``win_rate``: the share of the steps that it won, with ties as a half.
            - ``p_value``: the final test's, one-sided. It is small if ``name`` is
              *worse* than its rival, so the reverse row shows whether it is better.
            - ``dm_statistic`` and ``dm_p_value``: the two-sided Diebold-Mariano test of
              `summary`. The statistic is negative if ``name`` is better.

        Notes
        -----
        These p-values are for each pair alone, and do not allow for the number of
        pairs. Those of `candidates` do.

        A figure that is not valid is NaN. ``p_value`` needs ``final_test=True``. Both
        tests need a window that is fixed in advance, and long enough for its overlap.
        So a pair has neither if one of the two was dropped early, which ends its window
        just when it is behind. Its other figures then overstate the gap. Random order
        has no tests, projects the ratio, and has win rates only if it drew every cell.
        A score that can be negative has no ratio.

        Examples
        --------
        >>> from sktime_ssre import compare_scores
        >>> scores = {"Q": [2, 4, 1, 5], "P": [1, 2, 1, 2]}
        >>> table = compare_scores(scores, final_test=True).pairwise()
        >>> table.loc[("P", "Q"), ["relative_score", "win_rate"]].tolist()
        [0.5, 0.875]
        """
        return pairwise_table(self._standing)

    def interval(
        self, first: Hashable = None, second: Hashable = None, *, coverage: float = 0.9
    ) -> pd.DataFrame:
        """Estimate how much worse one candidate scores than another.

        The interval is for the running mean of the expected score differences. It is
        time-uniform, so it holds at all steps at once and after early stopping. It is
        asymptotic, not exact, and is infinite before the pair's 20th step. In random
        order it is for the mean difference over the full backtest.

        Parameters
        ----------
        first : str, optional
            The candidate whose score is counted; by default the runner-up.
        second : str, optional
            The candidate whose score is subtracted; by default the winner.
        coverage : float, default=0.9
            The chance that the interval never misses.

        Returns
        -------
        pandas.DataFrame
            Columns ``mean``, ``lower`` and ``upper``, for the steps that both share.

        References
        ----------
        - Waudby-Smith, Arbour, Sinha, Kennedy and Ramdas (2024). Time-uniform central
          limit theory and asymptotic confidence sequences. Annals of Statistics, 52(6),
          2613-2640.
        """
        check_share("coverage", coverage)
        standing = self._standing
        i, j = standing.pair(first, second)
        shared = standing.differences(i, j)
        mean = radius = np.empty(0)
        if len(shared.steps) and standing.draws:
            estimates = standing.draws.estimates(shared.values, shared.weights)
            mean, radius = random_order_interval(
                estimates, standing.draws.n_cells, coverage
            )
        elif len(shared.steps):
            stake = max(standing.early_stakes[i, j], standing.early_stakes[j, i])
            mean, radius = confidence_sequence(
                shared.weighted,
                shared.weights,
                stake,
                standing.schedule.overlap,
                coverage,
                narrow=standing.options.evidence == "guarded",
            )
        columns = {"mean": mean, "lower": mean - radius, "upper": mean + radius}
        return pd.DataFrame(columns, index=self._index[shared.steps])

    def summary(self, *, diebold_mariano: bool = False) -> str:
        """Say in plain words who won, how sure that is, and why.

        Parameters
        ----------
        diebold_mariano : bool, default=False
            Add the Diebold-Mariano test of the runner-up against the winner. It is
            not valid after early stopping.

        Returns
        -------
        str
            The verdict, a table of the candidates, and what the verdict rests on.
        """
        parts = result_summary(self._content, self.candidates, diebold_mariano)
        return words.as_text(*parts, ".candidates")

    def plot(
        self, kind: str | None = None, *, ax: Axes | None = None, **options: Any
    ) -> Axes:
        """Draw the result with matplotlib.

        Parameters
        ----------
        kind : {"e_values", "difference", "race", "gaps", "pairwise"}, optional
            The evidence against each candidate; a pair's cumulative score difference
            with its interval; who left the confidence set when; after a final test,
            each candidate's gap to the best with its interval; or each pair's win rate.
            The default is "gaps" after a final test before which nobody was dropped,
            and otherwise "e_values".
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.
        **options
            For "difference": ``first`` and ``second``, by default the runner-up and the
            winner, and the interval's ``coverage``, by default 0.9.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Raises
        ------
        ValueError
            If "gaps" is asked of a result that had no final test.
        ImportError
            If matplotlib is not installed.
        """
        standing = self._standing
        had_final_test = standing.final is not None
        if kind is None:
            is_leaderboard = had_final_test and not standing.dropped_early
            kind = "gaps" if is_leaderboard else "e_values"
            kind = kind if standing.has_e_values else "race"
        check_choice(
            "kind", kind, ("e_values", "difference", "race", "gaps", "pairwise")
        )
        if kind == "gaps" and self._content.is_cut_short:
            raise ValueError(
                'time_limit left no final test for plot("gaps") to draw. Allow more '
                'time, or use plot("difference") for one pair.'
            )
        if kind == "gaps" and not had_final_test:
            raise ValueError(
                'plot("gaps") draws the intervals of a final test. Pass '
                'final_test=True, or use plot("difference") for one pair.'
            )
        if kind == "e_values" and not standing.has_e_values:
            raise ValueError('order="random_folds" has no e-values. Use plot("race").')
        if self.n_steps == 0:
            raise ValueError("There is nothing to plot before the first step.")
        if kind == "difference":
            return self._plot_difference(ax, **options)
        if kind == "pairwise":
            return plot_win_rates(self.pairwise(), ax, **options)
        table, decided = self.candidates, self.decided
        if kind == "race":
            return overview.plot_race(table, self._axis, decided, ax, **options)
        if kind == "gaps":
            score_name = self._content.score_name
            return gaps.plot_gaps(table, self._axis, decided, score_name, ax, **options)
        logs, levels = self.log_e_values.set_axis(self._axis), self.boundaries
        if had_final_test and not standing.options.stop_early:
            levels = levels[:0]  # No e-value could have dropped a candidate.
        return evidence.plot_e_values(table, logs, levels, decided, ax, **options)

    def __repr__(self) -> str:
        return (
            f"SelectionResult(best_name={self.best_name!r}, decided={self.decided}, "
            f"n_steps={self.n_steps}, guarantee={self.guarantee!r})"
        )

    def _repr_html_(self) -> str:
        return words.as_html(*result_summary(self._content, self.candidates))

    def _plot_difference(
        self,
        ax: Axes | None,
        first: Hashable = None,
        second: Hashable = None,
        coverage: float = 0.9,
    ) -> Axes:
        pair = self._standing.pair(first, second)
        shared = self._standing.differences(*pair)
        interval = self.interval(first, second, coverage=coverage)
        interval = interval.set_axis(self._axis[shared.steps])
        if self._standing.draws is None:
            # In time order the plot shows running totals, and not running means.
            interval = interval.mul(np.cumsum(shared.weights), axis=0)
        names = [self._standing.names[candidate] for candidate in pair]
        return evidence.plot_difference(interval, names, coverage, ax)

    def _time_of(self, n_steps: int) -> Hashable:
        """Return the last target time of so many steps; None if steps have no time."""
        if self._standing.draws is not None or self._content.of_series:
            return None
        return self._content.last_times[n_steps - 1]

    @property
    def _axis(self) -> pd.Index:
        """What the plots run along."""
        if self._standing.draws is not None:
            name = style.FOLDS if self._standing.draws.of_folds else style.CELLS
            return pd.RangeIndex(1, self.n_steps + 1, name=name)
        if self._content.of_series:
            return pd.RangeIndex(1, self.n_steps + 1, name=style.SERIES)
        if len(self._standing.schedule.horizons) > 1:
            return self._index.rename(style.FIRST_TARGET)
        return self._index

    @property
    def _log_e(self) -> Array:
        """The log e-values of each step; NaN under a rule that has none."""
        logs = self._standing.log_e_values
        return logs if self._standing.has_e_values else logs * np.nan

    @property
    def _standing(self) -> Standing:
        return self._content.standing

    @cached_property
    def _index(self) -> pd.Index:
        times = self._content.times[: self.n_steps]
        return times if isinstance(times, pd.Index) else pd.Index(times)

    @property
    def _columns(self) -> pd.Index:
        return pd.Index(self._standing.names, tupleize_cols=False)

    def _frame(self, values: Array) -> pd.DataFrame:
        return pd.DataFrame(values, self._index, self._columns, copy=False)


def checked_result(labelled: LabelledStanding) -> SelectionResult:
    """Return a result, with a warning if its learning rate or verdict is in doubt."""
    if labelled.standing.omega_warning:
        warn(labelled.standing.omega_warning)
    if labelled.reversal:
        warn(labelled.reversal)
    return SelectionResult(labelled)
