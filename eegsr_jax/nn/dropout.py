"""Dropout that draws no more random bits than its rate needs. On a CPU, the bits are its cost."""

import math

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

_WORD = 32


def kept_at_random(key: jax.Array, rate: float, shape: tuple[int, ...]) -> jax.Array:
    """True with probability 1 - rate. A rate of a half takes one bit of a word, a quarter two."""
    bits = next((bits for bits in (1, 2, 4, 8) if (rate * 2**bits).is_integer()), None)
    if bits is None:
        return jax.random.bernoulli(key, 1 - rate, shape)
    shifts, size = np.arange(0, _WORD, bits, dtype=np.uint32), math.prod(shape)
    words = jax.random.bits(key, (-(-size // len(shifts)), 1), jnp.uint32)
    fields = (words >> shifts) & np.uint32(2**bits - 1)
    return (fields >= round(rate * 2**bits)).ravel()[:size].reshape(shape)


class Dropout(nn.Module):
    rate: float

    @nn.compact
    def __call__(self, x: jax.Array, *, train: bool) -> jax.Array:
        if not train or not self.rate:
            return x
        kept = kept_at_random(self.make_rng("dropout"), float(self.rate), x.shape)
        return jnp.where(kept, x / (1 - self.rate), 0)
