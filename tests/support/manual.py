"""The manual's pages, and the examples on them."""

import re
import textwrap
from pathlib import Path

PROJECT = Path(__file__).parents[2]
PAGES = {
    path.relative_to(PROJECT).as_posix(): path.read_text(encoding="utf-8")
    for path in [PROJECT / "README.md", *sorted(PROJECT.glob("docs/**/*.md"))]
}
_BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```", re.MULTILINE | re.DOTALL)


def prose(page):
    return _BLOCK.sub("", PAGES[page])


def blocks(page, language):
    found = _BLOCK.findall(PAGES[page])
    return [textwrap.dedent(text) for named, text in found if named == language]


def example(page, language, words=""):
    """The page's only block in that language that has these words."""
    (found,) = (block for block in blocks(page, language) if words in block)
    return found
