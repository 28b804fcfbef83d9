"""The page of one repair, and the index of a batch."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from eegsr_jax.repair import probes
from eegsr_jax.repair.destinations import Destination
from eegsr_jax.repair.excerpts import Excerpt, excerpts
from eegsr_jax.repair.job import Repair
from eegsr_jax.report.charts import Line, line_chart
from eegsr_jax.report.page import Markup, document, table, tag
from eegsr_jax.report.scalp import scalp_map

_BEFORE, _AFTER, _NEIGHBOUR = "#c2542d", "#1558b0", "#8a93a0"
_MOST_TRACES = 24
_HIGHEST_HZ = 100.0


def repair_page(repair: Repair, summary: dict[str, Any], name: str) -> bytes:
    timeline, count = repair.timeline, len(summary["channels"])
    facts = (
        f"{count} of {len(repair.cap.row_R) + repair.cap.n_added} EEG channels rebuilt by "
        f"{summary['method']}; {timeline.n_samples / timeline.sfreq:,.1f} s at "
        f"{timeline.sfreq:g} Hz; eegsr-jax {summary['version']}"
    )
    notes = [tag("li", note) for note in summary["notes"]]
    return document(
        f"Repair of {name}",
        tag("p", facts, class_="quiet"),
        (tag("p", warning, class_="warning") for warning in summary["warnings"]),
        _errors(repair, summary) if count else None,
        [tag("h2", "Notes"), tag("ul", notes)] if notes else None,
        _signals(repair) if count else None,
    )


def index_page(
    path: Path, planned: Sequence[Destination], outcomes: Sequence[dict[str, Any] | str]
) -> bytes:
    """An outcome is a summary, or the message with which the file failed."""
    rows: list[list[Any]] = []
    for destination, outcome in zip(planned, outcomes, strict=True):
        if isinstance(outcome, str) or not destination.report:
            rows.append([str(destination.source), "failed", None, outcome])
            continue
        address = Path(os.path.relpath(destination.report, path.parent)).as_posix()
        link = tag("a", str(destination.source), href=quote(os.fsencode(address)))
        worst = max((c["expected_nmse"] for c in outcome["channels"].values()), default=None)
        rows.append([link, len(outcome["channels"]), worst, " ".join(outcome["warnings"])])
    header = ("Recording", "Channels rebuilt", "Largest expected NMSE", "Warnings")
    return document(f"Repair of {len(planned)} recordings", table(header, rows))


def _errors(repair: Repair, summary: dict[str, Any]) -> Iterator[Markup]:
    cap, check, measured = repair.cap, repair.check, summary["self_check"]
    changed_C = ~np.isnan(check.nmse_C)
    with np.errstate(invalid="ignore", divide="ignore"):
        nmse_C = np.where(changed_C, check.nmse_C, check.own.error_C / check.own.true_C)
    keys = ("expected_nmse", "spline_expected_nmse", "expected_error_uv")
    rows = [
        [label, *(entry[key] and float(f"{entry[key]:.2g}") for key in keys), entry["reason"]]
        for label, entry in summary["channels"].items()
    ]
    yield tag("h2", "Expected error")
    yield tag(
        "p",
        "NMSE is the error's power over the true channel's: 0 is perfect, and 1 is no better than "
        "a flat line. Large circles are rebuilt channels, with their expected error. Dots are "
        "good channels, with the error that was measured when each was hidden. ",
        f"On {measured['channels']} such channels and {measured['seconds']:g} s, it is "
        f"typically {measured['nmse']:.2g}; the spline's is {measured['spline_nmse']:.2g}."
        if measured["nmse"] is not None
        else None,
    )
    yield tag(
        "div",
        scalp_map(cap.labels, cap.montage.xyz_Cx3, nmse_C, changed_C),
        tag("div", table(("Channel", "NMSE", "Spline's", "RMS error, µV", "Why"), rows)),
        class_="row",
    )


def _signals(repair: Repair) -> Iterator[Markup]:
    worst_first = sorted(repair.targets.reasons, key=lambda c: -repair.check.nmse_C[c])
    shown = sorted(worst_first[:_MOST_TRACES])
    key = {
        "■ before ": _BEFORE,
        f"■ after, with its {100 * probes.LEVEL:g} % interval ": _AFTER,
        "■ the nearest good channel (spectra only)": _NEIGHBOUR,
    }
    yield tag("h2", "Traces and spectra")
    yield tag(
        "p",
        (tag("b", text, style=f"color:{colour};margin-right:12px") for text, colour in key.items()),
    )
    yield tag(
        "p",
        "Traces are centred, and cut off at the edge of their chart. Spectra are of a few windows.",
        f" These are the {len(shown)} channels with the largest expected error."
        * (len(shown) < len(worst_first)),
        class_="quiet",
    )
    for c, excerpt in zip(shown, excerpts(repair, shown), strict=True):
        label = repair.cap.labels[c]
        about = f" {repair.targets.reasons[c]}; expected NMSE {repair.check.nmse_C[c]:.2g}"
        yield tag("h3", label, tag("span", about))
        yield tag("div", _trace(label, excerpt), _spectrum(label, excerpt), class_="row")


def _trace(label: str, excerpt: Excerpt) -> Markup:
    reach_T = np.abs(excerpt.after_T) + np.nan_to_num(excerpt.half_width_T)
    limit = 1.2e6 * float(reach_T.max(initial=0.0, where=np.isfinite(reach_T))) or 1.0
    lines = [
        Line(1e6 * excerpt.before_T, _BEFORE),
        Line(1e6 * excerpt.after_T, _AFTER, 1e6 * excerpt.half_width_T),
    ]
    about: dict[str, Any] = dict(units=("s", "µV"), description=f"{label} before and after")
    return line_chart(excerpt.time_T, lines, (-limit, limit), size=(700, 170), **about)


def _spectrum(label: str, excerpt: Excerpt) -> Markup | None:
    shown_F = (excerpt.hz_F > 0) & (excerpt.hz_F <= _HIGHEST_HZ)
    with np.errstate(divide="ignore"):
        db_3xF = 10 * np.log10(1e12 * excerpt.power_3xF[:, shown_F])
    finite_Z = db_3xF[np.isfinite(db_3xF)]
    if shown_F.sum() < 2 or not len(finite_Z):
        return None
    limits = max(finite_Z.min(), finite_Z.max() - 80) - 2, finite_Z.max() + 2
    lines = list(map(Line, db_3xF, (_NEIGHBOUR, _BEFORE, _AFTER)))
    about: dict[str, Any] = dict(
        units=("Hz", "dB"), description=f"Spectra of {label}, in dB of 1 µV²/Hz"
    )
    return line_chart(excerpt.hz_F[shown_F], lines, limits, size=(300, 170), **about)
