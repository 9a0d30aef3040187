"""An array that is only ever appended to."""

from __future__ import annotations

from copy import copy

import numpy as np

from sktime_ssre._core.common import Array


class GrowingArray:
    """Rows of numbers that never change. A longer version costs only its new rows.

    An update works on a copy of the state, so that a failure changes nothing. This
    class keeps that copy from costing as much as the whole history. All versions share
    one buffer. The first to append to a version takes the room after it, and any later
    one moves to a buffer of its own.

    Parameters
    ----------
    rows : array of shape (n_rows,) or (n_rows, n_columns)
        The first rows.
    """

    def __init__(self, rows: Array) -> None:
        #: (n_columns, capacity), so that each column is contiguous, as pandas wants.
        self._buffer = rows.T.copy()
        self._n_rows = len(rows)
        #: The length of the longest version in the buffer. The versions share the list.
        self._n_taken = [self._n_rows]

    @classmethod
    def empty(cls, *row_shape: int) -> GrowingArray:
        """Return an array without rows."""
        return cls(np.empty((0, *row_shape)))

    def __len__(self) -> int:
        return self._n_rows

    def __reduce__(self) -> tuple[type[GrowingArray], tuple[Array]]:
        """Send a worker this version's rows, without the rest of the buffer."""
        return GrowingArray, (self.view(),)

    def __copy__(self) -> GrowingArray:
        """Share the buffer, which a copy by way of `__reduce__` would not."""
        duplicate = object.__new__(GrowingArray)
        vars(duplicate).update(vars(self))
        return duplicate

    def appended(self, rows: Array) -> GrowingArray:
        """Return the version that has some more rows at its end."""
        longer = copy(self)
        n_before = self._n_rows
        n_after = n_before + len(rows)
        room_is_taken = self._n_taken[0] != n_before
        if room_is_taken or n_after > self._buffer.shape[-1]:
            longer._buffer = np.empty((*rows.shape[1:], max(n_after, 2 * n_before)))
            longer._buffer[..., :n_before] = self._buffer[..., :n_before]
            longer._n_taken = [n_before]
        longer._buffer[..., n_before:n_after] = rows.T
        longer._n_rows = longer._n_taken[0] = n_after
        return longer

    def view(self) -> Array:
        """Return the rows, read-only."""
        view = self._buffer[..., : self._n_rows].T
        view.flags.writeable = False
        return view
