"""What a result folder says of its data: a file per protocol, with settings and checksums."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ml_collections import ConfigDict

from eegsr_jax import store
from eegsr_jax.config import to_plain
from eegsr_jax.data import catalog, settings
from eegsr_jax.evaluation import metrics

FORMAT_VERSION = 1


@dataclass(frozen=True, eq=False)
class Protocol:
    """The data and scoring rules behind one `protocol_id`."""

    datasets: Mapping[str, ConfigDict]
    folders: Mapping[str, Path]
    digests: Mapping[str, list[str]]
    reference: str
    max_test_windows: int

    @property
    def id(self) -> str:
        digests = list(self.digests.values())
        return protocol_id(digests, self.reference, self.max_test_windows, metrics.VERSION)


def protocol_id(digests: Sequence[list[str]], reference: str, most: int, version: int) -> str:
    """`digests` are the tested dataset's, and in a transfer then the training dataset's."""
    return store.content_key([[*digests, []][:2], [reference, most, version]])[:10]


def protocol_path(folder: store.Location, protocol_id: str) -> store.Location:
    return folder / "protocols" / f"{protocol_id}.json"


def write_protocols(
    folder: store.Location, protocols: Iterable[Protocol | None], cache: store.Location
) -> None:
    for protocol in dict.fromkeys(protocols):
        if protocol and not (path := protocol_path(folder, protocol.id)).exists():
            datasets = {
                name: dict(
                    config=to_plain(config),
                    windows_sha256=protocol.digests[name],
                    files_sha256=checksums(name, config, protocol.folders.get(name), cache),
                )
                for name, config in protocol.datasets.items()
            }
            rules = dict(reference=protocol.reference, max_test_windows=protocol.max_test_windows)
            rules["scoring_version"] = metrics.VERSION
            store.write_json(path, dict(format_version=FORMAT_VERSION, **rules, datasets=datasets))


def read_protocols(folder: store.Location) -> dict[str, dict[str, Any]]:
    """The first release wrote none."""
    paths = (path for path in store.children(folder / "protocols") if path.suffix == ".json")
    return {path.stem: store.read_json(path, FORMAT_VERSION) for path in paths}


def checksums(
    name: str, config: ConfigDict, root: Path | None, cache: store.Location, *, fresh: bool = False
) -> dict[str, str]:
    """The SHA-256 of each file that a dataset is read from, by its path within the dataset."""
    config, local = settings.effective(config), store.local_cache(cache)
    if not catalog.source_of(config).layout:
        return {}
    found = catalog.locate(name, config, root, local)
    folder = catalog.folder_of(name, root, local)
    stamps = [str(folder), *(catalog.identity(item, config)["files"] for item in found)]
    remembered = local / "checksums" / f"{store.content_key(stamps)}.json"
    if fresh or not remembered.exists():
        paths = {path for item in found for path in (item.path, *item.companions)}
        # An EGI recording is a folder.
        files = [f for p in paths for f in (p.rglob("*") if p.is_dir() else [p]) if f.is_file()]
        store.write_json(remembered, {_within(f, folder): _sha256(f) for f in sorted(files)})
    return store.read_json(remembered)


def _within(path: Path, folder: Path) -> str:
    return path.relative_to(folder).as_posix() if path.is_relative_to(folder) else path.name


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
