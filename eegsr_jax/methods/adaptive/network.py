"""The network that chooses each band's linear filter from the visible channels' covariance.

A band's covariance is a weighted sum of N parts: D topographies, K kernels and one noise per
source channel. The network infers the weights, or powers.
"""

from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from eegsr_jax.core import Array
from eegsr_jax.methods.adaptive import kriging
from eegsr_jax.methods.adaptive.bands import KINDS
from eegsr_jax.methods.adaptive.scalp import KERNELS, Fields, Scalp

_LOG_POWER_RANGE = (-14.0, 9.0)
# Shares of the mean power and of the kernels' that outweigh float32 rounding.
_NOISE_FLOOR, _KERNEL_FLOOR = 1e-5, 3e-6


class Evidence(NamedTuple):
    """All that the network is told about one piece."""

    products_FxVxV: Array  # Sums of outer products, in any reference and unit.
    count_F: Array  # How many terms each sum has; a band with none is ignored.
    kind_F: Array
    direction_Cx3: Array
    index_V: Array  # The sources' rows among the C channels.
    shown_V: Array  # 1 or 0.


class Filter(NamedTuple):
    weights_FxCxV: Array
    log_error_FxC: Array  # Of the variance per coefficient that a rebuilt channel will be off by.
    surprise_FxVxV: Array  # Gives each source's error when it is hidden and rebuilt.
    prior_FxCxV: Array  # The model's covariance, without noise and in its own unit.
    noise_FxV: Array  # In that unit.
    noise_F: Array  # A typical channel's.


class _Parts(NamedTuple):
    """The fields against the visible average, and their values at the sources."""

    topography_CxD: Array
    kernel_KxCxV: Array
    topography_VxD: Array
    kernel_KxVxV: Array
    shown_V: Array

    @classmethod
    def of(cls, fields: Fields, index_V: Array, shown_V: Array) -> "_Parts":
        mean_D = shown_V @ fields.topography_CxD[index_V] / jnp.sum(shown_V)
        topography_CxD = fields.topography_CxD - mean_D
        kernel_KxCxV = kriging.centred(fields.kernel_KxCxV, index_V, shown_V)
        topography_VxD, kernel_KxVxV = (
            part * shown_V[:, None] for part in (topography_CxD[index_V], kernel_KxCxV[:, index_V])
        )
        return cls(topography_CxD, kernel_KxCxV, topography_VxD, kernel_KxVxV, shown_V)

    @property
    def group_3xN(self) -> Array:
        """Takes the means over the topographies, the kernels and the visible channels' noises."""
        sizes = [self.topography_CxD.shape[1], KERNELS, len(self.shown_V)]
        member_3xN = np.repeat(np.eye(3, dtype=np.float32), sizes, axis=1)
        member_3xN = member_3xN * jnp.pad(self.shown_V, (sum(sizes[:2]), 0), constant_values=1)
        return member_3xN / jnp.sum(member_3xN, axis=1, keepdims=True)

    def powers(self, log_power_FxN: Array) -> list[Array]:
        """Those of the topographies, the kernels and the noises."""
        count = self.topography_CxD.shape[1]
        return jnp.split(jnp.exp(log_power_FxN), [count, count + KERNELS], axis=1)

    def cross(self, log_power_FxN: Array) -> Array:
        """FxCxV, without noise."""
        return self._smooth(log_power_FxN, self.topography_CxD, self.kernel_KxCxV)

    def covariance(self, log_power_FxN: Array) -> Array:
        """FxVxV."""
        _, kernel_FxK, noise_FxV = self.powers(log_power_FxN)
        smooth_FxVxV = self._smooth(log_power_FxN, self.topography_VxD, self.kernel_KxVxV)
        total_F = jnp.sum(kriging.diagonal(smooth_FxVxV), axis=1) / jnp.sum(self.shown_V)
        floor_F = jax.lax.stop_gradient(_NOISE_FLOOR * total_F + _KERNEL_FLOOR * kernel_FxK.sum(1))
        return smooth_FxVxV + (noise_FxV + floor_F[:, None])[:, None] * jnp.diag(self.shown_V)

    def overlaps(self, matrix_FxVxV: Array) -> Array:
        """FxN traces of the matrix times each part."""
        topography_FxD = jnp.sum(matrix_FxVxV @ self.topography_VxD * self.topography_VxD, axis=1)
        kernel_FxK = jnp.einsum("fuv,kuv->fk", matrix_FxVxV, self.kernel_KxVxV)
        both = [topography_FxD, kernel_FxK, kriging.diagonal(matrix_FxVxV)]
        return jnp.maximum(jnp.concatenate(both, axis=1), 0)

    def _smooth(self, log_power_FxN: Array, topography_AxD: Array, kernel_KxAxV: Array) -> Array:
        topography_FxD, kernel_FxK, _ = self.powers(log_power_FxN)
        outer_FxAxV = topography_AxD * topography_FxD[:, None] @ self.topography_VxD.T
        return outer_FxAxV + jnp.einsum("fk,kav->fav", kernel_FxK, kernel_KxAxV)


