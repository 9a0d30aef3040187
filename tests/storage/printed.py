"""The numbers that example scripts print.

Run as a script, it prints those of the examples in a zip file as JSON, using
whichever sktime_ssre is on the path.
"""

import contextlib
import io
import json
import re
import sys
import warnings
from zipfile import ZipFile

NUMBER = re.compile(r"-?\d+(?:,\d{3})*(?:\.\d+)?(?:e[-+]?\d+)?")


def numbers_printed_by(archive, script):
    """Run a script from a zip file, and return each number that it prints, as text."""
    output = io.StringIO()
    with contextlib.redirect_stdout(output), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        exec(ZipFile(archive).read(script), {"__name__": "__main__"})
    return NUMBER.findall(output.getvalue())


if __name__ == "__main__":
    archive = sys.argv[1]
    scripts = [name for name in ZipFile(archive).namelist() if name.endswith(".py")]
    numbers = {name: " ".join(numbers_printed_by(archive, name)) for name in scripts}
    print(json.dumps(numbers, indent=1))
