"""The pictures of one cell: waveform, topography, spectra and learning curves."""

from collections.abc import Iterator
from typing import Any

from eegsr_jax.bench.records import Record
from eegsr_jax.report import heads, plots
from eegsr_jax.report.page import Markup
from eegsr_jax.report.plots import INK, PALETTE, Axis, Series, figure, tiles

_SPECTRA = dict(
    true=("true", INK),
    estimate=("estimate", PALETTE[1]),
    draw=("one draw", PALETTE[2]),
    error=("the estimate's error", PALETTE[0]),
)


def cell_figures(cell: Record) -> Iterator[Markup]:
    signal = cell.get("signal", {})
    if excerpt := signal.get("excerpt"):
        yield _waveform(excerpt)
        yield _topographies(heads.Head(signal["channels"]), excerpt)
    if signal and signal["spectra"]["true_db"]:
        yield _spectra(signal["spectra"])
    for stage in cell.get("stages", []):
        if stage.get("curve"):
            yield _learning_curve(stage)


def _waveform(excerpt: dict[str, Any]) -> Markup:
    traces = excerpt["traces"]
    time_T = [n / excerpt["sfreq"] for n in range(len(traces["true"]))]
    levels = [level for level in (95, 50) if f"low_{level}" in traces]
    bands = [(traces[f"low_{level}"], traces[f"high_{level}"]) for level in levels]
    series = [
        Series("true", time_T, traces["true"], INK),
        Series("estimate", time_T, traces["estimate"], PALETTE[1], bands=bands),
    ]
    picture = plots.curves(
        series, Axis("Time, s"), Axis("µV"), "True and rebuilt waveform", height=220
    )
    shading = " The shading holds the 50 % and 95 % intervals." * bool(bands)
    place = f"{excerpt['channel']} in the first test window, of {excerpt['subject']}"
    return figure(picture, f"{place}: the hidden channel of median power.{shading}")


def _topographies(head: heads.Head, excerpt: dict[str, Any]) -> Markup:
    field = excerpt["field"]
    limit = max(map(abs, field["true"])) or 1.0
    maps = (
        figure(head.field(field, kind, limit), name, "small")
        for kind, name in dict(true="True", estimate="Rebuilt").items()
    )
    caption = (
        f"At {excerpt['instant_s']:.2f} s of that waveform, where the true field is strongest. "
        f"Blue is -{limit:.3g} µV and red +{limit:.3g} µV; dots were visible."
    )
    return figure(tiles(maps), caption)


def _spectra(spectra: dict[str, Any]) -> Markup:
    hz_F = [spectra["first_hz"] + n * spectra["step_hz"] for n in range(len(spectra["true_db"]))]
    series = [
        Series(name, hz_F, spectra[f"{key}_db"], colour)
        for key, (name, colour) in _SPECTRA.items()
        if f"{key}_db" in spectra
    ]
    picture = plots.curves(
        series, Axis("Frequency, Hz"), Axis("dB of 1 µV²/Hz"), "Spectra", height=220
    )
    return figure(picture, "Mean spectra of the hidden channels in all test windows.")


def _learning_curve(stage: dict[str, Any]) -> Markup:
    steps, scores = ([point[key] for point in stage["curve"]] for key in ("step", "validation"))
    series = [Series(stage["name"], steps, scores, PALETTE[0])]
    axes = Axis("Training step"), Axis("Validation error")
    picture = plots.curves(series, *axes, f"Learning curve of {stage['name']}", height=220)
    return figure(picture, f"The weights of step {stage['best_step']} were kept.")