class Update(nn.Module):
    """One step in the log powers: sparse Bayesian learning's, with a learned correction."""

    corrected: bool
    own_noise: bool

    @nn.compact
    def __call__(
        self, carry: tuple[Array, Array], parts: _Parts, sample_FxVxV: Array, band_F: Array
    ) -> tuple[tuple[Array, Array], None]:
        (state_FxNxH, log_power_FxN), group_3xN = carry, parts.group_3xN
        precision_FxVxV, _ = kriging.solve(parts.covariance(log_power_FxN), parts.shown_V)
        expected_FxN = parts.overlaps(precision_FxVxV) + 1e-6
        found_FxN = parts.overlaps(precision_FxVxV @ sample_FxVxV @ precision_FxVxV)
        # For a noise, this is its channel's error when hidden, against the predicted error.
        ratio_FxN = jnp.log(found_FxN / expected_FxN + 1e-4)
        level_Fx1 = ratio_FxN @ group_3xN[2][:, None]
        excess_FxN = ratio_FxN - level_Fx1
        step_FxN = self.param("gain", nn.initializers.constant(0.7), ()) * excess_FxN
        if self.corrected:
            share_FxN = jnp.log(expected_FxN) + log_power_FxN
            facts = excess_FxN, level_Fx1, 0.5 * share_FxN + 1, 0.3 * log_power_FxN + 1
            state_FxNxH = self._listen(state_FxNxH, _side_by_side(*facts), band_F, group_3xN)
            step_FxN += nn.Dense(1, kernel_init=nn.initializers.zeros)(state_FxNxH)[..., 0]
        if not self.own_noise:
            sources = len(parts.shown_V)
            step_FxN = step_FxN.at[:, -sources:].set(step_FxN @ group_3xN[2][:, None])
        log_power_FxN = jnp.clip(log_power_FxN + level_Fx1 + step_FxN, *_LOG_POWER_RANGE)
        return (state_FxNxH, log_power_FxN), None

    def _listen(
        self, state_FxNxH: Array, facts_FxNx4: Array, band_F: Array, group_3xN: Array
    ) -> Array:
        """Each part of each band has a state, which hears from other bands and other parts."""
        width = state_FxNxH.shape[-1]
        own_FxNxH = nn.relu(nn.Dense(width)(state_FxNxH) + nn.Dense(width)(facts_FxNx4))
        bands_NxH = nn.Dense(width)(jnp.einsum("f,fnh->nh", band_F, own_FxNxH))
        parts_FxH = nn.Dense(width)((group_3xN @ own_FxNxH).reshape(len(band_F), -1))
        return nn.relu(own_FxNxH + bands_NxH + parts_FxH[:, None])


