import gc
import os
import re

import numpy as np
import pandas as pd
from hypothesis import HealthCheck, settings

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OMP_NUM_THREADS", "1")  # the test workers share the cores

settings.register_profile(
    "quick",
    max_examples=30,
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")


def pytest_collection_finish():
    """Spare the collector the libraries' objects, which saves a sixth of the time."""
    gc.freeze()
    gc.set_threshold(50_000, 20, 20)


def pytest_make_parametrize_id(val):
    """Name a case by what it holds. Every worker must come to the same name."""
    if isinstance(val, pd.Series | pd.DataFrame):
        return f"{type(val).__name__} by {val.index.dtype}"
    if isinstance(val, np.ndarray):
        return f"array of shape {val.shape}"
    if isinstance(val, str) or hasattr(val, "__name__"):
        return None
    return re.sub(r" at 0x\w+", "", " ".join(repr(val).split()))[:60]
