"""Grouser: onboard software for planetary-style rovers.

A name is public only if its module's `__all__` lists it, or it is a type in `grouser.bus.messages`.
All else is private, and may change in any release.
"""

import sys

from grouser._moved import OldPaths

__version__ = "0.1.0"


sys.meta_path.insert(0, OldPaths())
