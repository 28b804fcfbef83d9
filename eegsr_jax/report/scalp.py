"""A map of the scalp, seen from above, with an error at each electrode."""

from collections.abc import Sequence

import numpy as np

from eegsr_jax import geometry
from eegsr_jax.report.page import Markup, svg, tag

_SIZE, _LEGEND = 460, 50
_RAMP_Kx3 = np.array([[255, 250, 205], [254, 204, 92], [250, 130, 60], [215, 40, 40], [110, 0, 45]])
_LOWEST, _HIGHEST = 0.01, 1.0
_LINE = "#596474"


def colour(nmse: float, limits: tuple[float, float] = (_LOWEST, _HIGHEST)) -> str:
    """Light to dark on a logarithmic scale, which by default is the same on every page."""
    if np.isnan(nmse):
        return "#e4e7eb"
    low, high = limits
    share = np.log(max(nmse, low) / low) / np.log(high / low)
    stop_K = np.linspace(0, 1, len(_RAMP_Kx3))
    return "#" + "".join(f"{round(np.interp(share, stop_K, part_K)):02x}" for part_K in _RAMP_Kx3.T)


def scalp_map(
    labels: Sequence[str], xyz_Cx3: np.ndarray, nmse_C: np.ndarray, marked_C: np.ndarray
) -> Markup:
    """Marked electrodes are large and named; the others are dots. NaN is grey."""
    degrees_Cx2 = geometry.flattened(geometry.unit_sphere(xyz_Cx3))
    centre, scale = _SIZE / 2, (_SIZE / 2 - 28) / max(100.0, np.hypot(*degrees_Cx2.T).max())
    at_Cx2, head = centre + scale * degrees_Cx2 * [1, -1], scale * 100
    large = float(np.clip(95 / np.sqrt(len(labels)), 4, 13))
    outline = dict(fill="none", stroke=_LINE, stroke_width=1.5)
    top = centre - head
    nose = f"{centre - 14},{top + 1:.1f} {centre},{top - 18:.1f} {centre + 14},{top + 1:.1f}"
    parts = [
        tag("circle", cx=centre, cy=centre, r=head, **outline),
        tag("polyline", points=nose, **outline),
        tag("text", "left", x=2, y=24),
        tag("text", "right", x=_SIZE - 2, y=24, text_anchor="end"),
    ]
    for c in np.argsort(marked_C, kind="stable"):
        (x, y), is_marked = at_Cx2[c].tolist(), bool(marked_C[c])
        hint = tag("title", labels[c] + ("" if np.isnan(nmse_C[c]) else f": {nmse_C[c]:.3g}"))
        radius, width = (large, 1.5) if is_marked else (0.45 * large, 0.5)
        style = dict(fill=colour(nmse_C[c]), stroke=_LINE, stroke_width=width)
        parts.append(tag("circle", hint, cx=x, cy=y, r=radius, **style))
        if len(labels) <= 32 or (is_marked and marked_C.sum() <= 80):
            look = dict(font_size=10, font_weight="bold" if is_marked else "normal")
            parts.append(
                tag("text", labels[c], x=x, y=y + radius + 10, text_anchor="middle", **look)
            )
    return svg(_SIZE, _SIZE + _LEGEND, "Scalp map of the error", parts, _legend())


def _legend() -> list[Markup]:
    left, width, steps = 90, 280, 40
    parts = [tag("text", "NMSE", x=left - 10, y=_SIZE + 18, text_anchor="end")]
    for step, nmse in enumerate(np.geomspace(_LOWEST, _HIGHEST, steps)):
        x = left + step * width / steps
        parts.append(tag("rect", x=x, y=_SIZE + 8, width=7.5, height=12, fill=colour(nmse)))
    for nmse in (0.01, 0.03, 0.1, 0.3, 1.0):
        x = left + width * float(np.log(nmse / _LOWEST) / np.log(_HIGHEST / _LOWEST))
        parts.append(tag("text", f"{nmse:g}", x=x, y=_SIZE + 34, text_anchor="middle"))
    return parts
