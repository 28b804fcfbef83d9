"""A piece's cosine transform, and the frequency bands that each get their own filter."""

from dataclasses import dataclass
from itertools import pairwise

import jax.numpy as jnp
import numpy as np

from eegsr_jax.core import Array

# Where each range starts, in Hz, and its band. Both mains frequencies share band 7.
_START_HZ = np.array([0, 0.5, 1.5, 4, 8, 14, 30, 49, 51, 59, 61, 80])
_BAND = np.array([0, 1, 2, 3, 4, 5, 6, 7, 6, 7, 6, 8])
# The network knows so many kinds of band; from 80 Hz up it sees more of band 6.
KINDS = 8
_KIND = np.array([0, 1, 2, 3, 4, 5, 6, 7, 6])


def transform(x_CxT: Array) -> Array:
    """The orthonormal DCT-II. Unlike an FFT it sees no jump between the ends of a piece."""
    length = x_CxT.shape[-1]
    spectrum = jnp.fft.rfft(jnp.concatenate([x_CxT[..., ::2], x_CxT[..., 1::2][..., ::-1]], -1))
    turned = spectrum * _twiddle(length)
    return jnp.concatenate([turned.real, -turned.imag[..., (length - 1) // 2 : 0 : -1]], -1)


def invert(z_CxT: Array) -> Array:
    length = z_CxT.shape[-1]
    half = length // 2
    mirrored = jnp.concatenate([0 * z_CxT[..., :1], z_CxT[..., : length - half - 1 : -1]], -1)
    x_CxT = jnp.fft.irfft((z_CxT[..., : half + 1] - 1j * mirrored) / _twiddle(length), length)
    time_T = np.arange(length)
    return x_CxT[..., np.where(time_T % 2, length - 1 - time_T // 2, time_T // 2)]


def _twiddle(length: int) -> np.ndarray:
    """Makhoul's (1980) factors, which get the DCT from one real FFT of the same length."""
    index = np.arange(length // 2 + 1)
    norm = np.sqrt(np.where(index, 2, 1) / length)
    return (norm * np.exp(-0.5j * np.pi * index / length)).astype(np.complex64)


@dataclass(frozen=True, eq=False)
class Bands:
    """The F bands that a piece reaches. Coefficient 0, the level, counts as the slowest's."""

    band_T: np.ndarray
    kind_F: np.ndarray
    hz_T: np.ndarray

    @classmethod
    def of(cls, length: int, sfreq: float, *, split: bool = True) -> "Bands":
        hz_T = np.arange(length) * sfreq / (2 * length)
        band_T = _BAND[np.digitize(hz_T, _START_HZ) - 1] * split
        band_T[0] = band_T[min(1, length - 1)]
        present_F, band_T = np.unique(band_T, return_inverse=True)
        return cls(band_T, _KIND[present_F], hz_T)

    @property
    def member_FxT(self) -> np.ndarray:
        """1 for a band's coefficients, without the level."""
        return self._one_hot_TxF.T * (self.hz_T > 0)

    def products(self, z_CxT: Array) -> Array:
        """FxCxC sums of outer products, without the level."""
        sums = [jnp.zeros((len(z_CxT),) * 2)] * len(self.kind_F)
        for band, start, stop in self._runs():
            part_CxT = z_CxT[:, max(start, 1) : stop]
            sums[band] = sums[band] + part_CxT @ part_CxT.T
        return jnp.stack(sums)

    def apply(self, weights_FxCxV: Array, z_VxT: Array) -> Array:
        runs = [weights_FxCxV[band] @ z_VxT[:, start:stop] for band, start, stop in self._runs()]
        return jnp.concatenate(runs, axis=1)

    def normalised(self, power_T: Array) -> Array:
        """Scaled along the last axis to a mean of 1 within each band."""
        mean_F = power_T @ (self._one_hot_TxF / self._one_hot_TxF.sum(axis=0))
        return power_T / (self.expanded(mean_F) + 1e-30)

    def expanded(self, value_F: Array) -> Array:
        """Each coefficient gets its band's value. On CPU a product is faster than indexing."""
        return value_F @ self._one_hot_TxF.T

    @property
    def _one_hot_TxF(self) -> np.ndarray:
        return np.eye(len(self.kind_F), dtype=np.float32)[self.band_T]

    def _runs(self) -> list[tuple[int, int, int]]:
        edges = [0, *(np.flatnonzero(np.diff(self.band_T)) + 1).tolist(), len(self.band_T)]
        return [(int(self.band_T[start]), start, stop) for start, stop in pairwise(edges)]
