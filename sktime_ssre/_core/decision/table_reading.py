"""What a result keeps of how its table was read."""

from __future__ import annotations

from typing import NamedTuple


class TableReading(NamedTuple):
    """Two sentences that account for every column and every row of a long table."""

    #: The models, the columns that play each role, and the number of rows used.
    used: str
    #: The other columns and rows, with the reasons; None if there are none.
    set_aside: str | None
