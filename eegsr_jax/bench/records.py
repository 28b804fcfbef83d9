"""A result folder's records: one JSON file per cell, from which every table derives."""

import logging
import platform
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from importlib.metadata import version
from typing import Any, TypeAlias

from eegsr_jax import store
from eegsr_jax.bench import provenance
from eegsr_jax.errors import EegsrError

FORMAT_VERSION = 1
# A cell's place in a folder. A later run of the same place replaces the record.
PLACE = ("method", "dataset", "train_dataset", "split", "scale", "case", "seed", "preset")
LEVELS = ("signal", "features", "downstream")
_PACKAGES = ("eegsr-jax", "jax", "flax", "optax", "mne", "numpy", "scipy", "scikit-learn")

logger = logging.getLogger(__name__)
Record: TypeAlias = dict[str, Any]


@cache
def versions() -> dict[str, str]:
    return dict(python=platform.python_version(), **{name: version(name) for name in _PACKAGES})


def new_record(facts: dict[str, Any], status: str, **fields: Any) -> Record:
    return {"format_version": FORMAT_VERSION, **facts, "status": status, "reason": "", **fields}


def record_path(folder: store.Location, facts: dict[str, Any]) -> store.Location:
    place = [facts[name] for name in PLACE]
    words = [facts[name] for name in PLACE if name != "train_dataset"]
    readable = re.sub(r"[^A-Za-z0-9_-]", "_", "-".join(map(str, words)))[:120]
    return folder / "cells" / f"{readable}-{store.content_key(place)[:8]}.json"


def read_record(path: store.Location) -> Record:
    record = store.read_json(path, FORMAT_VERSION)
    needed = [*PLACE, "status", "protocol_id"]
    needed += ["scores", "subjects", "key"] if record.get("status") == "ok" else []
    if missing := [name for name in needed if name not in record]:
        raise EegsrError(f"The record {path} lacks {', '.join(missing)}. Delete it and run again.")
    return record


def record_paths(folder: store.Location) -> list[store.Location]:
    return [path for path in store.children(folder / "cells") if path.name.endswith(".json")]


def read_records(folder: store.Location) -> list[Record]:
    return [read_record(path) for path in record_paths(folder)]


def result_folders(paths: Sequence[str]) -> list[store.Location]:
    """Each path is a result folder, or holds some directly."""
    folders = []
    for path in map(store.location, paths):
        inside = [path, *store.children(path)] if path.is_dir() else []
        found = [
            folder for folder in inside if (folder / "cells").is_dir() and record_paths(folder)
        ]
        if not found:
            raise EegsrError(f"{path} holds no results. Name folders that `eegsr grid` wrote.")
        folders += [path] if path in found else found
    return list(dict.fromkeys(folders))


@contextmanager
def naming_damage(folder: store.Location) -> Iterator[None]:
    """Records are files, and one that was edited can break any figure that derives from it."""
    try:
        yield
    except (LookupError, TypeError, ValueError, ArithmeticError, AttributeError) as error:
        logger.debug("Reading %s failed", folder, exc_info=True)
        raise EegsrError(
            f"A record in {folder} is damaged ({type(error).__name__}: {error}). Restore it, or "
            "delete it and run its cell again. --verbose shows where it failed."
        ) from error


def write_record(folder: store.Location, record: Record) -> None:
    store.write_json(record_path(folder, record), record)


def merge(sources: Sequence[store.Location], destination: store.Location) -> list[Record]:
    """Copy the sources' records into one folder, or nothing at all if two of them conflict."""
    chosen: dict[str, tuple[Record, store.Location]] = {}
    for folder in (destination, *sources):
        records = read_records(folder)
        if not records and folder is not destination and not (folder / "cells.csv").exists():
            raise EegsrError(f"{folder} holds no results. Name folders that `eegsr grid` wrote.")
        for record in records:
            name = record_path(destination, record).name
            earlier, origin = chosen.setdefault(name, (record, folder))
            if earlier["status"] != "ok":
                if record["status"] != "skipped":
                    chosen[name] = record, folder
            elif record["status"] == "ok" and (difference := _conflict(earlier, record)):
                raise EegsrError(
                    f"{origin} and {folder} hold {name} with different {difference}. "
                    "Delete the record that you do not want, and merge again."
                )
            elif record["status"] == "ok" and (
                levels := set(LEVELS) & record.keys() - set(earlier)
            ):
                chosen[name] = {**earlier, **{level: record[level] for level in levels}}, folder
    protocols = {k: v for f in sources for k, v in provenance.read_protocols(f).items()}
    store.make_folder(destination)
    for name in protocols.keys() - provenance.read_protocols(destination).keys():
        store.write_json(provenance.protocol_path(destination, name), protocols[name])
    for record, origin in chosen.values():
        if origin is not destination:
            write_record(destination, record)
    return [record for record, _ in chosen.values()]


def _conflict(first: Record, second: Record) -> str:
    if first["key"] != second["key"]:
        return "data or settings"
    # Two machines round differently.
    pairs = ((value, second["scores"].get(name, 0.0)) for name, value in first["scores"].items())
    return "scores" if any(abs(a - b) > 1e-4 * max(abs(a), abs(b)) for a, b in pairs) else ""
