"""Draw the docs' figures: `python docs/figures.py`. Needs Python 3.11."""

import contextlib
import re
import runpy
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
from sktime.datasets import load_airline
from sktime.forecasting.naive import NaiveForecaster
from sktime.split import ExpandingWindowSplitter
from statsmodels.datasets import co2

from sktime_ssre import SequentialGridSearchCV

DOCS = Path(__file__).resolve().parent


def example(name, variable="selector"):
    """Run an example, and return one of its variables."""
    return runpy.run_path(str(DOCS.parent / "examples" / f"{name}.py"))[variable]


def draw_page(name):
    """Run a page's code, and write each plot where the page shows it."""
    page, names = (DOCS / f"{name}.md").read_text(encoding="utf-8"), {}
    parts = re.findall(r"```python\n(.*?)```|\(images/(\w+)\.png\)", page, re.DOTALL)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for code, image in parts:
            if image:
                save(plt.gca(), image)
            else:
                exec(code, names)


def save(ax, name):
    """Write a plot into the docs."""
    ax.figure.savefig(DOCS / "images" / f"{name}.png", dpi=110)


draw_page("tutorial")
draw_page("production")
draw_page("economics")
draw_page("paper")

selector = example("quickstart")
save(selector.plot(), "e_values")
whole = selector.set_params(stop_early=False, final_test=False).fit(load_airline())
save(whole.result_.plot("difference"), "difference")
save(example("report", "top"), "report")
save(example("panel").plot(), "panel")
save(example("leaderboard", "result").plot(), "gaps")

y = co2.load_pandas().data["co2"].interpolate().to_period("W-SAT")
grid = {"strategy": ["drift", "mean"], "window_length": [2, 3, 4, 6, 8, 13, 26, 52]}
cv = ExpandingWindowSplitter(initial_window=len(y) - 600)
search = SequentialGridSearchCV(
    NaiveForecaster(), cv, grid, scoring="mae", backend=None
)
save(search.fit(y).result_.plot("race"), "race")
