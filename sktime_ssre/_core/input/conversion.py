"""Convert other libraries' tables to pandas, and numbers of any dtype to float64."""

from __future__ import annotations

from typing import TypeVar

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from sktime_ssre._core.common import Array, SeriesOrFrame

_Data = TypeVar("_Data")
#: What pandas calls the contents of an object column that holds only numbers.
_NUMERIC_OBJECTS = ("integer", "floating", "mixed-integer-float", "decimal", "boolean")
#: What R's integers, which have 32 bits, hold where a value is missing.
_R_MISSING_INTEGER = -(2**31)


def as_pandas(data: _Data) -> _Data | pd.DataFrame:
    """Return another library's table as a DataFrame, and anything else as it is."""
    library = type(data).__module__.partition(".")[0]
    if library in ("pandas", "numpy", "builtins"):
        return data
    frame: object = nw.from_native(data, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, nw.DataFrame):
        return data
    # The columns are converted one by one, because polars' to_pandas needs pyarrow.
    return pd.DataFrame({name: _column_values(frame[name]) for name in frame.columns})


def _column_values(column: nw.Series) -> Array | pd.DatetimeIndex:
    """Return a column's values, with categories as text and with any time zone kept."""
    if column.dtype in (nw.Categorical, nw.Enum):
        return column.cast(nw.String).to_numpy()
    zone = getattr(column.dtype, "time_zone", None)
    if zone:
        utc_times = column.dt.convert_time_zone("UTC").dt.replace_time_zone(None)
        return pd.DatetimeIndex(utc_times.to_numpy(), tz="UTC").tz_convert(zone)
    return column.to_numpy()


def is_numpy_number(dtype: object) -> bool:
    """Tell whether a dtype is one of numpy's booleans, integers or floats."""
    return isinstance(dtype, np.dtype) and dtype.kind in "biuf"


def as_floats(values: object, what: str) -> Array:
    """Return values as a float64 array of the same shape, which may not be a copy.

    Raises
    ------
    TypeError
        If the values are dates, durations, complex numbers, or text that is no number.
    """
    if isinstance(values, pd.Series | pd.DataFrame):
        dtypes = values.dtypes if values.ndim == 2 else [values.dtype]
        if all(map(is_numpy_number, dtypes)):
            # A frame of booleans and numbers would come out as objects.
            return _to_float64(values.to_numpy(dtype=np.result_type(bool, *dtypes)))
        values = values.astype(object).to_numpy()
    try:
        array = np.asarray(values)
        # numpy would cast durations, dates and complex numbers rather than raise.
        if array.dtype.kind in "mMc":
            raise TypeError(f"its type is {array.dtype}")
        if array.dtype == object:
            array = np.where(pd.isna(array), np.nan, array)
        return _to_float64(array)
    except (TypeError, ValueError) as error:
        raise TypeError(
            f"{what} must be numeric, not categorical, text or dates ({error}). "
            "Convert it, for instance with pandas.to_numeric."
        ) from None


def _to_float64(array: Array) -> Array:
    """Return an array as float64, with an ordinary NaN for each missing value of R.

    R's missing float is a NaN with bits of its own, on which arithmetic warns.
    """
    with np.errstate(invalid="ignore"):
        floats = np.asarray(array, dtype=float)
    is_missing = (
        array == _R_MISSING_INTEGER if array.dtype == "int32" else np.isnan(floats)
    )
    return np.where(is_missing, np.nan, floats) if is_missing.any() else floats


def float_copy(data: SeriesOrFrame, what: str) -> SeriesOrFrame:
    """Return a float64 copy of a Series or DataFrame, with a copy of its index."""
    values = as_floats(data, what)
    index = data.index.copy()
    if isinstance(data, pd.Series):
        return pd.Series(values, index=index, name=data.name, copy=True)
    return pd.DataFrame(values, index=index, columns=data.columns, copy=True)


def floats_where_numeric(X: SeriesOrFrame) -> pd.DataFrame:
    """Return X as a new frame whose nullable, float32 and object numbers are float64.

    Columns of numpy's integers and booleans, and all that are not numbers, are kept.
    """
    X = X.to_frame() if isinstance(X, pd.Series) else X.copy()
    for place in range(X.shape[1]):
        column = X.iloc[:, place]
        if _should_be_float(column):
            X.isetitem(place, as_floats(column, "X"))
    return X


def _should_be_float(column: pd.Series) -> bool:
    """Tell whether a column of X is to be converted to float64."""
    dtype = column.dtype
    if pd.api.types.is_object_dtype(dtype):
        return pd.api.types.infer_dtype(column) in _NUMERIC_OBJECTS
    if isinstance(dtype, np.dtype):
        return dtype.kind == "f"
    return pd.api.types.is_numeric_dtype(dtype)
