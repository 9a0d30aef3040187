"""The outcomes of a comparison in each group of a table."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from sktime_ssre._core.decision.grouped import TOO_FEW, Grouped
from sktime_ssre._core.decision.table_race import TableRace, entrants, races_of
from sktime_ssre._core.results import words
from sktime_ssre._core.results.groups import Verdict, verdict_table
from sktime_ssre._core.results.plots.overview import plot_selection
from sktime_ssre._core.results.report import GUARANTEES
from sktime_ssre._core.results.result import SelectionResult, checked_result
from sktime_ssre._core.storage import Saved


class GroupedResult(Saved):
    """Who won in each group of a table, with false discovery control across them.

    `compare_backtests` gives one when it is passed ``by``; it is not built by hand.
    ``result[key]`` is a group's own `SelectionResult`, and iterating gives the keys.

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
            for group, row in zip(
                race.groups.tolist(), self._verdicts(race), strict=True
            ):
                rows[group] = row
        return verdict_table(rows, keys, self._rate)

    def summary(self) -> str:
        """Say in plain words who won where, and how sure that is.

        Returns
        -------
        str
        """
        return words.as_text(*self._report(), ".table")

    def plot(self, *, ax: Any = None) -> Any:
        """Draw how many groups each candidate won, by the strength of the evidence.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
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
        decided, found = (
            int(self.table[name].sum()) for name in ("decided", "discovery")
        )
        counts = f"decided={decided}, discoveries={found}"
        return f"GroupedResult(n_groups={len(self)}, {counts})"

    def _repr_html_(self) -> str:
        return words.as_html(*self._report())

    @property
    def _rate(self) -> float:
        table = self._content.table
        return 1 / table.options.levels(len(table.names)).max()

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

    def _report(self) -> tuple[str, list[tuple[str, str]], pd.DataFrame]:
        content, table, rate = self._content, self.table, words.percent(self._rate)
        decided, found = (int(table[name].sum()) for name in ("decided", "discovery"))
        verdict = (
            f"{decided:,} of {words.counted(len(self), 'group')} decided; {found:,} of "
            "those pass false discovery control."
        )
        risk = (
            "In each group, a truly best candidate is dropped with chance at most "
            f"{rate}, so some are decided by luck. Among the discoveries, the expected "
            f"share of such groups is at most {rate}."
        )
        if content.table.options.stop_early:
            risk += (
                " Early stopping leaves few discoveries; stop_early=False finds more."
            )
        grounds = [("Risk", risk)]
        if content.table.options.tolerance:
            share = words.percent(content.table.options.tolerance)
            grounds.append(
                ("Tolerance", f"a winner is within {share} of the best, not better.")
            )
        if (name := content.table.options.benchmark) is not None:
            entered = entrants(content.table)[:, content.table.names.index(name)]
            kept = np.array([name in (own or ()) for own in table["confidence_set"]])
            dropped = (entered & ~kept & table["error"].isna()).sum()
            fate = f"{name!r} is dropped in {words.counted(dropped, 'group')}"
            absent = f", and absent from {(~entered).sum():,}" * (not entered.all())
            grounds.append(("Benchmark", f"{fate}{absent}."))
        for kind, n in table["guarantee"].value_counts().items():
            grounds.append(
                (
                    "Guarantee",
                    f"{kind} in {words.counted(n, 'group')}: {GUARANTEES[kind]}",
                )
            )
        grounds.append(("Score", f"{content.score}; lower is better."))
        if failed := int(table["error"].notna().sum()):
            grounds.append(
                ("Skipped", f"in {words.counted(failed, 'group')}, {TOO_FEW}.")
            )
        grounds += [("Note", note) for note in content.notes]
        present = content.table.present
        rows = [
            (
                str(name),
                len(own),
                own["decided"].sum(),
                own["discovery"].sum(),
                words.percent(share),
            )
            for name, share in zip(
                content.table.names,
                present.sum(axis=1) / present.any(axis=0).sum(),
                strict=True,
            )
            for own in [table[[best == name for best in table["best_name"]]]]
        ]
        wins = pd.DataFrame(
            rows, columns=["candidate", "leads", "decided", "discoveries", "coverage"]
        )
        return (
            verdict,
            grounds,
            wins.sort_values("leads", ascending=False, kind="stable"),
        )
