"""The two ways in which Mediant fails, each with a message meant for the user."""

from collections.abc import Iterable
from difflib import get_close_matches

NAMES_LISTED = 12


class MediantError(Exception):
    """Any failure that Mediant can explain."""


class InputError(MediantError, ValueError):
    """A model, file or setting is wrong."""


class ComputationError(MediantError, RuntimeError):
    """The input is well formed, but what was asked for does not exist or could not be reached."""


def suggestion(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the known name nearest to `name`, or lists the names if none is near."""
    names = list(known)
    by_lowercase = {candidate.lower(): candidate for candidate in names}
    if nearest := get_close_matches(name.lower(), by_lowercase, n=1):
        return f"Did you mean '{by_lowercase[nearest[0]]}'?"
    if not names:
        return "There are none."
    return f"The choices are {', '.join(names[:NAMES_LISTED])}{', ...' if len(names) > NAMES_LISTED else '.'}"
