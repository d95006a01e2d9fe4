"""Code from the manual, so that tests can run it."""

from pathlib import Path

DOCS = Path(__file__).parents[3] / "docs"


def example(page):
    """The page's first block of Python."""
    return (DOCS / page).read_text().split("```python\n")[1].partition("```")[0]
