"""An array that is only ever appended to."""

from __future__ import annotations

from copy import copy
from typing import Any

import numpy as np

from sktime_ssre._core.common import Array


class GrowingArray:
    """Rows of numbers that never change. A longer version costs only its new rows.

    Versions share one buffer. The first to append to a version takes the room after
    it, and any later one moves to a buffer of its own.
    """

    def __init__(self, rows: Array) -> None:
        self._buffer, self._size = rows.T.copy(), len(rows)
        #: The size of the longest version in the buffer.
        self._taken = [self._size]

    @classmethod
    def empty(cls, width: int) -> GrowingArray:
        """Return an array without rows."""
        return cls(np.empty((0, width)))

    def __len__(self) -> int:
        return self._size

    def __reduce__(self) -> tuple[Any, ...]:
        return GrowingArray, (self.view(),)

    def __copy__(self) -> GrowingArray:
        other = object.__new__(GrowingArray)
        vars(other).update(vars(self))
        return other

    def appended(self, rows: Array) -> GrowingArray:
        """Return the version that has more (rows, width) at its end."""
        longer, size, end = copy(self), self._size, self._size + len(rows)
        if end > self._buffer.shape[1] or self._taken[0] != size:
            longer._buffer = np.empty((rows.shape[1], max(end, 2 * size)))
            longer._buffer[:, :size] = self._buffer[:, :size]
            longer._taken = [size]
        longer._buffer[:, size:end] = rows.T
        longer._size = longer._taken[0] = end
        return longer

    def view(self) -> Array:
        """Return the rows, read-only."""
        view = self._buffer[:, : self._size].T
        view.flags.writeable = False
        return view
