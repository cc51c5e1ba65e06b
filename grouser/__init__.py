"""Grouser: onboard software for planetary-style rovers."""

__version__ = "0.1.0"
