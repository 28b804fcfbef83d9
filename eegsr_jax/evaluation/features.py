"""How well rebuilt windows keep band power, connectivity, and the spread of learned features."""

from collections.abc import Iterable

import numpy as np

from eegsr_jax.evaluation import spectra

# A window: true and rebuilt signals, CxT, and which channels are good and which hidden.
Pair = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]


def spectral_sums(pairs: Iterable[Pair], hz_F: np.ndarray, sfreq: float) -> dict[str, list[float]]:
    """One person's summed errors per band, each followed by the number of terms in each sum.

    Band power is compared per window and hidden channel, in dB. Magnitude-squared coherence is
    taken over all the windows; a pair of channels counts as often as one of the two was hidden.
    """
    bins = list(spectra.band_bins(hz_F).values())
    power_B, rows = np.zeros(len(bins)), 0
    cross_2xBxCxC, own_2xBxCxC, weight_CxC = np.zeros(()), np.zeros(()), np.zeros(())
    for true_CxT, rebuilt_CxT, valid_C, hidden_C in pairs:
        both = [spectra.segment_spectra(x_CxT, sfreq) for x_CxT in (true_CxT, rebuilt_CxT)]
        true_HxB, rebuilt_HxB = (
            spectra.density(z_CxSxF[hidden_C]) @ np.transpose(bins) for z_CxSxF in both
        )
        power_B += np.abs(10 * np.log10(rebuilt_HxB / true_HxB)).sum(axis=0)
        rows += len(true_HxB)
        new_2xBxCxC = np.array([[_cross(z[..., inside_F]) for inside_F in bins] for z in both])
        good_CxC = np.outer(valid_C, valid_C)
        cross_2xBxCxC = cross_2xBxCxC + good_CxC * new_2xBxCxC
        own_2xBxCxC = own_2xBxCxC + good_CxC * np.einsum("...cc->...c", new_2xBxCxC).real[..., None]
        weight_CxC = weight_CxC + np.triu(good_CxC & (hidden_C[:, None] | hidden_C), 1)
    whole_2xBxCxC = own_2xBxCxC * own_2xBxCxC.swapaxes(-1, -2)
    true_BxCxC, rebuilt_BxCxC = np.abs(cross_2xBxCxC) ** 2 / np.maximum(whole_2xBxCxC, 1e-200)
    coherence_B = np.sum(weight_CxC * np.abs(rebuilt_BxCxC - true_BxCxC), axis=(1, 2))
    return dict(
        band_power_error_db=[*power_B.tolist(), rows],
        coherence_error=[*coherence_B.tolist(), float(weight_CxC.sum())],
    )


def _cross(z_CxSxF: np.ndarray) -> np.ndarray:
    z_CxZ = z_CxSxF.reshape(len(z_CxSxF), -1)
    return z_CxZ @ z_CxZ.conj().T


def frechet_distance(a_NxD: np.ndarray, b_MxD: np.ndarray) -> float:
    """The squared distance between Gaussians fitted to two sets of rows (Heusel et al., 2017)."""
    a_NxD, b_MxD = np.asarray(a_NxD, np.float64), np.asarray(b_MxD, np.float64)
    a_DxD, b_DxD = np.cov(a_NxD, rowvar=False), np.cov(b_MxD, rowvar=False)
    value_D, vector_DxD = np.linalg.eigh(a_DxD)
    root_DxD = vector_DxD * np.sqrt(value_D.clip(0))
    shared = np.sqrt(np.linalg.eigvalsh(root_DxD.T @ b_DxD @ root_DxD).clip(0)).sum()
    shift = np.sum((a_NxD.mean(axis=0) - b_MxD.mean(axis=0)) ** 2)
    return max(float(shift + np.trace(a_DxD + b_DxD) - 2 * shared), 0.0)
