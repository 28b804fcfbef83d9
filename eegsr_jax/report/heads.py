"""Small maps of the scalp, nose up: errors per electrode, layouts, and voltage fields."""

import base64
import struct
import zlib
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from eegsr_jax.report.page import Markup, svg, tag
from eegsr_jax.report.plots import INK, PALETTE
from eegsr_jax.report.scalp import colour

_SIZE, _PIXELS = 152, 96
_OUTLINE = "#596474"
_FIELD_Kx3 = np.array(
    [[20, 70, 150], [120, 175, 220], [250, 250, 250], [240, 150, 115], [165, 20, 40]]
)


class Head:
    """The electrodes of a record's table of channels."""

    def __init__(self, channels: Mapping[str, list[Any]]) -> None:
        degrees_Cx2 = np.column_stack([channels["right"], channels["front"]]).astype(float)
        self._radius = _SIZE / 2 - 9
        scale = self._radius / max(100.0, 1.04 * np.hypot(*degrees_Cx2.T).max())
        at_Cx2 = (_SIZE / 2 + scale * degrees_Cx2 * [1, -1]).round(1)
        self._at = dict(zip(channels["name"], at_Cx2.tolist(), strict=True))
        self._dot = float(np.clip(42 / np.sqrt(len(self._at)), 2, 8))

    def errors(self, nmse: Mapping[str, float], limits: tuple[float, float], name: str) -> Markup:
        """Electrodes without an error were measured, and are small."""
        dots = (
            self._mark(c, self._dot, colour(nmse[c], limits), f"{c}: {nmse[c]:.3g}")
            if c in nmse
            else self._mark(c, 1.5, INK, f"{c}: visible")
            for c in self._at
        )
        return self._picture(f"Error of {name} at each electrode", dots)

    def layout(self, visible: Collection[str], name: str) -> Markup:
        fills = {c: PALETTE[0] if c in visible else "#dde2e8" for c in self._at}
        dots = (self._mark(c, 0.8 * self._dot, fill, c) for c, fill in fills.items())
        return self._picture(f"Visible electrodes of {name}", dots)

    def field(self, field: Mapping[str, list[Any]], kind: str, limit: float) -> Markup:
        """The voltages, smoothly joined. Measured electrodes are dots."""
        from scipy.interpolate import RBFInterpolator

        at_Cx2 = np.array([self._at[name] for name in field["name"]])
        corner = _SIZE / 2 - self._radius
        axis_P = corner + (np.arange(_PIXELS) + 0.5) * 2 * self._radius / _PIXELS
        pixel_Zx2 = np.stack(np.meshgrid(axis_P, axis_P), axis=-1).reshape(-1, 2)
        value_Z = RBFInterpolator(at_Cx2, field[kind], kernel="linear", smoothing=0.1)(pixel_Zx2)
        # Few shades give contours, and a small file.
        shade_Zx3 = _ramp(np.round(8 * value_Z / limit) / 16 + 0.5, _FIELD_Kx3)
        shade_Zx3[np.hypot(*(pixel_Zx2 - _SIZE / 2).T) > self._radius] = 255
        box = dict(x=corner, y=corner, width=2 * self._radius, height=2 * self._radius)
        image = tag("image", href=_png(shade_Zx3.reshape(_PIXELS, _PIXELS, 3)), **box)
        pairs = zip(field["name"], field["hidden"], strict=True)
        dots = (self._mark(name, 1.5, INK, name) for name, hidden in pairs if not hidden)
        return self._picture(f"Topography: {kind}", [image, dots])

    def _mark(self, channel: str, radius: float, fill: str, hint: str) -> Markup:
        x, y = self._at[channel]
        return tag("circle", tag("title", hint), cx=x, cy=y, r=round(radius, 1), fill=fill)

    def _picture(self, description: str, content: Any) -> Markup:
        centre, top = _SIZE / 2, _SIZE / 2 - self._radius
        stroke = dict(fill="none", stroke=_OUTLINE)
        outline = tag("circle", cx=centre, cy=centre, r=self._radius, **stroke)
        nose = tag("path", d=f"M{centre - 7} {top}l7 -8l7 8", **stroke)
        return svg(_SIZE, _SIZE, description, content, outline, nose)


def error_legend(limits: tuple[float, float]) -> Markup:
    def parts() -> Iterator[Markup]:
        for step, nmse in enumerate(np.geomspace(*limits, 41)):
            fill = colour(nmse, limits)
            yield tag("rect", x=50 + 6 * step, y=2, width=6.5, height=12, fill=fill)
            if step % 10 == 0:
                yield tag("text", f"{nmse:.2g}", x=53 + 6 * step, y=28, text_anchor="middle")

    return svg(320, 34, "Colours of the errors", tag("text", "NMSE", x=0, y=12), parts())


def _ramp(share_Z: np.ndarray, stop_Kx3: np.ndarray) -> np.ndarray:
    at_K = np.linspace(0, 1, len(stop_Kx3))
    return (
        np.column_stack([np.interp(share_Z, at_K, k) for k in stop_Kx3.T]).round().astype(np.uint8)
    )


def _png(pixel_HxWx3: np.ndarray) -> str:
    height, width, _ = pixel_HxWx3.shape
    chunks = [
        b"IHDR" + struct.pack(">IIBBBBB", width, height, 8, 2, 0, 0, 0),
        b"IDAT" + zlib.compress(b"".join(b"\0" + row.tobytes() for row in pixel_HxWx3)),
        b"IEND",
    ]
    body = b"".join(
        struct.pack(">I", len(c) - 4) + c + struct.pack(">I", zlib.crc32(c)) for c in chunks
    )
    return "data:image/png;base64," + base64.b64encode(b"\x89PNG\r\n\x1a\n" + body).decode()
