"""Line charts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eegsr_jax.report.page import Markup, svg, tag

_LEFT, _RIGHT, _TOP, _BOTTOM = 46, 10, 18, 20


class Line(NamedTuple):
    y_T: np.ndarray  # Broken where it is not finite.
    colour: str
    half_width_T: np.ndarray | None = None  # Of a band around it.


def line_chart(
    x_T: np.ndarray,
    lines: Sequence[Line],
    y_range: tuple[float, float],
    *,
    size: tuple[int, int],
    units: tuple[str, str],
    description: str,
) -> Markup:
    """Values outside `y_range` are drawn at its edge. `units` are those of x and y."""
    width, height = size

    def across(x: np.ndarray) -> np.ndarray:
        return np.interp(x, (x_T[0], x_T[-1]), (_LEFT, width - _RIGHT))

    def up(y: np.ndarray) -> np.ndarray:
        return np.interp(y, y_range, (height - _BOTTOM, _TOP))

    parts = [tag("text", units[1], x=_LEFT - 5, y=10, text_anchor="end")]
    for tick, y in zip(ticks := round_ticks(*y_range, 6), up(ticks).tolist(), strict=True):
        parts.append(tag("path", d=f"M{_LEFT} {y:.1f}H{width - _RIGHT}", stroke="#e4e7eb"))
        parts.append(tag("text", f"{tick:g}", x=_LEFT - 5, y=y + 4, text_anchor="end"))
    ticks = round_ticks(x_T[0], x_T[-1], width // 70)
    for tick, x in zip(ticks, across(ticks).tolist(), strict=True):
        anchor = "end" if x > width - 30 else "middle"
        parts.append(tag("text", f"{tick:g} {units[0]}", x=x, y=height - 5, text_anchor=anchor))
    for line in lines:
        if line.half_width_T is not None:
            low_T, high_T = up(line.y_T - line.half_width_T), up(line.y_T + line.half_width_T)
            outline = _band(across(x_T), low_T, high_T, width)
            parts.append(tag("path", d=outline, fill=line.colour, opacity=0.22))
    for line in lines:
        path = _path(across(x_T), up(np.where(np.isfinite(line.y_T), line.y_T, np.nan)), width)
        parts.append(tag("path", d=path, fill="none", stroke=line.colour, stroke_width=0.9))
    return svg(width, height, description, parts)


def round_ticks(low: float, high: float, most: int) -> np.ndarray:
    least = (high - low) / most
    steps = 10 ** np.floor(np.log10(least)) * np.array([1, 2, 5, 10])
    step = steps[steps >= least][0]
    return step * np.arange(np.ceil(low / step), np.floor(high / step) + 1) + 0.0


def _envelope(x_T: np.ndarray, y_T: np.ndarray, columns: int) -> tuple[np.ndarray, ...]:
    """At most so many places, with the least and the greatest value at each."""
    first_P = np.arange(0, len(x_T), -(-len(x_T) // columns))
    return x_T[first_P], np.minimum.reduceat(y_T, first_P), np.maximum.reduceat(y_T, first_P)


def _path(x_T: np.ndarray, y_T: np.ndarray, columns: int) -> str:
    if len(x_T) > 2 * columns:
        x_P, least_P, greatest_P = _envelope(x_T, y_T, columns)
        x_T, y_T = np.repeat(x_P, 2), np.column_stack([least_P, greatest_P]).ravel()
    drawn_T = np.isfinite(y_T)
    starts_T = drawn_T & ~np.append(False, drawn_T[:-1])
    points = zip(x_T[drawn_T], y_T[drawn_T], starts_T[drawn_T], strict=True)
    return "".join(f"{'M' if starts else ' '}{x:.1f} {y:.1f}" for x, y, starts in points)


def _band(x_T: np.ndarray, low_T: np.ndarray, high_T: np.ndarray, columns: int) -> str:
    x_P, _, low_P = _envelope(x_T, low_T, columns)  # The y axis of a picture points down.
    high_P = _envelope(x_T, high_T, columns)[1]
    inside = np.flatnonzero(np.isfinite(low_P))
    outlines = []
    for run in np.split(inside, np.flatnonzero(np.diff(inside) > 1) + 1):
        x_Z, y_Z = np.append(x_P[run], x_P[run][::-1]), np.append(low_P[run], high_P[run][::-1])
        outlines.append(_path(x_Z, y_Z, len(x_Z)))
    return "".join(outlines)
