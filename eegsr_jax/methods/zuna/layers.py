"""Norms, rotary attention and the gated MLP. Submodules have the checkpoint's names."""

from typing import NamedTuple

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from eegsr_jax.nn.attention import attend

NORM_EPSILON = 1e-5
INIT_STD = 0.02
# With more tokens, computing the MLP twice costs little beside attention, and saves memory.
_LONG = 8192
paper_init = nn.initializers.truncated_normal(INIT_STD, lower=-3.0, upper=3.0)


def linear(width: int, name: str, *, bias: bool = False) -> nn.Dense:
    return nn.Dense(width, use_bias=bias, kernel_init=paper_init, name=name)


def rms_norm(name: str) -> nn.RMSNorm:
    return nn.RMSNorm(epsilon=NORM_EPSILON, name=name)


class AdaRMSNorm(nn.Module):
    """RMSNorm whose scale is a linear function of the time code."""

    @nn.compact
    def __call__(self, x_BxLxD: jax.Array, code_BxLxE: jax.Array) -> jax.Array:
        zeros, ones = nn.initializers.zeros, nn.initializers.ones
        scale = nn.Dense(x_BxLxD.shape[-1], kernel_init=zeros, bias_init=ones, name="weight")
        return nn.RMSNorm(epsilon=NORM_EPSILON, use_scale=False)(x_BxLxD) * scale(code_BxLxE)


class Places(NamedTuple):
    """What attention knows of each row: its rotation and its segment."""

    cos_BxLxD: jax.Array
    sin_BxLxD: jax.Array
    segment_BxL: jax.Array


def rotary_places(
    coordinate_BxLxA: jax.Array, segment_BxL: jax.Array, head_width: int, base: float
) -> Places:
    """Each of the A axes turns the adjacent pairs of its own contiguous share of a head."""
    pairs = head_width // (2 * coordinate_BxLxA.shape[-1])
    rate_F = (base ** (-np.arange(pairs) / pairs)).astype(np.float32)
    angle_BxLxF = (coordinate_BxLxA[..., None] * rate_F).reshape(*segment_BxL.shape, -1)
    # A product, unlike a repeat, keeps XLA from computing the sines again for every head and layer.
    twice_FxD = np.repeat(np.eye(head_width // 2, dtype=np.float32), 2, axis=1)
    cos_BxLxD, sin_BxLxD = (
        jnp.matmul(wave(angle_BxLxF), twice_FxD, precision="highest") for wave in (jnp.cos, jnp.sin)
    )
    return Places(cos_BxLxD, sin_BxLxD, segment_BxL)


def rotate(x_BxLxNxD: jax.Array, places: Places) -> jax.Array:
    # (u, v) -> (-v, u) as a product, which needs no strided access.
    quarter_turn_DxD = np.kron(np.eye(x_BxLxNxD.shape[-1] // 2), [[0, 1], [-1, 0]])
    turned_BxLxNxD = x_BxLxNxD @ jnp.asarray(quarter_turn_DxD, x_BxLxNxD.dtype)
    cos_BxLx1xD, sin_BxLx1xD = places.cos_BxLxD[:, :, None], places.sin_BxLxD[:, :, None]
    return (x_BxLxNxD * cos_BxLx1xD + turned_BxLxNxD * sin_BxLx1xD).astype(x_BxLxNxD.dtype)


class RotaryAttention(nn.Module):
    heads: int
    head_width: int
    query_key_norm: bool

    @nn.compact
    def __call__(
        self, x_BxLxD: jax.Array, places: Places, context_BxSxD: jax.Array, context_places: Places
    ) -> jax.Array:
        def project(rows_BxLxD: jax.Array, name: str) -> jax.Array:
            flat = linear(self.heads * self.head_width, name)(rows_BxLxD)
            return flat.reshape(*flat.shape[:2], self.heads, self.head_width)

        query, key = project(x_BxLxD, "wq"), project(context_BxSxD, "wk")
        if self.query_key_norm:
            query, key = rms_norm("q_norm")(query), rms_norm("k_norm")(key)
        mixed_BxLxNxD = attend(
            rotate(query, places),
            rotate(key, context_places),
            project(context_BxSxD, "wv"),
            (places.segment_BxL, context_places.segment_BxL),
        )
        return linear(x_BxLxD.shape[-1], "wo")(mixed_BxLxNxD.reshape(*x_BxLxD.shape[:2], -1))


class GatedMLP(nn.Module):
    width: int

    @nn.compact
    def __call__(self, x_BxLxD: jax.Array) -> jax.Array:
        def mix(mlp: GatedMLP, x_BxLxD: jax.Array) -> jax.Array:
            gate_BxLxF = nn.silu(linear(mlp.width, "w1")(x_BxLxD))
            return linear(x_BxLxD.shape[-1], "w2")(gate_BxLxF * linear(mlp.width, "w3")(x_BxLxD))

        return (nn.remat(mix) if x_BxLxD.shape[1] > _LONG else mix)(self, x_BxLxD)
