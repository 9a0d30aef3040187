"""The examples run, and the code in the README and the docs prints what they show."""

import re
import runpy
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

from tests.storage.released_examples import assert_prints_released_numbers

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PAGES = [page for page in PAGES if "```python" in page.read_text(encoding="utf-8")]
BLOCK = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL)

EXPECTED = {
    "quickstart": ["Decided after", "'regression' is the better", "1961-03"],
    "in_a_pipeline": ["Decided after", "'last year, grown' is the better", "1961-03"],
    "grid_search": ["within tolerance", "fits instead of 3000"],
    "beside_evaluate": ["fold by fold: True", "'drift' is the better"],
    "probabilistic": ["crps: SelectionResult(best_name='AR(2)', decided=True"],
    "panel_search": ["would be within 1% of the best", "of 1,098 cells"],
    "panel": ["of them discoveries"],
    "leaderboard": ["after the final test of 3 steps", "90% interval", "dropped"],
    "report": ["'Theta' is the better", "MASE WAPE bias in 80% interval"],
    "store_panel": ["'LightGBM' is the better", "rest on 504 errors", "order at 95%"],
    "monitoring": ["has become worse than"],
    "paper_examples": [
        "AR(1): SelectionResult(best_name='P', decided=True",
        "AR(2): SelectionResult(best_name='Q'",
        "weights: SelectionResult(best_name='P', decided=True",
    ],
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The stated risk")
@pytest.mark.parametrize(
    "path", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.stem
)
def test_example(path, capsys):
    runpy.run_path(str(path), run_name="__main__")
    printed = " ".join(capsys.readouterr().out.split())
    assert_prints_released_numbers(path.read_bytes(), printed)
    for words in EXPECTED[path.stem]:
        assert words in printed


def every_page():
    for page in PAGES:
        marks = pytest.mark.slow if page.stem == "tutorial" else ()
        yield pytest.param(page, id=page.stem, marks=marks)


@pytest.mark.parametrize("page", list(every_page()))
def test_page(page, capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for code, shown in BLOCK.findall(page.read_text(encoding="utf-8")):
        exec(code, names)
        assert capsys.readouterr().out.split() == shown.split()
    plt.close("all")


@pytest.mark.parametrize("page", ["README.md", "CONTRIBUTING.md", "docs/*.md"])
def test_no_page_holds_a_stray_warning_or_a_broken_link(page):
    for path in ROOT.glob(page):
        text = path.read_text(encoding="utf-8")
        assert not re.search(r"site-packages|Warning: |Traceback", text), path
        for target in re.findall(r"\]\((?!http|#)([^)#]+)", text):
            assert (path.parent / target).exists(), (path, target)