class AdaptiveFilter(nn.Module):
    topographies: int
    features: int
    freedom: float
    width: int
    updates: int
    corrected: bool = True
    own_noise: bool = True

    @nn.compact
    def __call__(self, evidence: Evidence) -> Filter:
        products_FxVxV, count_F, kind_F, direction_Cx3, index_V, shown_V = evidence
        fields = Scalp(self.topographies, self.features, self.freedom)(direction_Cx3, index_V)
        parts, shown = _Parts.of(fields, index_V, shown_V), jnp.sum(shown_V)
        sample_FxVxV = kriging.centred(products_FxVxV, np.arange(len(shown_V)), shown_V)
        sample_FxVxV *= shown_V[:, None] / jnp.maximum(count_F, 1)[:, None, None]
        power_F = jnp.maximum(jnp.sum(kriging.diagonal(sample_FxVxV), axis=1) / shown, 1e-24)
        sample_FxVxV /= power_F[:, None, None]

        context_FxH = self._context(power_F, count_F, kind_F, shown)
        carry = self._start(fields.feature_CxR[index_V], kind_F, context_FxH)
        if self.updates:
            # A loop compiles sooner than its unrolled steps, and a repair waits for that.
            updates = nn.scan(
                Update,
                variable_axes={"params": 0},
                split_rngs={"params": True},
                in_axes=nn.broadcast,
                length=self.updates,
            )(self.corrected, self.own_noise, name="Updates")
            band_F = (count_F > 0) / jnp.maximum(jnp.sum(count_F > 0), 1)
            carry, _ = updates(carry, parts, sample_FxVxV, band_F)

        _, log_power_FxN = carry
        solved = kriging.solve(parts.covariance(log_power_FxN), shown_V)
        cross_FxCxV = parts.cross(log_power_FxN)
        weights_FxCxV = solved.weights(cross_FxCxV)
        noise_F = jnp.exp(log_power_FxN @ parts.group_3xN[2])
        scale_FxV = jnp.maximum(kriging.diagonal(solved.precision_FxVxV), 1e-12)
        surprise_FxVxV = solved.precision_FxVxV / scale_FxV[..., None]

        # Learning to foresee the error must not bend the filter.
        modelled_FxC = _modelled_error(fields, parts, log_power_FxN, solved, cross_FxCxV, index_V)
        met_FxV = jnp.sum(surprise_FxVxV @ sample_FxVxV * surprise_FxVxV, axis=-1)
        clues = modelled_FxC, noise_F, met_FxV, context_FxH, fields, shown_V
        log_error_FxC = ErrorHead(self.width)(*jax.lax.stop_gradient(clues))
        log_error_FxC += jnp.log(power_F)[:, None]
        topography_FxD, kernel_FxK, noise_FxV = parts.powers(log_power_FxN)
        prior_FxCxV = (
            parts.topography_CxD * topography_FxD[:, None] @ parts.topography_CxD[index_V].T
        )
        prior_FxCxV += jnp.einsum("fk,kcv->fcv", kernel_FxK, fields.kernel_KxCxV)
        return Filter(weights_FxCxV, log_error_FxC, surprise_FxVxV, prior_FxCxV, noise_FxV, noise_F)

    def _context(self, power_F: Array, count_F: Array, kind_F: Array, shown: Array) -> Array:
        """Which band this is, how loud it is, and how much evidence there is."""
        loudness_F = jnp.log(power_F / jnp.max(power_F) + 1e-7)
        amounts = jnp.clip(count_F, 1, 256) / 32, jnp.minimum(shown, 64) / 16
        facts = 0.2 * loudness_F + 1, 0.5 * jnp.log(amounts[0]), jnp.log(amounts[1])
        band_FxH = self.param("bands", nn.initializers.normal(0.3), (KINDS, self.width))[kind_F]
        return band_FxH + nn.Dense(self.width)(_side_by_side(*facts))

    def _start(self, feature_VxR: Array, kind_F: Array, context_FxH: Array) -> tuple[Array, Array]:
        """The states and log powers before any evidence."""
        shared, zeros = self.topographies + KERNELS, nn.initializers.zeros
        place_VxH = nn.Dense(self.width + 1, kernel_init=zeros)(feature_VxR)
        part_NxH = self.param("parts", nn.initializers.normal(0.3), (shared, self.width))
        prior_FxN = self.param("priors", zeros, (KINDS, shared + 1))[kind_F] - 2.5
        return (
            jnp.concatenate([part_NxH, place_VxH[:, 1:]]) + context_FxH[:, None],
            jnp.concatenate([prior_FxN[:, :-1], prior_FxN[:, -1:] + place_VxH[:, 0] - 0.5], axis=1),
        )


