"""The signal scores per channel and per band, and the spectra of the hidden channels.

Bands are cut from a window's orthonormal DCT. So their errors add up to the whole error, and
drift leaks far less into fast bands than under an FFT.
"""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.fft import dct, idct

from eegsr_jax import geometry
from eegsr_jax.core import Windows
from eegsr_jax.evaluation import metrics
from eegsr_jax.evaluation.spectra import BANDS

ALL_BANDS = dict(drift=(0, BANDS["delta"][0]), **BANDS, high=(BANDS["gamma"][1], np.inf))
_HIGHEST_HZ = 100
_SUMS = (
    *("count", "error", "absolute_error", "true", "estimate"),
    *("true_energy", "estimate_energy", "product"),
)


class Breakdown:
    """Sums over the windows of one cap."""

    def __init__(self, windows: Windows) -> None:
        self._montage, self._sfreq = windows.montage, windows.sfreq
        self._hz_F = np.arange(windows.n_samples) * windows.sfreq / (2 * windows.n_samples)
        edges = {name: np.searchsorted(self._hz_F, span) for name, span in ALL_BANDS.items()}
        self._bands = {name: slice(low, high) for name, (low, high) in edges.items() if low < high}
        self._channel_CxS = np.zeros((len(windows.montage.names), len(_SUMS)))
        self._absolute = dict.fromkeys(self._bands, 0.0)
        self._products: dict[str, np.ndarray] = {}

    def add(
        self,
        hidden_C: np.ndarray,
        true_HxT: np.ndarray,
        estimate_HxT: np.ndarray,
        draw_HxT: np.ndarray | None = None,
    ) -> None:
        true_HxT, estimate_HxT = (np.asarray(a, np.float64) for a in (true_HxT, estimate_HxT))
        error_HxT = estimate_HxT - true_HxT
        pairs = (true_HxT, true_HxT), (estimate_HxT, estimate_HxT), (true_HxT, estimate_HxT)
        self._channel_CxS[hidden_C] += np.column_stack(
            [
                np.full(len(true_HxT), true_HxT.shape[1]),
                np.vecdot(error_HxT, error_HxT),
                *(a.sum(axis=1) for a in (np.abs(error_HxT), true_HxT, estimate_HxT)),
                *(np.vecdot(*pair) for pair in pairs),
            ]
        )
        true_HxF, error_HxF = _cosines(true_HxT), _cosines(error_HxT)
        estimate_HxF = true_HxF + error_HxF
        self._add_product("error", error_HxF, error_HxF)
        self._add_product("true_energy", true_HxF, true_HxF)
        self._add_product("estimate_energy", estimate_HxF, estimate_HxF)
        self._add_product("product", true_HxF, estimate_HxF)
        if draw_HxT is not None:
            self._add_product("draw_energy", *[_cosines(draw_HxT)] * 2)
        for name, span in self._bands.items():
            part_HxF = np.zeros_like(error_HxF)
            part_HxF[:, span] = error_HxF[:, span]
            self._absolute[name] += 1e-6 * float(np.abs(idct(part_HxF, norm="ortho")).sum())

    def _add_product(self, name: str, a_HxF: np.ndarray, b_HxF: np.ndarray) -> None:
        product_F = 1e-12 * np.einsum("hf,hf->f", a_HxF, b_HxF).astype(np.float64)
        self._products[name] = self._products.get(name, 0.0) + product_F

    def sums(self) -> dict[str, Any] | None:
        """As JSON, for `describe` to join with those of other caps and hosts."""
        if not self._products:
            return None
        whole = dict(zip(_SUMS, self._channel_CxS.sum(axis=0).tolist(), strict=True))
        bands = {}
        for name, span in self._bands.items():
            means = {key: whole[key] if span.start == 0 else 0.0 for key in ("true", "estimate")}
            bands[name] = {key: float(sum_F[span].sum()) for key, sum_F in self._products.items()}
            bands[name].update(means, count=whole["count"], absolute_error=self._absolute[name])
        names = self._montage.names
        degrees_Cx2 = geometry.flattened(geometry.unit_sphere(self._montage.xyz_Cx3))
        return dict(
            channels={
                name: dict(zip(_SUMS, sums_S, strict=True))
                for name, sums_S in zip(names, self._channel_CxS.tolist(), strict=True)
            },
            places=dict(zip(names, np.rint(degrees_Cx2).astype(int).tolist(), strict=True)),
            bands=bands,
            **self._spectra(whole["count"] / len(self._hz_F)),
        )

    def _spectra(self, rows: float) -> dict[str, Any]:
        width = max(1, round(2 * len(self._hz_F) / self._sfreq))
        count = min(len(self._hz_F), int(np.searchsorted(self._hz_F, _HIGHEST_HZ))) // width

        def by_hertz(value_F: np.ndarray) -> list[float]:
            return value_F[: count * width].reshape(count, width).mean(axis=1).tolist()

        density = {
            name.removesuffix("_energy"): by_hertz(2 / self._sfreq * sum_F)
            for name, sum_F in self._products.items()
            if name != "product"
        }
        step_hz = width * self._sfreq / (2 * len(self._hz_F))
        return dict(hz=[float(self._hz_F[:width].mean()), step_hz], density=density, rows=rows)


def _cosines(x_HxT: np.ndarray) -> np.ndarray:
    """In microvolts, whose squares float32 holds."""
    return dct((1e6 * x_HxT).astype(np.float32), norm="ortho")


def describe(parts: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """A record's `signal`: tables as columns. A channel that was never hidden has no scores."""
    places = {name: place for part in parts for name, place in part["places"].items()}
    channels = _columns([part["channels"] for part in parts])
    channels["right"], channels["front"] = map(list, zip(*places.values(), strict=True))
    rows = sum(part["rows"] for part in parts)
    spectra = dict(zip(("first_hz", "step_hz"), rounded(parts[0]["hz"]), strict=True))
    for name in parts[0]["density"]:
        density_F = np.sum([part["density"][name] for part in parts], axis=0) / rows
        spectra[f"{name}_db"] = (10 * np.log10(1e12 * density_F + 1e-12)).round(1).tolist()
    return dict(channels=channels, bands=_columns([p["bands"] for p in parts]), spectra=spectra)


def _columns(tables: Sequence[Mapping[str, Mapping[str, float]]]) -> dict[str, list[Any]]:
    names = list(dict.fromkeys(name for table in tables for name in table))
    pooled = [metrics.pool(table[name] for table in tables if name in table) for name in names]
    scores = [metrics.scores(sums) if sums["true_energy"] > 0 else {} for sums in pooled]
    columns = {key: rounded(s.get(key) for s in scores) for key in ("nmse", "pcc", "mae_uv")}
    return dict(name=names, **columns)


def rounded(values: Iterable[float | None], digits: int = 4) -> list[Any]:
    """To so many significant digits, which keeps records small."""
    return [None if value is None else float(f"{value:.{digits}g}") for value in values]
