"""The docs' pages and their examples, for tests to run."""

import re

from tests.support.files import ROOT


def page(name):
    """A page's text, whichever folder it is in. No two pages have the same name."""
    [path] = (ROOT / "docs").rglob(f"{name}.md")
    return path.read_text()


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL)
