"""The outcomes of a comparison in each group of a table."""

from __future__ import annotations

from collections.abc import Hashable, Iterator
from functools import cached_property
from itertools import compress
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from sktime_ssre._core.common import check_choice
from sktime_ssre._core.decision.outcome.labelled import is_reversed
from sktime_ssre._core.decision.race.final_test import group_p_values
from sktime_ssre._core.decision.race.ranking import Ranking, rank
from sktime_ssre._core.decision.table.labelled import TOO_FEW, LabelledTable
from sktime_ssre._core.decision.table.race import TableRace, races_of
from sktime_ssre._core.results import words
from sktime_ssre._core.results.group_rows import GroupRow, table_of_groups
from sktime_ssre._core.results.grouped_summary import Doubts, grouped_summary
from sktime_ssre._core.results.pairwise import pairwise_table
from sktime_ssre._core.results.plots.overview import plot_selection, plot_win_rates
from sktime_ssre._core.results.result import SelectionResult, checked_result
from sktime_ssre._core.storage import Saved

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class GroupedResult(Saved):
    """Who won in each group of a table, with false discovery control across them.

    `compare_backtests` gives one when it is passed ``by``; it is not built by hand.
    ``result[key]`` is a group's own `SelectionResult`, and iterating gives the keys.

    See Also
    --------
    SelectionResult : The result of one group.

    Notes
    -----
    A group's e-value is the evidence against its winner's closest rival. Of ``m``
    groups, the e-BH procedure marks those with the ``r`` largest, for the largest ``r``
    at which each is at least ``m / (r * rate)``, where ``rate = beta / (1 - beta)``.

    Under ``final_test=True``, a group's p-value is twice that against its winner's
    closest rival, and the procedure is Benjamini and Hochberg's, at the same rate.

    References
    ----------
    - Wang and Ramdas (2022). False discovery rate control with e-values. Journal of the
      Royal Statistical Society B, 84, 822-852.

    Examples
    --------
    >>> import pandas as pd
    >>> from sktime_ssre import compare_backtests
    >>> table = pd.DataFrame({"unique_id": sorted("ab" * 20), "ds": [*range(20)] * 2})
    >>> table = table.assign(y=0, low=[1] * 20 + [-5] * 20, high=[5] * 20 + [1] * 20)
    >>> result = compare_backtests(table, by="series", horizon=1, scoring="mae")
    >>> result.table["best_name"].to_dict()
    {'a': 'low', 'b': 'high'}
    >>> result["b"].decided
    True
    """

    _content: LabelledTable

    def __init__(self, grouped: LabelledTable) -> None:
        self._content = grouped

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row per group, with the columns of a selector's ``selection_``.

        ``discovery`` marks the decisions that pass false discovery control. It has most
        power with ``final_test=True``.
        """
        keys, table = self._content.keys, self._content.table
        rows, _ = self._outcomes
        return table_of_groups(rows, keys, table.options, len(table.names))

    def pairwise(self) -> pd.DataFrame:
        """Compare each candidate with each rival, within each group.

        Returns
        -------
        pandas.DataFrame
            The columns of `SelectionResult.pairwise`, indexed by the groups' levels,
            ``name`` and ``rival``. A candidate has rows where it has forecasts. The
            p-values do not allow for the number of pairs or groups. Those of a group's
            ``candidates`` allow for its pairs, and ``q_value`` in `table` for groups.

        Examples
        --------
        >>> import pandas as pd
        >>> from sktime_ssre import compare_backtests
        >>> table = pd.DataFrame({"shop": sorted("ab" * 9), "ds": [*range(9)] * 2})
        >>> table = table.assign(y=0, new=[1] * 9 + [3] * 9, old=2)
        >>> result = compare_backtests(table, series="shop", by="shop", horizon=1)
        >>> result.pairwise()["relative_score"][:, "new", "old"].tolist()
        [0.25, 2.25]
        """
        keys = self._content.keys
        compared = np.flatnonzero(self.table["error"].isna())
        tables = [
            pairwise_table(self._content.race_of(group).standing())
            for group in compared.tolist()
        ]
        joined = pd.concat(tables)
        of_rows = keys[np.repeat(compared, [len(table) for table in tables])]
        levels = [
            index.get_level_values(level)
            for index in (of_rows, joined.index)
            for level in range(index.nlevels)
        ]
        return joined.set_axis(pd.MultiIndex.from_arrays(levels))

    def summary(self) -> str:
        """Say in plain words who won where, and how sure that is.

        Returns
        -------
        str
            The verdict, a table of the candidates, and what the verdict rests on.
        """
        return words.as_text(*self._summary(), ".table")

    def plot(self, kind: str | None = None, *, ax: Axes | None = None) -> Axes:
        """Draw how many groups each candidate won, by the strength of the evidence.

        Parameters
        ----------
        kind : {"pairwise"}, optional
            Draw each pair's win rate instead, over the steps of all the groups.
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        check_choice("kind", kind, (None, "pairwise"))
        if kind == "pairwise":
            return plot_win_rates(self.pairwise(), ax)
        return plot_selection(self.table, ax, "groups")

    def __getitem__(self, key: Hashable) -> SelectionResult:
        keys = self._content.keys
        place = keys.get_loc(key) if key in keys else None
        if not isinstance(place, int | np.integer):
            raise KeyError(f"{key!r} is not one of the groups, such as {keys[0]!r}.")
        return checked_result(self._content.standing_of(int(place)))

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._content.keys)

    def __len__(self) -> int:
        return len(self._content.keys)

    def __repr__(self) -> str:
        n_decided, n_discoveries = self.table[["decided", "discovery"]].sum()
        counts = f"decided={n_decided}, discoveries={n_discoveries}"
        return f"GroupedResult(n_groups={len(self)}, {counts})"

    def _repr_html_(self) -> str:
        return words.as_html(*self._summary())

    def _summary(self) -> tuple[str, list[words.Ground], list[pd.DataFrame]]:
        _, doubts = self._outcomes
        return grouped_summary(self._content, self.table, doubts)

    @cached_property
    def _outcomes(self) -> tuple[list[GroupRow], Doubts]:
        """Race every group. Return their rows, and the doubts about them."""
        table = self._content.table
        rows = [GroupRow.failed(TOO_FEW)] * len(self)
        learns_scale = sets_crisis_aside = False
        is_early, is_overturned = np.zeros((2, len(self)), dtype=bool)
        is_used = np.zeros(len(table.y), dtype=bool)
        for race in races_of(table):
            groups, ranking = race.groups.tolist(), rank(race)
            for group, row in zip(groups, self._rows_of(race, ranking), strict=True):
                rows[group] = row
            learns_scale |= bool(race.learn_scale().any())
            sets_crisis_aside |= bool(race.set_crisis_aside().any())
            best = ranking.order[:, 0]
            is_early[groups] = ranking.is_decided & (
                race.group_steps < race.sums.n_folds
            )
            is_overturned[groups] = is_early[groups] & is_reversed(
                race.gaps_on_all_folds(best),
                race.mean_scores()[np.arange(len(groups)), best],
                race.options.tolerance,
            )
            if table.crises is not None:
                is_used[race.used_rows()[0]] = True
        past_crises = self._content.past_crises(np.flatnonzero(is_used))
        return rows, Doubts(
            learns_scale, sets_crisis_aside, past_crises, is_early, is_overturned
        )

    def _rows_of(self, race: TableRace, ranking: Ranking) -> Iterator[GroupRow]:
        """Yield the row of each group in a race."""
        table, names = self._content.table, race.names
        best, rivals = ranking.order[:, 0], ranking.order[:, 1:]
        # Lists, because reading an array one entry at a time is slow.
        best_scores = self._content.metric_values(race, best).tolist()
        if self._content.reports is not None:
            best_scores = [
                self._content.reports.metric.report.shown(s) for s in best_scores
            ]
        log_e = np.take_along_axis(race.log_e, rivals, axis=1).min(axis=1).tolist()
        p_values = [1.0] * len(best)
        if ranking.p_values is not None:
            of_rivals = np.take_along_axis(ranking.p_values, rivals, axis=1)
            is_racing = np.take_along_axis(race.is_racing, rivals, axis=1)
            p_values = group_p_values(of_rivals, is_racing, race.options).tolist()
        is_decided, n_steps = ranking.is_decided.tolist(), race.group_steps.tolist()
        in_set = ranking.in_set.tolist()
        last_targets = list(table.labels[race.last_targets()])
        guarantees = race.guarantees()
        for group, winner in enumerate(best.tolist()):
            has_time = is_decided[group] and not table.of_series
            yield GroupRow(
                best_name=names[winner],
                decided=is_decided[group],
                n_steps=n_steps[group],
                decided_at=last_targets[group] if has_time else None,
                best_score=best_scores[group],
                confidence_set=list(compress(names, in_set[group])),
                guarantee=guarantees[group],
                log_e=log_e[group],
                p_value=p_values[group],
            )
