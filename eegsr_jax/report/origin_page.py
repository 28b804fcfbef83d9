"""The page that says where each folder's figures come from, with its tables to download."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from eegsr_jax import config as configs
from eegsr_jax.data import catalog
from eegsr_jax.report.frame import fold, links, site_page
from eegsr_jax.report.listing import Listing
from eegsr_jax.report.page import tag
from eegsr_jax.report.studies import Folder


def origin_page(folders: Sequence[Folder], downloads: Mapping[Folder, Mapping[str, str]]) -> bytes:
    check = [
        tag("code", "eegsr verify DIR"),
        " recomputes a folder's tables from its records, and can run its cells again.",
    ]
    return site_page("Provenance", tag("p", check), (_section(f, downloads[f]) for f in folders))


def _section(folder: Folder, downloads: Mapping[str, str]) -> Iterator[Any]:
    yield tag("h2", folder.name)
    yield links(downloads.items())
    statuses = Counter(record["status"] for record in folder.records)
    machines = Counter(_machine(record) for record in folder.records if "device" in record)
    versions = {
        ", ".join(f"{name} {version}" for name, version in record["versions"].items())
        for record in folder.records
        if "versions" in record
    }
    facts = [
        "Cells: " + ", ".join(f"{count} {status}" for status, count in statuses.items()),
        *(f"{count} cells on {machine}" for machine, count in machines.items()),
        *sorted(versions),
    ]
    used = dict.fromkeys(r[key] for r in folder.records for key in ("dataset", "train_dataset"))
    for name in (name for name in used if name in configs.names("dataset")):
        source = catalog.source_of(configs.load("dataset", name))
        facts.append(f"{name}: {source.citation} Terms: {source.terms}")
    yield tag("ul", (tag("li", fact) for fact in facts))
    for protocol_id in sorted(folder.protocols.keys() & {r["protocol_id"] for r in folder.records}):
        for name, dataset in folder.protocols[protocol_id]["datasets"].items():
            files = [[path, digest] for path, digest in dataset["files_sha256"].items()]
            files += [["(the prepared windows)", digest] for digest in dataset["windows_sha256"]]
            listing = Listing(
                "Checksums", json.dumps(dataset["config"]), ["File", "SHA-256"], files
            )
            title = f"Checksums and settings of {name}, protocol {protocol_id}"
            yield fold(title, listing.html())


def _machine(record: Mapping[str, Any]) -> str:
    host = (
        f" ({record['processor']}; cores in use: {record['cores']})"
        if "processor" in record
        else ""
    )
    return f"{record['devices']} × {record['device']}{host}"
