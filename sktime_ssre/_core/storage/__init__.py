"""The saved form, its checks and its migrations; docs/format.md lists its keys.

Only this room knows the format. Each saved class has a `Layout`: a table that declares
each of its fields once. Writing, reading and checking all follow from that table.

Start with `fields`, which explains layouts, and `kinds`, which has the kinds of value.
`pickles` and `stream` are the two sorts of file, and `v1` migrates the files of
release 0.1.0. Most other modules hold the layouts of what they are named after.
"""

from sktime_ssre._core.storage.pickles import Saved
from sktime_ssre._core.storage.stream import stream_from_json, stream_to_json

__all__ = ["Saved", "stream_from_json", "stream_to_json"]
