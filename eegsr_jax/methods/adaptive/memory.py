"""Typical covariances of the training cap, recalled by their likeness on the visible channels.

They hold what no function of position can: how this cap sits on these people.
"""

import zlib
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np

from eegsr_jax.core import Array, Tree
from eegsr_jax.methods.adaptive import kriging
from eegsr_jax.methods.adaptive.network import Evidence, Filter
from eegsr_jax.nn.factors import cholesky

_SHRINKAGE = 0.005
_CLUSTERING_ROUNDS = 4


def name_codes(names: Sequence[str]) -> np.ndarray:
    """Channel names as numbers, which a tree of arrays can hold."""
    return np.array([zlib.crc32(name.encode()) for name in names], np.uint32)


def cluster(products_NxFxCxC: np.ndarray, size: int) -> np.ndarray:
    """KxFxCxC covariances of unit power, of groups of windows that are alike.

    Neighbouring windows start together, since they are mostly one person's.
    """
    count, _, channels, _ = products_NxFxCxC.shape
    group_N = np.arange(count) * size // count
    flat_NxFxZ = products_NxFxCxC.reshape(count, -1, channels**2)
    for _ in range(_CLUSTERING_ROUNDS):
        sums = [products_NxFxCxC[group_N == group].sum(axis=0) for group in np.unique(group_N)]
        typical_KxFxCxC = np.array(sums, np.float64)
        power_KxF = np.trace(typical_KxFxCxC, axis1=2, axis2=3) / channels + 1e-30
        typical_KxFxCxC = typical_KxFxCxC / power_KxF[..., None, None]
        typical_KxFxCxC += _SHRINKAGE * np.eye(channels)
        precision_KxFxZ = np.linalg.inv(typical_KxFxCxC).reshape(len(sums), -1, channels**2)
        misfit_FxNxK = flat_NxFxZ.swapaxes(0, 1) @ precision_KxFxZ.transpose(1, 2, 0).astype("f4")
        volume_K = np.linalg.slogdet(typical_KxFxCxC)[1].sum(axis=1)
        cost_NxK = channels * np.log(np.maximum(misfit_FxNxK, 1e-30)).sum(axis=0) + volume_K
        group_N = cost_NxK.argmin(axis=1)
    # Repeats keep the shape, and so the compiled programs, independent of the data.
    return typical_KxFxCxC[np.arange(size) % len(typical_KxFxCxC)].astype(np.float32)


def likeness(typical_KxFxCxC: Array, evidence: Evidence) -> Array:
    """KxF log likelihoods per visible channel, each at its best gain."""
    index_V, shown_V = evidence.index_V, evidence.shown_V
    shown, common_VxV = jnp.sum(shown_V), jnp.outer(shown_V, shown_V)

    def of_one(typical_FxCxC: Array) -> Array:
        model_FxVxV = typical_FxCxC[:, index_V][:, :, index_V] * common_VxV
        precision_FxVxV, _ = kriging.solve(model_FxVxV, shown_V)
        misfit_F = jnp.sum(precision_FxVxV * evidence.products_FxVxV, axis=(1, 2))
        # The precision is singular along the common signal and the rows that are not shown.
        whole_FxVxV = precision_FxVxV + common_VxV / shown + jnp.diag(1 - shown_V)
        volume_F = 2 * jnp.log(kriging.diagonal(cholesky(whole_FxVxV))).sum(axis=1)
        return (volume_F - (shown - 1) * jnp.log(jnp.maximum(misfit_F, 1e-30))) / shown

    return jax.vmap(of_one)(typical_KxFxCxC)


def recall(
    typical_KxFxCxC: Array, likeness_KxF: Array, trust: Tree, evidence: Evidence, own: Filter
) -> Array:
    """The network's FxCxV weights, blended with those of the covariances that look alike."""
    index_V, shown_V = evidence.index_V, evidence.shown_V
    vote_KxF = likeness_KxF + jnp.mean(likeness_KxF, axis=1, keepdims=True)
    share_KxF = jax.nn.softmax(trust["sharpness"] * vote_KxF, axis=0)
    cross_FxCxV = jnp.einsum("kf,kfcd->fcd", share_KxF, typical_KxFxCxC)[:, :, index_V]
    cross_FxCxV = kriging.centred(cross_FxCxV, index_V, shown_V)
    model_FxVxV = cross_FxCxV[:, index_V] * shown_V[:, None]
    # The network's noises keep a broken electrode out of this filter too.
    size_F = jnp.sum(kriging.diagonal(model_FxVxV), axis=1) + 1e-6
    own_FxVxV = kriging.centred(own.prior_FxCxV, index_V, shown_V)[:, index_V]
    own_size_F = jnp.sum(kriging.diagonal(own_FxVxV), axis=1)
    noise_FxV = own.noise_FxV * (size_F / (own_size_F + jnp.sum(shown_V) * own.noise_F))[:, None]
    model_FxVxV += trust["noise"] * noise_FxV[:, None] * jnp.diag(shown_V)
    recalled_FxCxV = kriging.solve(model_FxVxV, shown_V).weights(cross_FxCxV)
    return own.weights_FxCxV + trust["share"] * (recalled_FxCxV - own.weights_FxCxV)
