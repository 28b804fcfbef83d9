"""The best linear filter for a covariance, when the reference is unknown.

F is the number of bands. The V rows are candidate sources, of which `shown_V` are visible.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

from eegsr_jax.core import Array
from eegsr_jax.nn.factors import inverse_cholesky


class Solved(NamedTuple):
    """The inverse of a covariance to which an infinite common signal has been added."""

    precision_FxVxV: Array  # Blind to anything that all channels share.
    common_FxV: Array  # Estimates that common signal; sums to 1.

    def weights(self, cross_FxCxV: Array) -> Array:
        """Rows sum to 1, so that a change of reference passes through."""
        return cross_FxCxV @ self.precision_FxVxV + self.common_FxV[:, None]


def solve(covariance_FxVxV: Array, shown_V: Array) -> Solved:
    """The covariance must be zero in rows and columns that are not shown."""
    # Any common signal leaves the result alone, and one of average size conditions it best.
    size_Fx1x1 = jnp.mean(diagonal(covariance_FxVxV), axis=1)[:, None, None] / jnp.sum(shown_V)
    common_VxV = jnp.outer(shown_V, shown_V)
    padded_FxVxV = covariance_FxVxV + jax.lax.stop_gradient(size_Fx1x1) * common_VxV
    inverse_FxVxV = _inverse(padded_FxVxV + jnp.diag(1 - shown_V)) * common_VxV
    total_FxV = jnp.sum(inverse_FxVxV, axis=-1)
    common_FxV = total_FxV / jnp.sum(total_FxV, axis=1, keepdims=True)
    return Solved(inverse_FxVxV - total_FxV[:, :, None] * common_FxV[:, None], common_FxV)


def centred(matrix_FxCxV: Array, index_V: Array, shown_V: Array) -> Array:
    """A covariance of all C channels with the V sources, against the visible average."""
    share_V = shown_V / jnp.sum(shown_V)
    matrix_FxCxV = matrix_FxCxV - (share_V @ matrix_FxCxV[:, index_V])[:, None]
    return (matrix_FxCxV - (matrix_FxCxV @ share_V)[..., None]) * shown_V


def diagonal(matrix_FxVxV: Array) -> Array:
    return jnp.sum(matrix_FxVxV * jnp.eye(matrix_FxVxV.shape[-1]), axis=-1)


@jax.custom_vjp
def _inverse(matrix_FxVxV: Array) -> Array:
    root_FxVxV = inverse_cholesky(matrix_FxVxV)
    return root_FxVxV.mT @ root_FxVxV


def _pull_back(inverse_FxVxV: Array, gradient_FxVxV: Array) -> tuple[Array]:
    """Two products, where differentiating the factorisation takes four triangular solves."""
    with jax.default_matmul_precision("highest"):
        return (-inverse_FxVxV @ gradient_FxVxV @ inverse_FxVxV,)


_inverse.defvjp(lambda matrix_FxVxV: (_inverse(matrix_FxVxV),) * 2, _pull_back)
