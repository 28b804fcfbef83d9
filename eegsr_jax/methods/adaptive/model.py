"""From a piece of signal to its filter, and on to the estimate, its spread and draws."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from ml_collections import ConfigDict

from eegsr_jax.core import Array, Key, Observation, Task, Tree
from eegsr_jax.methods.adaptive import kriging, memory, scalp
from eegsr_jax.methods.adaptive.bands import Bands, invert, transform
from eegsr_jax.methods.adaptive.network import AdaptiveFilter, Evidence, Filter
from eegsr_jax.nn.factors import cholesky

FILTER, MEMORY = "adaptive_filter", "adaptive_memory"
# A level so many times the slowest band's coefficients is the amplifier's, not the head's.
_OFFSET_RATIO = 10.0
_ENVELOPE_S = 0.5


def exact(function: Callable[..., Any]) -> Callable[..., Any]:
    """Accelerators multiply in fewer bits by default, which the inverses cannot bear."""
    return jax.default_matmul_precision("highest")(function)


class Piece(NamedTuple):
    """One piece, against the average of its visible channels."""

    x_CxT: Array
    z_CxT: Array  # Its coefficients, without the offsets.
    offset_C: Array
    common_T: Array


@dataclass(frozen=True)
class Model:
    config: ConfigDict
    task: Task

    @property
    def network(self) -> AdaptiveFilter:
        return AdaptiveFilter(**self.config.network)

    @property
    def bands(self) -> Bands:
        return Bands.of(self.task.n_samples, self.task.sfreq, split=self.config.split_bands)

    def piece(self, x_CxT: Array, known_C: Array) -> Piece:
        x_CxT = x_CxT.astype(jnp.float32)
        common_T = known_C / jnp.maximum(jnp.sum(known_C), 1) @ x_CxT
        x_CxT = (x_CxT - common_T) * known_C[:, None]
        level_C = jnp.mean(x_CxT, axis=1)
        x_CxT -= level_C[:, None]
        z_CxT, slow_T, root = transform(x_CxT), self.bands.member_FxT[0], len(common_T) ** 0.5
        allowed_C = _OFFSET_RATIO**2 * z_CxT**2 @ slow_T / max(slow_T.sum(), 1) + 1e-30
        drift_C = level_C / (1 + jnp.minimum((root * level_C) ** 2 / allowed_C, 1e9) ** 2)
        return Piece(x_CxT, z_CxT.at[:, 0].set(root * drift_C), level_C - drift_C, common_T)

    def common_coefficients(self, piece: Piece) -> Array:
        return transform(piece.common_T - jnp.mean(piece.common_T))

    def evidence(self, piece: Piece, visible_C: Array, xyz_Cx3: Array) -> Evidence:
        bands = self.bands
        return Evidence(
            bands.products(piece.z_CxT),
            bands.member_FxT.sum(axis=1),
            bands.kind_F,
            scalp.directions(xyz_Cx3),
            np.arange(len(visible_C)),
            visible_C.astype(jnp.float32),
        )

    def analyse(self, params: Tree, observation: Observation) -> tuple[Piece, Evidence, Filter]:
        """`observation` is one piece's, without the batch axis."""
        x_CxT, visible_C, xyz_Cx3 = observation
        piece = self.piece(x_CxT, visible_C)
        evidence = self.evidence(piece, visible_C, xyz_Cx3)
        chosen: Filter = self.network.apply(params[FILTER], evidence)  # type: ignore[assignment]
        return piece, evidence, self._with_memory(params.get(MEMORY), evidence, chosen)

    def mean(self, params: Tree, observation: Observation) -> Array:
        return self._estimate(*self.analyse(params, observation))

    def spread(self, params: Tree, observation: Observation) -> Array:
        """The foreseen error's size, which swells where the visible channels do."""
        piece, _, chosen = self.analyse(params, observation)
        variance_C = jnp.mean(self._error_spectrum(chosen), axis=1)
        power_T = jnp.sum(piece.x_CxT**2, axis=0)
        half = min(round(_ENVELOPE_S * self.task.sfreq / 2), len(power_T) - 1)
        total_T = jnp.cumsum(jnp.pad(power_T, (half + 1, half), mode="symmetric"))
        local_T = jnp.maximum(total_T[2 * half + 1 :] - total_T[: len(power_T)], 0) + 1e-30
        envelope_T = 0.5 + 0.5 * local_T / jnp.mean(local_T)
        return self.config.spread_factor * jnp.sqrt(variance_C[:, None] * envelope_T)

    def draw(self, params: Tree, observation: Observation, key: Key) -> Array:
        """The mean, plus the part of a random field that the filter cannot rebuild."""
        piece, evidence, chosen = self.analyse(params, observation)
        bands, eye_CxC = self.bands, jnp.eye(len(evidence.shown_V))
        noise_FxC = jnp.where(evidence.shown_V > 0, chosen.noise_FxV, chosen.noise_F[:, None])
        # Keeps the factorisation clear of rounding.
        noise_FxC += 1e-4 * kriging.diagonal(chosen.prior_FxCxV)
        root_FxCxC = cholesky(chosen.prior_FxCxV + noise_FxC[:, None] * eye_CxC)
        missed_FxCxC = root_FxCxC - chosen.weights_FxCxV @ root_FxCxC
        missed_FxCxC /= jnp.linalg.norm(missed_FxCxC, axis=-1, keepdims=True) + 1e-20
        # Within a band, the error has the spectrum of the visible channels' own.
        met_CxT = bands.apply(chosen.surprise_FxVxV, piece.z_CxT) ** 2
        shape_T = jnp.sum(bands.normalised(met_CxT), axis=0)
        size_CxT = jnp.sqrt(self._error_spectrum(chosen) * bands.normalised(shape_T))
        error_CxT = size_CxT * bands.apply(missed_FxCxC, jax.random.normal(key, met_CxT.shape))
        return self._estimate(piece, evidence, chosen) + invert(error_CxT)

    def _estimate(self, piece: Piece, evidence: Evidence, chosen: Filter) -> Array:
        y_CxT = invert(self.bands.apply(chosen.weights_FxCxV, piece.z_CxT))
        return y_CxT + piece.common_T + (_fixed_weights(evidence) @ piece.offset_C)[:, None]

    def _error_spectrum(self, chosen: Filter) -> Array:
        """CxT variances of the coefficients."""
        return self.bands.expanded(jnp.exp(chosen.log_error_FxC).T)

    def _with_memory(self, stored: Tree, evidence: Evidence, own: Filter) -> Filter:
        """The memory serves the channels and the bands that it was made of, in any order."""
        codes_C = memory.name_codes(self.task.montage.names)
        if not stored or stored["typical_KxFxCxC"].shape[1:3] != (len(own.noise_F), len(codes_C)):
            return own
        same_CxC = codes_C[:, None] == stored["codes_C"]
        row_C = jnp.argmax(same_CxC, axis=1)
        typical_KxFxCxC = stored["typical_KxFxCxC"][:, :, row_C][:, :, :, row_C]
        likeness_KxF = memory.likeness(typical_KxFxCxC, evidence)
        weights_FxCxV = memory.recall(typical_KxFxCxC, likeness_KxF, stored["trust"], evidence, own)
        suits = jnp.all(jnp.any(same_CxC, axis=1)) & jnp.all(stored["kind_F"] == evidence.kind_F)
        return own._replace(weights_FxCxV=jnp.where(suits, weights_FxCxV, own.weights_FxCxV))


def _fixed_weights(evidence: Evidence) -> Array:
    """CxV weights that follow from positions alone, so offsets make no steps between pieces."""
    direction_Cx3, shown_C = evidence.direction_Cx3, evidence.shown_V
    kernel_1xCxC = scalp.matern(scalp.chords(direction_Cx3, direction_Cx3) / 0.6)[None] * shown_C
    model_1xCxC = (kernel_1xCxC + 0.1 * jnp.eye(len(shown_C))) * shown_C[:, None]
    return kriging.solve(model_1xCxC, shown_C).weights(kernel_1xCxC)[0]
