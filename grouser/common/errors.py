"""`BadInput`, the error that is shown to users, and spelling suggestions for it."""

from collections.abc import Iterable
from difflib import get_close_matches


class BadInput(Exception):
    """Input that cannot be used. The command line prints it and exits with 2."""

    def __init__(self, place: object, cause: str, fix: str) -> None:
        super().__init__(str(place), cause, fix)
        self.place, self.cause, self.fix = str(place), cause, fix

    def __str__(self) -> str:
        return f"{self.place}: {self.cause}. {self.fix}"


def suggest(wrong: str, choices: Iterable[str], otherwise: str = "") -> str:
    """The fix for a name that is not among `choices`: a close one, `otherwise`, or all of them."""
    names = list(choices)
    if close := get_close_matches(wrong.lower(), names, n=1):
        return f'Did you mean "{close[0]}"?'
    return otherwise or f"Use one of: {', '.join(names)}."
