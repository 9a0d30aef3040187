"""Make the site's first page from the README."""

import re
from pathlib import Path

from mkdocs.structure.files import File

README = Path(__file__).parents[1] / "README.md"


def on_files(files, config):
    """Add the page. Links that leave the docs become plain text."""
    text = README.read_text(encoding="utf-8")
    text = re.sub(r"\[([^\]]+)\]\((?!docs/|http)[^)]+\)", r"\1", text)
    content = text.replace("](docs/", "](")
    files.append(File.generated(config, "index.md", content=content))
    return files
