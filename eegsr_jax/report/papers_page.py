"""The papers' own figures beside ours. They come from other tests, and are never ranked."""

import csv
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from eegsr_jax.bench import details
from eegsr_jax.bench.leaderboard import Board, grouped
from eegsr_jax.report.frame import site_page, warning
from eegsr_jax.report.listing import Listing, Value, number
from eegsr_jax.report.page import table, tag
from eegsr_jax.report.studies import Folder, Study

_PAPERS = dict(
    estformer="ESTformer (Li et al., 2025)",
    tgsd="TGSD (Kang et al., 2026)",
    srgdiff="SRGDiff (Liu et al., 2025)",
    zuna="ZUNA (arXiv 2602.18478)",
)
_REMARKS = dict(
    tgsd="Its rows for all methods but STAD and TGSD repeat ESTformer's in 70 of 72 cells, so they "
    "are no independent result.",
    srgdiff="Only a third party's summary was at hand. It gives these baseline figures, and "
    "none for SRGDiff itself.",
    zuna="It reports its errors only as plots, so there is no figure to quote.",
)
_LAYOUTS = "Cases 1 and 2 as published; 3 and 4 are substitutes"
_SPLIT = "Each board says: held-out subjects, or 72/8/20 of the windows"
_SCORED = "Pooled over hidden channels, in volts"
_SIZE = "Each board's preset; only the one named paper has the published sizes"
_DIFFERENCES = dict(
    estformer=[
        ("Data", "All 109 MM/I subjects, and SEED", "The subjects that each board states"),
        ("Split", "80/20 of the windows, with no validation set", _SPLIT),
        ("Layouts", "The mean of four cases", _LAYOUTS),
        ("Score", "No formula; its spline row fits pooling over hidden channels", _SCORED),
        ("Size", "33.7 million parameters", _SIZE),
        ("Downstream", "Identity among 109 people", "Identity among the board's people"),
    ],
    tgsd=[
        ("Data", "MM/I and SEED", "The subjects that each board states"),
        ("Split", "72/8/20 of the windows", _SPLIT),
        ("Layouts", "The mean of four cases", _LAYOUTS),
        ("Score", "No formula; its code averages NMSE per window", _SCORED),
        ("Scaling", "Its code standardises each data file as a whole", "By visible channels alone"),
        ("Size", "Full size, with 200 diffusion steps", _SIZE),
        (
            "Downstream",
            "Motor imagery; the classes are not stated",
            "Cue-locked left against right fist",
        ),
    ],
    srgdiff=[
        ("Data", "SEED, SEED-IV and Localize-MI", "The dataset that each board states"),
        ("Split", "Its code splits within one subject, or holds three out", _SPLIT),
        ("Score", "Its code scores all channels, the visible ones too", _SCORED),
        ("Size", "Full size", _SIZE),
    ],
    zuna=[
        ("Data", "Trained on 208 datasets, tested on four others", "Trained on the board's data"),
        (
            "Reference",
            "The average of all channels, which leaks hidden ones",
            "As recorded, or the visible average",
        ),
        (
            "Layouts",
            "Random dropout of 20 to 90 %",
            "The same on dropout boards; else fixed layouts",
        ),
        ("Size", "Full size", _SIZE),
    ],
)
_MEASURES = dict(nmse=("NMSE", ".3f"), pcc=("PCC", ".3f"), snr_db=("SNR, dB", ".2f"))
Ours = Sequence[tuple[Study, Board]]


def published() -> list[dict[str, str]]:
    with Path(__file__).with_name("published.csv").open(newline="") as file:
        return list(csv.DictReader(file))


def papers_page(folders: Sequence[Folder]) -> bytes:
    ours = [(s, b) for folder in folders for s in folder.studies for b in s.boards]
    ours = [(s, b) for s, b in ours if not s.facts["simulated"] and s.facts["split"] != "transfer"]
    caution = (
        "The papers' figures are quoted, not reproduced. They come from other tests than ours, "
        "so a gap between the columns neither confirms nor refutes them."
    )
    return site_page(
        "Beside the papers", warning([caution]), (_paper(key, ours) for key in _PAPERS)
    )


def _paper(paper: str, ours: Ours) -> Iterator[Any]:
    yield tag("h2", _PAPERS[paper])
    yield tag("p", _REMARKS[paper]) if paper in _REMARKS else None
    yield table(("", "The paper", "Here"), _DIFFERENCES[paper])
    own = [row for row in published() if row["paper"] == paper]
    for rows in grouped(own, ["dataset", "task", "table", "scale"]):
        first = rows[0]
        near = [
            (s, b) for s, b in ours if all(b.facts[k] == first[k] for k in ("dataset", "scale"))
        ]
        listing = (_accuracies if first["task"] else _scores)(rows, near)
        is_open = dict(open="") if listing.note else {}
        yield tag("details", tag("summary", listing.title), listing.html(), **is_open)


def _title(first: dict[str, str]) -> str:
    source = "the summary" if first["table"] == "summary" else f"Table {first['table']}"
    task = f", accuracy on {first['task']}" * bool(first["task"])
    return f"{first['dataset']} at {first['scale']}×{task}, from {source}"


def _note(near: Ours) -> str:
    return " ".join(
        f"{study.folder}: {study.context(board)} Cases: {board.rows[0].get('cases')}."
        for study, board in near
    )


def _quoted(text: str, form: str) -> Value:
    return number(float(text) if text else None, form)


def _scores(rows: list[dict[str, str]], near: Ours) -> Listing:
    measures = [name for name in _MEASURES if rows[0][name]]
    ranked = [(s, b, {row["method"]: row for row in b.ranked}) for s, b in near]
    ranked = [own for own in ranked if any(row["method"] in own[2] for row in rows)]
    header = ["Method"]
    for name in measures:
        header += [
            f"{_MEASURES[name][0]}: {by}" for by in ("paper", *(s.folder for s, *_ in ranked))
        ]
    lines: list[list[Value | str]] = []
    for row in rows:
        lines.append([row["method"]])
        for name in measures:
            form = _MEASURES[name][1]
            lines[-1].append(_quoted(row[name], form))
            lines[-1] += [number(own.get(row["method"], {}).get(name), form) for *_, own in ranked]
    return Listing(_title(rows[0]), _note([(s, b) for s, b, _ in ranked]), header, lines)


def _accuracies(rows: list[dict[str, str]], near: Ours) -> Listing:
    task = rows[0]["task"]
    classifier = "mlp" if rows[0]["paper"] == "estformer" else "forest"
    wanted = dict(
        task=task, classifier=classifier, feature="psd" if task == "identity" else "de", band="all"
    )
    found = [
        (
            s,
            b,
            {
                r["method"]: 100 * r["accuracy"]
                for r in details.downstream_rows(b)
                if wanted.items() <= r.items()
            },
        )
        for s, b in near
    ]
    found = [own for own in found if own[2]]
    quoted = {row["method"]: row["accuracy_pct"] for row in rows}
    inputs = dict.fromkeys([*(details.CONTROLS.values() if found else ()), *quoted])
    lines = [
        [
            name,
            _quoted(quoted.get(name, ""), ".1f"),
            *(number(own.get(name), ".1f") for *_, own in found),
        ]
        for name in inputs
    ]
    header = ["Input", *(f"Accuracy, %: {by}" for by in ("paper", *(s.folder for s, *_ in found)))]
    return Listing(_title(rows[0]), _note([(s, b) for s, b, _ in found]), header, lines)
