"""What a scalp field can be made of, as functions of position, so that any cap works."""

from typing import NamedTuple

import flax.linen as nn
import jax.numpy as jnp
import numpy as np

from eegsr_jax.core import Array

# Four Matérn kernels of order 3/2 and a rough one of order 1/2, in head radii.
_LENGTHS = (0.12, 0.25, 0.6, 1.5, 1.0)
KERNELS = len(_LENGTHS)
_BASIS_LENGTH = 0.35
_TYPICAL_CENTRE_M, _TYPICAL_RADIUS_M = np.array([0.0, 0.015, 0.044], np.float32), 0.095


class Fields(NamedTuple):
    """D topographies and K kernels at a cap's electrodes, and R smooth features of position."""

    topography_CxD: Array
    kernel_KxCxV: Array
    kernel_diagonal_KxC: Array
    feature_CxR: Array
    distance_CxV: Array


def directions(xyz_Cx3: Array) -> Array:
    """Unit vectors from the centre of a fitted sphere.

    A typical head settles what the positions leave open, as a headband's do.
    """
    offset_Cx3 = (xyz_Cx3 - _TYPICAL_CENTRE_M) / _TYPICAL_RADIUS_M
    design_Cx4 = jnp.concatenate([2 * offset_Cx3, jnp.ones_like(offset_Cx3[:, :1])], axis=1)
    gram_4x4 = design_Cx4.T @ design_Cx4 + 0.3 * jnp.eye(4)
    shift_4 = jnp.linalg.solve(gram_4x4, design_Cx4.T @ (jnp.sum(offset_Cx3**2, axis=1) - 1))
    return unit(offset_Cx3 - shift_4[:3])


def unit(vector_Nx3: Array) -> Array:
    return vector_Nx3 / jnp.sqrt(jnp.sum(vector_Nx3**2, axis=-1, keepdims=True) + 1e-12)


def chords(from_Ax3: Array, to_Bx3: Array) -> Array:
    return jnp.sqrt(sum((from_Ax3[:, None, k] - to_Bx3[None, :, k]) ** 2 for k in range(3)))


def matern(distance: Array) -> Array:
    return (1 + distance) * jnp.exp(-distance)


def spiral(count: int, lowest: Array) -> Array:
    """Evenly spread unit vectors from the vertex down to the height `lowest`."""
    height = 1 - (np.arange(count) + 0.5) / count * (1 - lowest)
    angle, radius = np.arange(count) * np.pi * (3 - np.sqrt(5)), (1 - height**2) ** 0.5
    return np.array([0, 0, 1]) * height[:, None] + radius[:, None] * np.stack(
        [np.cos(angle), np.sin(angle), 0 * angle], axis=1
    )


def dipole_fields(direction_Cx3: Array, place_Dx3: Array, moment_Dx3: Array) -> Array:
    """CxD potentials of dipoles in a uniform medium, scaled to peak near 1."""
    depth_D = 1 - jnp.linalg.norm(place_Dx3, axis=1)
    along_CxD = direction_Cx3 @ moment_Dx3.T - jnp.sum(place_Dx3 * moment_Dx3, axis=1)
    squared_CxD = 1 + jnp.sum(place_Dx3**2, axis=1) - 2 * direction_Cx3 @ place_Dx3.T
    return along_CxD * depth_D**2 / (squared_CxD * jnp.sqrt(squared_CxD))


class Scalp(nn.Module):
    """Each topography is a movable dipole plus a learned smooth correction."""

    topographies: int
    features: int
    freedom: float  # Scales all that is learned as a free function of position.

    @nn.compact
    def __call__(self, direction_Cx3: Array, index_V: Array) -> Fields:
        count, zeros, rng = self.topographies, nn.initializers.zeros, np.random.default_rng(0)
        feature_CxR = self.freedom * _features(direction_Cx3, self.features)
        # The factors 5 and 0.3 set how fast one learning rate moves each kind of parameter.
        place_Dx3 = self._starting_at(
            "places", 5 * spiral(count, -0.45) * rng.uniform(0.6, 1.3, (count, 1))
        )
        moment_Dx3 = self._starting_at(
            "moments", spiral(count, -0.45) + rng.normal(0, 0.6, (count, 3))
        )
        reach_Dx1 = jnp.linalg.norm(place_Dx3, axis=1, keepdims=True)
        place_Dx3 = place_Dx3 / reach_Dx1 * 0.9 * jnp.tanh(reach_Dx1 / 5)
        topography_CxD = dipole_fields(direction_Cx3, place_Dx3, moment_Dx3)
        topography_CxD += 0.3 * feature_CxR @ self.param("shapes", zeros, (self.features, count))

        distance_CxV = chords(direction_Cx3, direction_Cx3[index_V])
        length_K = jnp.exp(self._starting_at("lengths", np.log(_LENGTHS)))
        scaled_KxCxV = distance_CxV / length_K[:, None, None]
        is_smooth_K = np.arange(KERNELS) < KERNELS - 1
        kernel_KxCxV = (1 + is_smooth_K[:, None, None] * scaled_KxCxV) * jnp.exp(-scaled_KxCxV)
        # The two narrow kernels are stronger in some places, such as over muscles.
        gain_2xC = jnp.exp(0.3 * feature_CxR @ self.param("gains", zeros, (self.features, 2))).T
        gain_KxC = jnp.concatenate([gain_2xC, jnp.ones((KERNELS - 2, len(direction_Cx3)))])
        kernel_KxCxV *= gain_KxC[:, :, None] * gain_KxC[:, None, index_V]
        return Fields(topography_CxD, kernel_KxCxV, gain_KxC**2, feature_CxR, distance_CxV)

    def _starting_at(self, name: str, value: np.ndarray) -> Array:
        return self.param(name, lambda key: jnp.asarray(value, jnp.float32))


def _features(direction_Cx3: Array, count: int) -> Array:
    """Bumps around fixed centres, whitened so that small weights give a smooth function."""
    centre_Rx3 = spiral(count, -0.6)
    scaled_RxR = np.linalg.norm(centre_Rx3[:, None] - centre_Rx3, axis=-1) / _BASIS_LENGTH
    value_R, vector_RxR = np.linalg.eigh((1 + scaled_RxR) * np.exp(-scaled_RxR))
    # The symmetric root is unique, whereas the eigenvectors' signs differ between machines.
    whiten_RxR = (vector_RxR / np.sqrt(value_R)) @ vector_RxR.T
    return matern(chords(direction_Cx3, centre_Rx3) / _BASIS_LENGTH) @ whiten_RxR
