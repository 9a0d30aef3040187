"""The saved form, its checks and its migrations; docs/format.md lists its keys.

Only this room knows the format. Each part has a `write_*` function, from an object to
plain data, and a `read_*` function that checks the data and builds the object.
"""

from sktime_ssre._core.storage.pickles import Saved, pickle_by_public_name
from sktime_ssre._core.storage.text import stream_from_json, stream_to_json

__all__ = ["Saved", "pickle_by_public_name", "stream_from_json", "stream_to_json"]
