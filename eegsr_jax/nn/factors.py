"""Cholesky factors of many matrices. None of this can be differentiated in reverse.

jaxlib 0.10 splits a batch of LAPACK calls over XLA's threads, and blocks one of them until all are
done. With as many such calls at once as there are cores, the process hangs. So a CPU takes the
matrices in turn.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax.custom_batching import sequential_vmap

from eegsr_jax.nn import kernels


def cholesky(matrix_FxVxV: jax.Array) -> jax.Array:
    return _each(jnp.linalg.cholesky)(matrix_FxVxV)


def inverse_cholesky(matrix_FxVxV: jax.Array) -> jax.Array:
    """Reads only the lower triangles."""

    def of_one(matrix_VxV: jax.Array) -> jax.Array:
        lower_VxV = jax.lax.linalg.cholesky(matrix_VxV, symmetrize_input=False)
        eye_VxV = jnp.eye(len(lower_VxV), dtype=lower_VxV.dtype)
        return jax.lax.linalg.triangular_solve(lower_VxV, eye_VxV, left_side=True, lower=True)

    return _each(of_one)(matrix_FxVxV)


def _each(function: Callable[[jax.Array], jax.Array]) -> Callable[[jax.Array], jax.Array]:
    return jax.vmap(sequential_vmap(function) if kernels.chosen().factors_in_turn else function)
