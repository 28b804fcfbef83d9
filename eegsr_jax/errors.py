"""Errors that a user can mend. The command line prints them without a traceback."""

import difflib
from collections.abc import Iterable


class EegsrError(Exception):
    """Bad input. The message names the cause and the mend."""


class Unavailable(EegsrError):
    """A dataset's files are not on this machine."""


class Unsuited(EegsrError):
    """A method, layout or split does not apply to the data; a grid skips such a cell."""


class Diverged(EegsrError):
    """Training or prediction produced values that are not finite."""

    stage_key = ""  # If it was a stage's training.


class Preempted(EegsrError):
    """The job was told to stop, and has saved its state."""


def unknown_name(kind: str, name: str, valid: Iterable[str]) -> EegsrError:
    """An error that lists the valid names, and the closest one first."""
    names = sorted(valid)
    close = difflib.get_close_matches(name, names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    return EegsrError(f"Unknown {kind} {name!r}.{hint} Choose from: {', '.join(names)}.")
