"""Rows that are series or tasks rather than times, and so come in no order."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array
from sktime_ssre._core.input.alignment import row_labels
from sktime_ssre._core.input.numbers import as_floats
from sktime_ssre._core.input.weights import check_weights

INDEPENDENCE_NOTE = (
    "Each series is one step, taken in a fixed shuffled order. That assumes that the "
    "series' errors are independent; a shock that they share makes the risk higher "
    "than stated. The evidence is about this window, not others."
)


def shuffled_order(n_series: int) -> Array:
    """Return the fixed order in which series with sorted labels are taken as steps.

    They are shuffled, since the labels may be sorted by kind, which would put one kind
    of series first.
    """
    return np.random.RandomState(0).permutation(n_series)


class SeriesRows:
    """A row for each series, in shuffled order, to which other input can be aligned.

    It serves as `AlignedSeries` does for times.

    Parameters
    ----------
    inputs : iterable
        Input with a value for each row. The first that has row labels gives them.
    n_rows : int
        The number of rows, in case none has labels.

    Attributes
    ----------
    index : Index
        The rows' labels in the order of the steps.
    """

    notice = INDEPENDENCE_NOTE

    def __init__(self, inputs: Iterable[object], n_rows: int) -> None:
        all_labels = (row_labels(data) for data in inputs)
        labels = next((found for found in all_labels if found is not None), None)
        if labels is None:
            labels = pd.RangeIndex(n_rows)
        if len(labels) == 0:
            raise ValueError("The scores must hold at least one row.")
        _check_unique(labels, "The table of scores")
        # Labels of mixed types can be sorted only by `factorize`.
        label_array = labels.to_flat_index().to_numpy()
        ranks = pd.factorize(label_array, sort=True, use_na_sentinel=False)[0]
        self._order = np.argsort(ranks)[shuffled_order(len(labels))]
        self.index = labels[self._order]

    def number_per_row(self, data: object, what: str) -> Array:
        """Return a constant, or a number for each row, as an aligned `(n_rows,)`.

        Rows with labels are matched by label, and others are taken in their order.
        """
        values = as_floats(data, what)
        if values.ndim == 0:
            return np.full(len(self.index), values)
        if values.size != len(values) or len(values) != len(self.index):
            raise ValueError(
                f"{what} must hold one number for each of the {len(self.index):,} "
                f"series; its shape is {values.shape}."
            )
        labels = row_labels(data)
        if labels is None:
            return values.ravel()[self._order]
        _check_unique(labels, what)
        places = labels.get_indexer(self.index)
        if (places < 0).any():
            lacking = self.index[places < 0].tolist()[0]
            raise ValueError(
                f"{what} has no row for {lacking!r}. Give all input the same index, "
                "with NaN for a missing score."
            )
        return values.ravel()[places]

    def weights(self, weights: object) -> Array:
        """Return checked weights of shape `(n_rows,)`."""
        given = 1.0 if weights is None else weights
        return check_weights(self.number_per_row(given, "weights"), self.index)


def _check_unique(labels: pd.Index, what: str) -> None:
    if not labels.is_unique:
        repeated = labels[labels.duplicated()].tolist()[0]
        raise ValueError(
            f"{what} has more than one row for {repeated!r}. Keep one metric, and "
            "average each series' windows, as .groupby(level=0).mean() does."
        )
