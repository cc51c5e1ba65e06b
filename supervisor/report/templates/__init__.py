"""Fills in the HTML of reports, in which every value is escaped."""

from base64 import b64encode
from pathlib import Path
from typing import Any

import jinja2


def render(template: Path, **values: Any) -> bytes:
    """The template may include this folder's `style.html`."""
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([template.parent, Path(__file__).parent]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["seconds"] = lambda s: "never" if s in (None, "never") else f"{s:.2f} s"
    environment.filters["png"] = lambda image: f"data:image/png;base64,{b64encode(image).decode()}"
    page = environment.from_string(template.read_text(encoding="utf-8")).render(values)
    return page.encode(errors="replace")
