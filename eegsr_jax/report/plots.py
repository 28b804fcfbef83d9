"""Plots with labelled axes: curves, labelled points, and intervals."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from eegsr_jax.report.charts import round_ticks
from eegsr_jax.report.page import Markup, svg, tag

PALETTE = (
    *("#1558b0", "#d95f02", "#1b9e77", "#c2185b", "#7570b3"),
    *("#8c6d1f", "#00a0c6", "#555f6d", "#78a700", "#e07bc0"),
)
INK = "#1c2430"
_WIDTH, _LEFT, _RIGHT, _TOP, _BOTTOM = 470, 60, 14, 8, 38
_GRID, _LETTER, _LINE = "#e4e7eb", 6.6, 16


class Series(NamedTuple):
    name: str
    x: Sequence[float]
    y: Sequence[float]
    colour: str
    dashes: str = "none"
    # Lower and upper bounds of shaded bands.
    bands: Sequence[tuple[Sequence[float], Sequence[float]]] = ()


def look(index: int) -> tuple[str, str]:
    """The colour and dashes of one of many series."""
    return PALETTE[index % len(PALETTE)], ("none", "6 3", "2 2")[index // len(PALETTE) % 3]


@dataclass(frozen=True)
class Axis:
    label: str
    log: bool = False
    ticks: Sequence[float] = ()


class _Scale:
    """Puts values on an axis that runs from one pixel to another."""

    def __init__(self, axis: Axis, values: Iterable[float], first: float, last: float) -> None:
        self._axis, self._pixels = axis, (first, last)
        own_N = self._straight([*values, *axis.ticks])
        margin = 0.04 * float(np.ptp(own_N)) or 0.05 * max(abs(own_N[0]), 1)
        self._range = float(own_N.min() - margin), float(own_N.max() + margin)

    def _straight(self, values: Any) -> np.ndarray:
        return np.log10(np.maximum(values, 1e-15)) if self._axis.log else np.asarray(values, float)

    def __call__(self, values: Any) -> Any:
        return np.interp(self._straight(values), self._range, self._pixels).round(1).tolist()

    def ticks(self) -> Iterator[tuple[str, float]]:
        low, high = self._range
        values = self._axis.ticks or round_ticks(low, high, 6).tolist()
        if self._axis.log and not self._axis.ticks:
            values = round_ticks(10**low, 10**high, 7).tolist()
            if high - low > 0.7:
                decades = range(int(np.floor(low)), int(high) + 1, 1 + int(high - low) // 8)
                steps = (1, 2, 5) if high - low < 2.5 else (1,)
                values = [s * 10.0**d for d in decades for s in steps]
            values = [v for v in values if v > 0 and low <= np.log10(v) <= high]
        return ((short(value), self(value)) for value in values)


def short(value: float) -> str:
    """Three digits, with a metric prefix from ten thousand up."""
    value = float(f"{value:.3g}")
    if abs(value) < 1e4:
        return f"{value:g}"
    power = min(int(np.log10(abs(value))) // 3, 7)
    return f"{value / 1000**power:g} {' kMGTPEZ'[power]}"


def curves(
    series: Sequence[Series], x: Axis, y: Axis, description: str, *, height: int = 270
) -> Markup:
    """Lines, with a dot at each point if they have few, above their legend."""
    heights = [
        v for s in series for part in (s.y, *(b for band in s.bands for b in band)) for v in part
    ]
    across, up, parts = _frame(x, [v for s in series for v in s.x], y, heights, height)

    def points(xs: Sequence[float], ys: Sequence[float]) -> str:
        return " ".join(f"{a:g},{b:g}" for a, b in zip(across(xs), up(ys), strict=True))

    for s in series:
        for low, high in s.bands:
            outline = points([*s.x, *s.x[::-1]], [*low, *high[::-1]])
            parts.append(tag("polygon", points=outline, fill=s.colour, opacity=0.18))
    left, base = _LEFT, height + 12
    for s in series:
        stroke = dict(fill="none", stroke=s.colour, stroke_dasharray=s.dashes)
        width = 1.6 if len(s.x) < 100 else 1.0
        parts.append(
            tag(
                "polyline",
                tag("title", s.name),
                points=points(s.x, s.y),
                stroke_width=width,
                **stroke,
            )
        )
        if len(s.x) <= 12:
            for a, b in zip(s.x, s.y, strict=True):
                hint = tag("title", f"{s.name}: {b:.3g}")
                parts.append(tag("circle", hint, cx=across(a), cy=up(b), r=2.6, fill=s.colour))
        if left + 24 + _LETTER * len(s.name) > _WIDTH and left > _LEFT:
            left, base = _LEFT, base + _LINE
        parts.append(tag("path", d=f"M{left} {base - 4}h18", stroke_width=2, **stroke))
        parts.append(tag("text", s.name, x=left + 22, y=base))
        left += 34 + round(_LETTER * len(s.name))
    return svg(_WIDTH, base + 6, description, parts)


def scatter(dots: Sequence[tuple[str, float, float]], x: Axis, y: Axis, description: str) -> Markup:
    """Named points. Each name takes the nearest free place, with a line if that is far."""
    height = 380
    across, up, parts = _frame(x, [dot[1] for dot in dots], y, [dot[2] for dot in dots], height)
    taken = [(across(a) - 4, up(b) - 4, 8.0, 8.0) for _, a, b in dots]
    shifts = [0, *(sign * step for step in range(7, 120, 7) for sign in (-1, 1))]
    for name, a, b in dots:
        px, py, width = across(a), up(b), _LETTER * len(name)
        places = product(shifts, (px + 7, px - 7 - width))
        boxes = [(left, py - 6 + shift, width, 12.0) for shift, left in places]
        free = (
            box for box in boxes if _inside(box, height) and not any(_meet(box, t) for t in taken)
        )
        taken.append(box := next(free, boxes[0]))
        edge, anchor = (box[0], "start") if box[0] > px else (box[0] + width, "end")
        if abs(box[1] + 6 - py) > 1:
            parts.append(tag("path", d=f"M{px} {py}L{edge:.1f} {box[1] + 6:.1f}", stroke="#9aa3af"))
        hint = tag("title", f"{name}: {a:.3g}, {b:.3g}")
        parts.append(tag("circle", hint, cx=px, cy=py, r=3.4, fill=PALETTE[0]))
        parts.append(tag("text", name, x=edge, y=box[1] + 10, text_anchor=anchor))
    return svg(_WIDTH, height, description, parts)


def _inside(box: tuple[float, ...], height: int) -> bool:
    return _LEFT <= box[0] <= _WIDTH - box[2] and 0 <= box[1] <= height - _BOTTOM - box[3]


def _meet(a: tuple[float, ...], b: tuple[float, ...]) -> bool:
    return all(a[k] < b[k] + b[k + 2] and b[k] < a[k] + a[k + 2] for k in (0, 1))


def intervals(
    rows: Sequence[tuple[str, float, float, float]], label: str, description: str
) -> Markup:
    """A line from low to high for each (name, ratio, low, high), around a mark at 1."""
    left = min(round(_LETTER * max(len(row[0]) for row in rows)) + 16, _WIDTH // 2)
    height = _TOP + _LINE * len(rows) + _BOTTOM
    axis = Axis(label, log=True)
    across = _Scale(axis, [1.0, *(v for row in rows for v in row[1:])], left, _WIDTH - _RIGHT)
    parts = _x_axis(axis, across, height, left)
    parts.append(tag("path", d=f"M{across(1.0)} {_TOP}V{height - _BOTTOM}", stroke=INK))
    for n, (name, ratio, low, high) in enumerate(rows):
        y, colour = _TOP + _LINE * (n + 0.5), PALETTE[0 if high < 1 else 1 if low > 1 else 7]
        hint = tag("title", f"{name}: {ratio:.3f} ({low:.3f} to {high:.3f})")
        parts.append(tag("text", name, x=left - 8, y=y + 4, text_anchor="end"))
        parts.append(
            tag("path", d=f"M{across(low)} {y}H{across(high)}", stroke=colour, stroke_width=2)
        )
        parts.append(tag("circle", hint, cx=across(ratio), cy=y, r=3.4, fill=colour))
    return svg(_WIDTH, height, description, parts)


def _frame(
    x: Axis, xs: Sequence[float], y: Axis, ys: Sequence[float], height: int
) -> tuple[_Scale, _Scale, list[Markup]]:
    across, up = _Scale(x, xs, _LEFT, _WIDTH - _RIGHT), _Scale(y, ys, height - _BOTTOM, _TOP)
    parts = _x_axis(x, across, height, _LEFT)
    for text, at in up.ticks():
        parts.append(tag("path", d=f"M{_LEFT} {at}H{_WIDTH - _RIGHT}", stroke=_GRID))
        parts.append(tag("text", text, x=_LEFT - 5, y=at + 4, text_anchor="end"))
    turn = f"translate(11 {(height - _BOTTOM + _TOP) // 2}) rotate(-90)"
    parts.append(tag("text", y.label, transform=turn, text_anchor="middle"))
    return across, up, parts


def _x_axis(axis: Axis, across: _Scale, height: int, left: int) -> list[Markup]:
    parts = [tag("text", axis.label, x=(left + _WIDTH) // 2, y=height - 6, text_anchor="middle")]
    for text, at in across.ticks():
        parts.append(tag("path", d=f"M{at} {_TOP}V{height - _BOTTOM}", stroke=_GRID))
        parts.append(tag("text", text, x=at, y=height - _BOTTOM + 14, text_anchor="middle"))
    return parts


def figure(picture: Any, caption: Any, size: str = "chart") -> Markup:
    return tag("figure", picture, tag("figcaption", caption), class_=size)


def tiles(figures: Iterable[Any]) -> Markup:
    return tag("div", figures, class_="tiles")


def standalone(picture: Markup) -> bytes:
    """An SVG file, which reads on a dark page too."""
    own = f'xmlns="http://www.w3.org/2000/svg" font-family="sans-serif" font-size="12" fill="{INK}"'
    opening, _, rest = picture.removeprefix("<svg").partition(">")
    paper = tag("rect", width="100%", height="100%", fill="#fff")
    return f"<svg {own}{opening}>{paper}{rest}\n".encode(errors="backslashreplace")
