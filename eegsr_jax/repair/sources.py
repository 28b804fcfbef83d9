"""The samples that a method may read: centred, and NaN wherever they are not to be trusted."""

from collections.abc import Sequence

import numpy as np

from eegsr_jax.repair.cap import Cap
from eegsr_jax.repair.targets import Targets
from eegsr_jax.repair.timeline import Piece, Timeline

_DEAD_AFTER_S = 1.0
_SAMPLE_VALUES = 1 << 24
_LARGEST_V = 1e12  # Some programs mark a missing sample with the largest number that they have.


def spread_pieces(pieces: Sequence[Piece], channels: int, samples: float) -> list[Piece]:
    """Pieces at even times that hold about so many samples, in bounded memory."""
    length = max(piece.last - piece.first for piece in pieces)
    count = int(np.clip(min(samples, _SAMPLE_VALUES / channels) / length, 1, 128))
    if count >= len(pieces):
        return list(pieces)
    times = (np.arange(count) + 0.5) * pieces[-1].stop / count
    return [pieces[p] for p in np.unique(np.searchsorted([p.stop for p in pieces], times))]


def mirrored(x_ZxT: np.ndarray, length: int) -> np.ndarray:
    """Extended to `length` samples."""
    lacking = length - x_ZxT.shape[-1]
    if lacking <= 0:
        return x_ZxT
    return np.pad(x_ZxT, [(0, 0)] * (x_ZxT.ndim - 1) + [(0, lacking)], "symmetric")


def runs(inside_T: np.ndarray) -> np.ndarray:
    """Rows of (start, stop) for each run of True."""
    return np.flatnonzero(np.diff(inside_T, prepend=False, append=False)).reshape(-1, 2)


def finite_mean(x_ZxT: np.ndarray) -> np.ndarray:
    """Over the last axis, which is kept; 0 where nothing is finite."""
    finite_ZxT = np.isfinite(x_ZxT)
    total_Zx1 = np.sum(x_ZxT, axis=-1, keepdims=True, where=finite_ZxT, dtype=np.float64)
    return total_Zx1 / np.maximum(finite_ZxT.sum(axis=-1, keepdims=True), 1)


class Sources:
    """`level_C` is taken off, so that an amplifier's offsets do not move with the source set."""

    def __init__(
        self, cap: Cap, targets: Targets, timeline: Timeline, sample_NxRxT: np.ndarray
    ) -> None:
        self._cap, self._targets = cap, targets
        self._dead_after = max(8, min(round(_DEAD_AFTER_S * timeline.sfreq), timeline.longest))
        self.level_C = np.zeros(len(cap))
        for channel in range(len(cap.row_R)):
            x_Z = sample_NxRxT[:, channel, :: max(1, sample_NxRxT.shape[-1] // 256)]
            if (finite_Z := np.abs(x_Z) < _LARGEST_V).any():
                self.level_C[channel] = np.median(x_Z[finite_Z])

    def usable(self, x_AxT: np.ndarray, start: int) -> tuple[np.ndarray, np.ndarray]:
        """CxT from all of the input's channels, and which of its samples were missing or dead.

        Channels that are no source are zero.
        """
        length = x_AxT.shape[1]
        x_CxT = np.zeros((len(self._cap), length))
        for channel, row in enumerate(self._cap.row_R):
            if self._targets.source_C[channel]:
                np.subtract(x_AxT[row], self.level_C[channel], out=x_CxT[channel])
        lost_CxT = np.zeros(x_CxT.shape, bool)
        with np.errstate(over="ignore", invalid="ignore"):
            suspect_C = ~(np.einsum("ct,ct->c", x_CxT, x_CxT) < _LARGEST_V**2)
        lost_CxT[suspect_C] = ~(np.abs(x_CxT[suspect_C]) < _LARGEST_V)
        suspect_C |= self._mark_dead(x_CxT, lost_CxT)
        x_CxT[suspect_C] = np.where(lost_CxT[suspect_C], np.nan, x_CxT[suspect_C])
        for channel in self._targets.spans:
            inside_T = self._targets.in_span(channel, start, start + length)
            x_CxT[channel, inside_T], lost_CxT[channel, inside_T] = np.nan, False
        return x_CxT, lost_CxT

    def _mark_dead(self, x_CxT: np.ndarray, lost_CxT: np.ndarray) -> np.ndarray:
        """Mark where a source holds one value while most others move. Returns which do."""
        live_C = self._targets.source_C.copy()
        if self._cap.reference is not None:
            live_C[self._cap.reference] = False
        step = self._dead_after // 4
        same_CxS = x_CxT[:, step::step] == x_CxT[:, :-step:step]
        held_CxS = same_CxS[:, :-2] & same_CxS[:, 1:-1] & same_CxS[:, 2:]
        suspect_C = live_C & held_CxS.any(axis=1)
        dead_SxT = np.zeros((suspect_C.sum(), x_CxT.shape[1]), bool)
        for dead_T, x_T in zip(dead_SxT, x_CxT[suspect_C], strict=True):
            run_Kx2 = runs(x_T[1:] == x_T[:-1])
            for first, last in run_Kx2[np.diff(run_Kx2)[:, 0] + 1 >= self._dead_after]:
                dead_T[first : last + 1] = True
        lost_CxT[suspect_C] |= dead_SxT & (2 * dead_SxT.sum(axis=0) <= live_C.sum())
        return suspect_C
