"""Hide good channels of a sample of the recording, rebuild them, and measure the errors.

Every power is a variance within windows, so that no constant offset counts as signal or error.
"""

from typing import NamedTuple

import numpy as np

from eegsr_jax import geometry
from eegsr_jax.repair.estimator import Estimator, smooth_spline
from eegsr_jax.repair.sources import finite_mean
from eegsr_jax.repair.stream import folds

LEVEL = 0.9
_INSTANTS = 8192
# A rough model of the field on the unit sphere, which says how hard a place is to reach.
_CORRELATION_LENGTH, _OWN_NOISE = 1.5, 0.03


class Evidence(NamedTuple):
    """In volts squared, for the probes and the targets. What is not known is NaN."""

    direction_Cx3: np.ndarray
    true_C: np.ndarray  # Probes only, as is the next.
    error_C: np.ndarray
    estimate_C: np.ndarray
    smooth_C: np.ndarray  # Of the smooth spline's estimate.
    departure_C: np.ndarray  # Of the difference between the two estimates.
    spread_C: np.ndarray  # The error that the method itself predicts.
    remoteness_C: np.ndarray  # Has no unit.
    reach: float  # LEVEL of the probes' errors lie within so many of their root mean squares.

    @property
    def probe_C(self) -> np.ndarray:
        return (self.true_C > 0) & np.isfinite(self.error_C)


def gather(
    estimator: Estimator,
    x_NxCxT: np.ndarray,
    source_C: np.ndarray,
    target_C: np.ndarray,
    probe_C: np.ndarray,
) -> Evidence:
    """`x_NxCxT` holds usable samples. Probes are sources, and targets are not."""
    count, channels, length = x_NxCxT.shape
    at_S = np.sort(np.random.default_rng(0).permutation(length)[: max(2, _INSTANTS // count)])
    few_NxCxS = x_NxCxT[..., at_S]
    smooth = Estimator(smooth_spline(), estimator.montage, estimator.sfreq)
    direction_Cx3 = geometry.unit_sphere(estimator.montage.xyz_Cx3)
    found = {name: np.full(channels, np.nan) for name in Evidence._fields[1:-1]}
    scaled_errors = []
    groups = [np.flatnonzero(target_C), *folds(estimator.montage, probe_C & estimator.readable_C)]
    # A probe that the fit does not read is hidden already.
    groups[0] = np.append(groups[0], np.flatnonzero(probe_C & ~estimator.readable_C))
    for hidden in filter(len, groups):
        visible_C = source_C & estimator.readable_C & ~np.isin(np.arange(channels), hidden)
        if not visible_C.any():
            continue
        arguments = np.broadcast_to(visible_C, (count, channels)), np.arange(count)
        at = slice(None) if estimator.is_instant else at_S
        result = estimator(few_NxCxS if estimator.is_instant else x_NxCxT, *arguments)
        y_NxHxS, true_NxHxS = result.mean_NxCxT[:, hidden][..., at], few_NxCxS[:, hidden]
        smooth_NxHxS = smooth(few_NxCxS, *arguments).mean_NxCxT[:, hidden]
        true_NxHxS[~source_C[None, hidden, None] | np.isnan(y_NxHxS)] = np.nan
        error_NxHxS = y_NxHxS - true_NxHxS
        found["true_C"][hidden] = _power(true_NxHxS)
        found["error_C"][hidden] = _power(error_NxHxS)
        found["estimate_C"][hidden] = _power(y_NxHxS)
        found["smooth_C"][hidden] = _power(smooth_NxHxS)
        found["departure_C"][hidden] = _power(y_NxHxS - smooth_NxHxS)
        found["remoteness_C"][hidden] = _remoteness(direction_Cx3, visible_C, hidden)
        scale_NxHxS = np.sqrt(found["error_C"][hidden, None])
        if result.spread_NxCxT is not None:
            spread_NxHxS = result.spread_NxCxT[:, hidden][..., at].astype(np.float64)
            found["spread_C"][hidden] = np.mean(spread_NxHxS**2, axis=(0, 2))
            scale_NxHxS = scale_NxHxS * _ratio(spread_NxHxS, found["spread_C"][hidden, None] ** 0.5)
        scaled_errors.append(_ratio(error_NxHxS - finite_mean(error_NxHxS), scale_NxHxS).ravel())
    scaled_Z = np.abs(np.concatenate([[], *scaled_errors]))
    scaled_Z = scaled_Z[np.isfinite(scaled_Z)]
    reach = float(np.quantile(scaled_Z, LEVEL)) if len(scaled_Z) else np.nan
    return Evidence(direction_Cx3, **found, reach=reach)


def _power(x_NxHxS: np.ndarray) -> np.ndarray:
    centred_NxHxS = x_NxHxS - finite_mean(x_NxHxS)
    return _ratio(np.nansum(centred_NxHxS**2, axis=(0, 2)), np.isfinite(x_NxHxS).sum(axis=(0, 2)))


def _ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    return above / np.where(below > 0, below, np.nan)


def _remoteness(direction_Cx3: np.ndarray, visible_C: np.ndarray, hidden: np.ndarray) -> np.ndarray:
    """The variance that ordinary kriging leaves at the hidden places."""
    seen_Vx3 = direction_Cx3[visible_C]

    def covariance(at_Ax3: np.ndarray) -> np.ndarray:
        scaled_AxV = 3**0.5 * geometry.distances(at_Ax3, seen_Vx3) / _CORRELATION_LENGTH
        return (1 + scaled_AxV) * np.exp(-scaled_AxV)  # Matern 3/2.

    system = np.ones((len(seen_Vx3) + 1,) * 2)
    system[:-1, :-1] = covariance(seen_Vx3) + _OWN_NOISE * np.eye(len(seen_Vx3))
    system[-1, -1] = 0.0
    reach = np.column_stack([covariance(direction_Cx3[hidden]), np.ones(len(hidden))])
    return 1 + _OWN_NOISE - np.sum(reach * np.linalg.solve(system, reach.T).T, axis=1)
