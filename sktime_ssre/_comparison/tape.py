"""An append-only record."""

from __future__ import annotations

from typing import Any

import numpy as np

from sktime_ssre._common import Array


class Tape:
    """Rows of numbers, kept in amortised constant time. Views never change."""

    def __init__(self, width: int) -> None:
        self.size = 0
        self.data = np.empty((width, 0))

    def reserve(self, size: int) -> None:
        """Make room for `size` rows in all."""
        if size > self.data.shape[1]:
            data = np.empty((len(self.data), max(size, 2 * self.data.shape[1])))
            data[:, : self.size] = self.data[:, : self.size]
            self.data = data

    def append(self, columns: Array) -> None:
        """Add rows, given as (width, rows)."""
        end = self.size + columns.shape[1]
        self.reserve(end)
        self.data[:, self.size : end] = columns
        self.size = end

    def view(self) -> Array:
        """Return the (rows, width) record so far, read-only."""
        view = self.data[:, : self.size].T
        view.flags.writeable = False
        return view

    def __getstate__(self) -> dict[str, Any]:
        return {"size": self.size, "data": self.data[:, : self.size]}
