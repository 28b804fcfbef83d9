"""What a dataset's reader provides: a list of files, and each one's signal."""

import importlib.util
import logging
import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
from ml_collections import ConfigDict

from eegsr_jax.core import Montage
from eegsr_jax.data.names import listed
from eegsr_jax.data.signals import Signal
from eegsr_jax.data.tasks import Decoding
from eegsr_jax.errors import EegsrError

logger = logging.getLogger(__name__)
_warned: set[str] = set()


class Found(NamedTuple):
    """A recording on disk. A change to `path` or to a companion makes it be prepared again."""

    subject: str
    path: Path
    companions: tuple[Path, ...] = ()


class Span(NamedTuple):
    start_s: float
    stop_s: float
    label: int


class Stretch(NamedTuple):
    """Signal without a break. Times count from its start; no window leaves it."""

    signal: Signal
    spans: tuple[Span, ...] = ()
    events: tuple[tuple[float, str], ...] = ()


class Recording(NamedTuple):
    """The EEG of one file. `stretches` may be read lazily, and only once."""

    montage: Montage
    stretches: Iterable[Stretch]
    bad_C: np.ndarray | None = None


@dataclass(frozen=True)
class Source:
    """A dataset's reader. `find` only looks at names, and so needs no heavy import.

    Bump `version` whenever the samples, names, positions or labels that it yields change.
    """

    find: Callable[[Path, ConfigDict], list[Found]]
    read: Callable[[Found, ConfigDict], Recording]
    layout: str  # What the folder holds; empty if there are no files.
    access: str  # Where to get them or apply for them.
    citation: str
    terms: str
    homepage: str = ""
    labels: tuple[str, ...] = ()
    download: Callable[[Path, ConfigDict], None] | None = None
    version: int = 1
    task: Decoding | None = None  # Without one, its labels are a task, if it has any.

    @property
    def tasks(self) -> tuple[Decoding, ...]:
        return (self.task or Decoding("labels"),) if self.task or self.labels else ()


def labelled(signal: Signal, label: int) -> Stretch:
    """A stretch that has one label throughout."""
    return Stretch(signal, (Span(0.0, np.inf, label),))


def natural_order(text: object) -> list[tuple[int, str]]:
    """A sort key that puts S2 before S10."""
    parts = re.split(r"(\d+)", str(text))
    return [(int(part), part) if part.isdecimal() else (-1, part) for part in parts]


def chosen_subjects(name: str, subjects: Iterable[str], config: ConfigDict) -> list[str]:
    """Those that the settings `subjects` and `max_subjects` select, in order."""
    present = sorted(set(subjects), key=natural_order)
    if missing := [subject for subject in config.subjects if subject not in present]:
        raise EegsrError(
            f"The dataset {name} has no files of the subject {', '.join(missing)}. "
            f"It has {listed(present, 30)}."
        )
    chosen = [subject for subject in present if not config.subjects or subject in config.subjects]
    return chosen[: config.max_subjects or None]


def existing(*paths: Path) -> tuple[Path, ...]:
    return tuple(path for path in paths if os.path.lexists(path))


def require_content(path: Path) -> None:
    """Refuse an empty file, and the pointer that a plain git clone leaves in place of data."""
    if path.is_dir():
        return
    start = b"/annex/"
    if not path.is_symlink() or path.exists():
        with path.open("rb") as file:
            start = file.read(64)
    if not start:
        raise EegsrError(f"{path} is empty. Copy it again, or move it out of the folder.")
    if start.startswith((b"/annex/", b"version https://git-lfs")) or b".git/annex/" in start:
        raise EegsrError(
            f"{path} only points to its data, which are not here. Fetch them, with "
            "`datalad get`, `git annex get` or `git lfs pull` if the folder is a clone."
        )


def require_module(module: str, purpose: str) -> None:
    if importlib.util.find_spec(module) is None:
        raise EegsrError(f"{purpose} needs the package {module}: pip install 'eegsr-jax[formats]'.")


def files_under(root: Path, pattern: str, skip: Iterable[str] = ()) -> list[Path]:
    """Files at any depth whose name matches, in any case. Links are followed, once each."""
    matches, skipped, seen = re.compile(pattern, re.IGNORECASE), {*skip, "__MACOSX"}, set()
    paths: list[Path] = []
    for folder, children, files in os.walk(root, onerror=_report_unlisted, followlinks=True):
        real = os.path.realpath(folder)
        # Only a link to an enclosing folder is a loop; two links to one folder are two folders.
        if any((real, parent) in seen for parent in Path(folder).parents):
            children.clear()
            continue
        seen.add((real, Path(folder)))
        # An EGI recording is a folder.
        files += [name for name in children if name.lower().endswith(".mff")]
        children[:] = [n for n in children if n[0] != "." and n not in skipped and n not in files]
        paths += [
            Path(folder, name) for name in files if name[0] != "." and matches.fullmatch(name)
        ]
    return sorted(paths, key=natural_order)


def _report_unlisted(error: OSError) -> None:
    warn_once(f"Cannot look into {error.filename} ({error.strerror}); its files are left out.")


@contextmanager
def naming_errors(path: Path) -> Iterator[None]:
    """Make whatever goes wrong while a file is read an EegsrError that names the file."""
    try:
        yield
    except EegsrError as error:
        if str(path) in str(error):
            raise
        raise type(error)(f"{path}: {error}") from error
    except MemoryError:
        raise
    except PermissionError as error:
        raise EegsrError(f"Cannot read {path} ({error}). Give yourself access to it.") from error
    except Exception as error:
        # Readers of damaged files fail in every possible way, bare assertions among them.
        raise EegsrError(
            f"Cannot read {path} ({type(error).__name__}: {error}). It seems damaged or "
            "incomplete: copy it again, or move it out of the folder."
        ) from error


def warn_once(message: str, path: Path | None = None) -> None:
    """What holds for one file of a dataset tends to hold for all, so only the first is named."""
    if message not in _warned:
        _warned.add(message)
        logger.warning("%s%s", message, f" (First seen in {path}.)" if path else "")
