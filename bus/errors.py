"""The public name of `BadInput`, the error for input that cannot be used."""

from grouser.common.errors import BadInput

__all__ = ["BadInput"]
