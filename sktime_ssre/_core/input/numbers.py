"""From values as people hold them to float64."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array


def as_floats(values: Any, what: str) -> Array:
    """Return values as float64, with NaN for any kind of missing value."""
    if isinstance(values, pd.Series | pd.DataFrame):
        dtypes = values.dtypes if values.ndim == 2 else [values.dtype]
        if all(isinstance(d, np.dtype) and d.kind in "biuf" for d in dtypes):
            return values.to_numpy(dtype=float)
        values = values.astype(object).to_numpy()
    try:
        array = np.asarray(values)
        if array.dtype.kind in "mMc":
            raise TypeError(f"its type is {array.dtype}")
        if array.dtype == object:
            array = np.where(pd.isna(array), np.nan, array)
        return np.asarray(array, dtype=float)
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"{what} must be numeric, not categorical, text or dates ({error}). "
            "Convert it, for instance with pandas.to_numeric."
        ) from None


def numeric(data: Any, what: str) -> Any:
    """Return a float64 copy of a Series or DataFrame."""
    values = as_floats(data, what)
    if isinstance(data, pd.Series):
        return pd.Series(values, index=data.index.copy(), name=data.name, copy=True)
    return pd.DataFrame(
        values, index=data.index.copy(), columns=data.columns, copy=True
    )


def numeric_where_possible(X: Any) -> Any:
    """Turn nullable, float32 and numeric object columns into float64; keep the rest."""
    X = X.to_frame() if isinstance(X, pd.Series) else X.copy()
    for place, dtype in enumerate(X.dtypes):
        column = X.iloc[:, place]
        if pd.api.types.is_object_dtype(dtype):
            kind = pd.api.types.infer_dtype(column)
            convert = kind in ("integer", "floating", "mixed-integer-float", "decimal")
        else:
            native = isinstance(dtype, np.dtype) and dtype.kind != "f"
            convert = pd.api.types.is_numeric_dtype(dtype) and not native
        if convert:
            X.isetitem(place, as_floats(column, "X"))
    return X