class ErrorHead(nn.Module):
    """Corrects the model's own error variance by the errors met on visible channels nearby."""

    width: int

    @nn.compact
    def __call__(
        self,
        modelled_FxC: Array,
        noise_F: Array,
        met_FxV: Array,
        context_FxH: Array,
        fields: Fields,
        shown_V: Array,
    ) -> Array:
        base_FxC = jnp.log(modelled_FxC + noise_F[:, None])
        nearness_3xCxV = -fields.distance_CxV / np.array([0.1, 0.3, 10.0])[:, None, None]
        near_3xCxV = nn.softmax(nearness_3xCxV, where=shown_V > 0)
        met_FxCx3 = jnp.einsum("scv,fv->fcs", near_3xCxV, jnp.log(jnp.maximum(met_FxV, 1e-7)))
        gap_C = jnp.min(fields.distance_CxV, axis=1, where=shown_V > 0, initial=2.0)
        facts = base_FxC, jnp.log(noise_F)[:, None], 4 * gap_C, met_FxCx3[..., 1]
        facts_FxCx4 = _side_by_side(*facts)
        facts_FxCx7 = jnp.concatenate([0.3 * facts_FxCx4, met_FxCx3 - base_FxC[..., None]], -1)
        zeros = nn.initializers.zeros
        place_CxH = nn.Dense(self.width, kernel_init=zeros)(fields.feature_CxR)
        context_Fx1xH = nn.Dense(self.width)(context_FxH)[:, None]
        hidden_FxCxH = nn.relu(nn.Dense(self.width)(facts_FxCx7) + place_CxH + context_Fx1xH)
        both_FxCxH = jnp.concatenate([hidden_FxCxH, facts_FxCx7], axis=-1)
        return base_FxC + nn.Dense(1, kernel_init=zeros)(both_FxCxH)[..., 0]


def _modelled_error(
    fields: Fields,
    parts: _Parts,
    log_power_FxN: Array,
    solved: kriging.Solved,
    cross_FxCxV: Array,
    index_V: Array,
) -> Array:
    """The FxC kriging variance, without the target's own noise."""
    topography_FxD, kernel_FxK, _ = parts.powers(log_power_FxN)
    share_V = parts.shown_V / jnp.sum(parts.shown_V)
    mean_KxC = fields.kernel_KxCxV @ share_V
    own_KxC = fields.kernel_diagonal_KxC - 2 * mean_KxC + (mean_KxC[:, index_V] @ share_V)[:, None]
    prior_FxC = topography_FxD @ parts.topography_CxD.T**2 + kernel_FxK @ own_KxC
    gain_FxCxV = solved.weights(cross_FxCxV) + solved.common_FxV[:, None]
    common_FxV = jnp.einsum("fuv,fv->fu", parts.covariance(log_power_FxN), solved.common_FxV)
    common_Fx1 = jnp.sum(common_FxV * solved.common_FxV, axis=1, keepdims=True)
    return jnp.maximum(prior_FxC - jnp.sum(gain_FxCxV * cross_FxCxV, axis=-1) + common_Fx1, 0)


def _side_by_side(*facts: Array) -> Array:
    return jnp.stack(jnp.broadcast_arrays(*facts), axis=-1)
