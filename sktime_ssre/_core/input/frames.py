"""Convert the tables of polars, pyarrow and similar libraries to pandas."""

from __future__ import annotations

from typing import TypeVar

import narwhals.stable.v2 as nw
import pandas as pd

from sktime_ssre._core.common import Array

_Data = TypeVar("_Data")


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
