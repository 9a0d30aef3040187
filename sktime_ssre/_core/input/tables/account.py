"""Keep account of what becomes of every column and every row of a table.

The stages of the reader report here what they use and what they set aside. A column
that no stage has used is listed as set aside too, so none can be lost unseen.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array, counted, first_few

#: A list of names shows this many, and counts the rest.
_MOST_NAMES = 12
#: The reason for a column of which no stage has said anything.
_NOT_NEEDED = "not needed"


class TableAccount:
    """The role of each column of a table, and the fate of each row.

    Parameters
    ----------
    table : DataFrame
        The tidied table.
    n_empty_rows : int
        How many empty rows tidying has removed from it.

    Attributes
    ----------
    is_kept : ndarray of shape (n_rows,)
        Marks the rows that have not been set aside.
    """

    def __init__(self, table: pd.DataFrame, n_empty_rows: int) -> None:
        self.is_kept = np.ones(len(table), dtype=bool)
        self._n_rows = len(table) + n_empty_rows
        self._n_rows_by_reason = Counter({"with nothing in any column": n_empty_rows})
        #: Why each column is set aside. A column leaves this dict when it is used.
        self._reason_by_column: dict[Hashable, str] = dict.fromkeys(table, _NOT_NEEDED)
        self._used_phrases: list[str] = []
        self._set_aside_phrases: list[str] = []

    def use_columns(self, names: Iterable[Hashable]) -> None:
        """Record that some columns are used. Names that are no column are skipped."""
        for name in names:
            self._reason_by_column.pop(name, None)

    def set_aside_column(self, name: Hashable, reason: str) -> None:
        """Record why a column is not used, in a few words such as "row numbers"."""
        self._reason_by_column[name] = reason

    def set_aside_rows(self, rows: Array, reason: str) -> None:
        """Set aside rows, given as a mask or as places.

        `reason` follows the words "12 rows". A row keeps the first reason that it gets.
        """
        self._n_rows_by_reason[reason] += int(np.count_nonzero(self.is_kept[rows]))
        self.is_kept[rows] = False

    def remove_rows_set_aside(self, table: pd.DataFrame) -> pd.DataFrame:
        """Return the rows that are kept. Later rows are counted among only those."""
        if self.is_kept.all():
            return table
        kept_rows = table[self.is_kept]
        self.is_kept = np.ones(len(kept_rows), dtype=bool)
        return kept_rows

    def mention_used(self, phrase: str) -> None:
        """Add a phrase to the description of what was read."""
        self._used_phrases.append(phrase)

    def mention_set_aside(self, phrase: str) -> None:
        """Add a phrase about something left out that is no column or row here."""
        self._set_aside_phrases.append(phrase)

    def describe_used(self) -> str:
        """Return a sentence on what was read, and as what."""
        n_kept = np.count_nonzero(self.is_kept)
        rows = f"{n_kept:,} of {counted(self._n_rows, 'row')}"
        return "; ".join([*self._used_phrases, rows]) + "."

    def describe_set_aside(self, is_finished: bool = True) -> str | None:
        """Return a sentence on all that was set aside, or None if nothing was.

        Until the reading is finished, a later stage may yet use a column.
        """
        columns_by_reason: dict[str, list[Hashable]] = {}
        for name, reason in self._reason_by_column.items():
            if is_finished or reason != _NOT_NEEDED:
                columns_by_reason.setdefault(reason, []).append(name)
        phrases = [
            f"{the_columns(names)} ({reason})"
            for reason, names in columns_by_reason.items()
        ]
        for reason, n_rows in self._n_rows_by_reason.items():
            if n_rows:
                phrases.append(f"{counted(n_rows, 'row')} {reason}")
        phrases += self._set_aside_phrases
        return "; ".join(phrases) + "." if phrases else None

    @contextmanager
    def explaining_errors(self) -> Iterator[None]:
        """Add what has been set aside to a ValueError, since it may be the cause."""
        try:
            yield
        except ValueError as error:
            set_aside = self.describe_set_aside(is_finished=False)
            if set_aside is None:
                raise
            raise ValueError(f"{error} Set aside so far: {set_aside}") from None


def listed(names: Sequence[Hashable], most: int = _MOST_NAMES) -> str:
    """Return the first few names as Python writes them, and a count of the rest."""
    return first_few(names, most)


def the_columns(names: Sequence[Hashable]) -> str:
    """Return words such as "the columns 'a', 'b'"."""
    return f"the column{'' if len(names) == 1 else 's'} {listed(names)}"
