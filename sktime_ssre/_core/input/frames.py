"""Tables of polars, pyarrow and the like, as pandas has them."""

from __future__ import annotations

from typing import Any

import narwhals.stable.v2 as nw
import pandas as pd


def as_pandas(table: Any) -> Any:
    """Return another library's table as a DataFrame, and anything else as it is."""
    if type(table).__module__.partition(".")[0] in ("pandas", "numpy", "builtins"):
        return table
    frame = nw.from_native(table, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if not isinstance(frame, nw.DataFrame):
        return table
    columns = {}
    for name, dtype in frame.schema.items():  # polars' own to_pandas needs pyarrow
        if dtype in (nw.Categorical, nw.Enum):
            columns[name] = frame[name].cast(nw.String).to_numpy()
        elif zone := getattr(dtype, "time_zone", None):
            instants = (
                frame[name].dt.convert_time_zone("UTC").dt.replace_time_zone(None)
            )
            columns[name] = pd.DatetimeIndex(instants.to_numpy(), tz="UTC").tz_convert(
                zone
            )
        else:
            columns[name] = frame[name].to_numpy()
    return pd.DataFrame(columns)
