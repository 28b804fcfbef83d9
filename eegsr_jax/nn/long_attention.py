"""One head's attention, a block of queries at a time, so that memory is linear in the tokens.

The backward pass recomputes each block's weights from the logarithms of their sums (Dao et al.,
2022). Queries come scaled. A query sees the keys of its own segment, or all without segments.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeAlias

import jax
import jax.numpy as jnp
from jax.custom_batching import sequential_vmap

from eegsr_jax.nn.blocks import in_blocks, joined
from eegsr_jax.nn.kernels import Kernels

# Of the queries, and of the keys.
Segments: TypeAlias = tuple[jax.Array, jax.Array] | None
FORBIDDEN = -1e30

_product = partial(jnp.einsum, preferred_element_type=jnp.float32)


@partial(jax.custom_vjp, nondiff_argnums=(0,))
def attend_in_blocks(
    kernels: Kernels,
    query_LxD: jax.Array,
    key_SxD: jax.Array,
    value_SxD: jax.Array,
    segments: Segments,
) -> jax.Array:
    return _keeping(kernels, query_LxD, key_SxD, value_SxD, segments)[0]


def _keeping(kernels: Kernels, *inputs: Any) -> tuple[jax.Array, Any]:
    mean_LxD, log_sum_L = _per_head(_forward, kernels)(*inputs)
    return mean_LxD, (*inputs, mean_LxD, log_sum_L)


def _gradients(kernels: Kernels, kept: Any, d_mean_LxD: jax.Array) -> tuple[Any, ...]:
    return (*_per_head(_backward, kernels)(*kept, d_mean_LxD), None)


attend_in_blocks.defvjp(_keeping, _gradients)


def _per_head(function: Callable[..., Any], kernels: Kernels) -> Callable[..., Any]:
    function = partial(function, kernels.query_block)
    return sequential_vmap(function) if kernels.in_cache else function


def _logits(query_QxD: jax.Array, key_SxD: jax.Array, segment_Q: Any, segment_S: Any) -> jax.Array:
    logit_QxS = _product("qd,sd->qs", query_QxD, key_SxD)
    if segment_Q is None:
        return logit_QxS
    return jnp.where(segment_Q[:, None] == segment_S, logit_QxS, FORBIDDEN)


def _forward(
    limit: int, query_LxD: jax.Array, key_SxD: jax.Array, value_SxD: jax.Array, segments: Segments
) -> tuple[jax.Array, jax.Array]:
    segment_L, segment_S = segments or (None, None)
    length, dtype = len(query_LxD), value_SxD.dtype

    def block(rows: tuple[jax.Array, Any]) -> tuple[jax.Array, jax.Array]:
        logit_QxS = _logits(rows[0], key_SxD, rows[1], segment_S)
        peak_Q = logit_QxS.max(axis=1)
        weight_QxS = jnp.exp(logit_QxS - peak_Q[:, None])
        sum_Q = weight_QxS.sum(axis=1)
        mean_QxD = _product("qs,sd->qd", weight_QxS.astype(dtype), value_SxD) / sum_Q[:, None]
        return mean_QxD.astype(dtype), peak_Q + jnp.log(sum_Q)

    means, log_sums = jax.lax.map(block, in_blocks((query_LxD, segment_L), limit))
    return joined(means, length), joined(log_sums, length)


def _backward(
    limit: int,
    query_LxD: jax.Array,
    key_SxD: jax.Array,
    value_SxD: jax.Array,
    segments: Segments,
    mean_LxD: jax.Array,
    log_sum_L: jax.Array,
    d_mean_LxD: jax.Array,
) -> tuple[jax.Array, jax.Array, jax.Array]:
    segment_L, segment_S = segments or (None, None)
    dtype = value_SxD.dtype

    def block(sums: tuple[jax.Array, ...], rows: tuple[Any, ...]) -> tuple[Any, jax.Array]:
        query_QxD, segment_Q, log_sum_Q, d_mean_QxD, centre_Q, query_DxQ, d_mean_DxQ = rows
        weight_QxS = jnp.exp(_logits(query_QxD, key_SxD, segment_Q, segment_S) - log_sum_Q[:, None])
        d_weight_QxS = _product("qd,sd->qs", d_mean_QxD, value_SxD)
        d_logit_QxS = (weight_QxS * (d_weight_QxS - centre_Q[:, None])).astype(dtype)
        d_key_DxS = sums[0] + _product("dq,qs->ds", query_DxQ, d_logit_QxS)
        d_value_DxS = sums[1] + _product("dq,qs->ds", d_mean_DxQ, weight_QxS.astype(dtype))
        return (d_key_DxS, d_value_DxS), _product("qs,sd->qd", d_logit_QxS, key_SxD)

    centre_L = jnp.sum(mean_LxD.astype(jnp.float32) * d_mean_LxD, axis=1)
    rows = in_blocks((query_LxD, segment_L, log_sum_L, d_mean_LxD, centre_L), limit)
    # The sums are kept transposed, so that no product has to transpose a Q x S array.
    rows += (rows[0].swapaxes(1, 2), rows[3].swapaxes(1, 2))
    zeros = tuple(jnp.zeros(part.shape[::-1], jnp.float32) for part in (key_SxD, value_SxD))
    (d_key_DxS, d_value_DxS), d_queries = jax.lax.scan(block, zeros, rows)
    return (
        joined(d_queries, len(query_LxD)).astype(query_LxD.dtype),
        d_key_DxS.T.astype(key_SxD.dtype),
        d_value_DxS.T.astype(dtype),
    )
