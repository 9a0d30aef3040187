"""The outcomes of a comparison in each group of a table."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sktime_ssre._core.decision.grouped import TOO_FEW, Grouped
from sktime_ssre._core.decision.table_race import TableRace, races_of
from sktime_ssre._core.results import words
from sktime_ssre._core.results.grouped_report import grouped_report
from sktime_ssre._core.results.plots.overview import plot_selection
from sktime_ssre._core.results.result import SelectionResult, checked_result
from sktime_ssre._core.results.verdicts import Verdict, verdict_table
from sktime_ssre._core.storage import Saved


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

    _content: Grouped

    def __init__(self, grouped: Grouped) -> None:
        self._content = grouped

    @cached_property
    def table(self) -> pd.DataFrame:
        """A row per group, with the columns of a selector's ``selection_``.

        ``discovery`` marks the decisions that pass the e-BH procedure. It has most
        power with ``stop_early=False``.
        """
        keys, table = self._content.keys, self._content.table
        rows = [Verdict.failed(TOO_FEW)] * len(keys)
        for race in races_of(table):
            verdicts = self._verdicts(race)
            for group, row in zip(race.groups.tolist(), verdicts, strict=True):
                rows[group] = row
        rate = table.options.discovery_rate(len(table.names))
        return verdict_table(rows, keys, rate)

    def summary(self) -> str:
        """Say in plain words who won where, and how sure that is.

        Returns
        -------
        str
            The verdict, its grounds and a table.
        """
        return words.as_text(*grouped_report(self._content, self.table), ".table")

    def plot(self, *, ax: Any = None) -> Any:
        """Draw how many groups each candidate won, by the strength of the evidence.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        return plot_selection(self.table, ax, "groups")

    def __getitem__(self, key: Any) -> SelectionResult:
        keys = self._content.keys
        place = keys.get_loc(key) if key in keys else None
        if not isinstance(place, int | np.integer):
            raise KeyError(f"{key!r} is not one of the groups, such as {keys[0]!r}.")
        return checked_result(self._content.findings(int(place)))

    def __iter__(self) -> Iterator[Any]:
        return iter(self._content.keys)

    def __len__(self) -> int:
        return len(self._content.keys)

    def __repr__(self) -> str:
        decided, found = self.table[["decided", "discovery"]].sum()
        counts = f"decided={decided}, discoveries={found}"
        return f"GroupedResult(n_groups={len(self)}, {counts})"

    def _repr_html_(self) -> str:
        return words.as_html(*grouped_report(self._content, self.table))

    def _verdicts(self, race: TableRace) -> Iterator[Verdict]:
        table, names = self._content.table, race.names
        last = table.labels[
            race.sums.last[np.arange(len(race.groups)), race.n_steps - 1]
        ]
        columns = (
            race.order[:, 0],
            race.decided,
            race.n_steps,
            race.best_scores() ** self._content.exponent,
            race.kept,
            race.weakest_evidence(),
        )
        for time, guarantee, best, decided, n_steps, score, kept, log_e in zip(
            last,
            race.guarantees(),
            *(column.tolist() for column in columns),
            strict=True,
        ):
            when = time if decided and not table.of_series else None
            still_in = [name for name, stays in zip(names, kept, strict=True) if stays]
            yield Verdict(
                names[best], decided, n_steps, when, score, still_in, guarantee, log_e
            )
