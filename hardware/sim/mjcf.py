"""Makes the elements of MuJoCo's XML."""

from typing import Any
from xml.etree.ElementTree import Element, SubElement

import numpy as np


def add(parent: Element, tag: str, **attributes: Any) -> Element:
    def text(value: Any) -> str:
        return value if isinstance(value, str) else " ".join(map(str, np.ravel(value).tolist()))

    return SubElement(parent, tag, {name: text(value) for name, value in attributes.items()})


def add_part(parent: Element, at: Any, mass: float, gyration: float = 0.05, **more: Any) -> Element:
    """A body that touches nothing."""
    body = add(parent, "body", pos=at, **more)
    add(body, "inertial", pos=(0, 0, 0), mass=mass, diaginertia=[mass * gyration**2] * 3)
    return body


def section(root: Element, name: str) -> Element:
    return next(root.iter(name))
