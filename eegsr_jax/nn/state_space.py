"""The selective scan and the Mamba mixer around it (Gu and Dao, 2023).

The scanned axis L comes first. Z stands for any batch axes, E for the mixer's inner features and
N for the states of each feature.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from eegsr_jax.errors import EegsrError, unknown_name
from eegsr_jax.nn import kernels
from eegsr_jax.nn.blocks import in_blocks, joined
from eegsr_jax.nn.recurrence import ScanInputs, discretise, scan_in_turn

SCAN_FORMS = ("auto", "associative", "chunked", "sequential")
# Values in the states of the rows that a CPU scans together. A chunk of them fits its cache.
_STATE_IN_CACHE = 8192


@dataclass(frozen=True)
class Scan:
    """How the recurrence is computed. All forms give the same values and gradients.

    - `associative`: one parallel scan, which keeps every state.
    - `chunked`: a parallel scan per `chunk` positions, recomputed in the backward pass.
    - `sequential`: one position at a time, recomputed likewise. The fastest on a CPU.
    - `auto`: the form that suits the platform.
    """

    form: str
    chunk: int

    def __post_init__(self) -> None:
        if self.form not in SCAN_FORMS:
            raise unknown_name("scan form", self.form, SCAN_FORMS)
        if self.chunk < 1:
            raise EegsrError(f"scan.chunk must be 1 or more; got {self.chunk}.")


def selective_scan(
    inputs: ScanInputs, rate_NxE: jax.Array, scan: Scan, *, reverse: bool = False
) -> jax.Array:
    """`h[l] = exp(step[l] rate) h[l-1] + step[l] write[l] x[l]` and `y[l] = read[l] . h[l]`.

    The state starts at zero, and is float32 or wider. With `reverse`, it runs from the last l.
    A step of zero leaves the state as it is, so zeros can fill the last chunk in either direction.
    """
    length, dtype = len(inputs.x_LxZxE), inputs.x_LxZxE.dtype
    wide = jnp.promote_types(dtype, jnp.float32)
    inputs, rate_NxE = jax.tree.map(lambda leaf: leaf.astype(wide), (inputs, rate_NxE))
    form = kernels.chosen().scan_form if scan.form == "auto" else scan.form
    if form == "sequential":
        return _in_turn(rate_NxE, reverse, inputs, scan.chunk).astype(dtype)
    start_ZxNxE = jnp.zeros((*inputs.x_LxZxE.shape[1:-1], *rate_NxE.shape), wide)
    run = partial(_in_parallel, rate_NxE, reverse)
    if form == "associative":
        return run(start_ZxNxE, inputs)[1].astype(dtype)
    # Inside a loop the compiler cannot merge the two passes, so no barrier is needed.
    recomputed = jax.checkpoint(run, prevent_cse=False)
    _, y_chunks = jax.lax.scan(
        recomputed, start_ZxNxE, in_blocks(inputs, scan.chunk), reverse=reverse
    )
    return joined(y_chunks, length).astype(dtype)


def _in_turn(rate_NxE: jax.Array, reverse: bool, inputs: ScanInputs, chunk: int) -> jax.Array:
    shape = inputs.x_LxZxE.shape
    inputs = jax.tree.map(lambda leaf: leaf.reshape(len(leaf), -1, leaf.shape[-1]), inputs)
    length, rows, _ = inputs.x_LxZxE.shape

    def run(some: ScanInputs) -> jax.Array:
        return joined(scan_in_turn(reverse, rate_NxE, in_blocks(some, chunk)), length)

    together = max(1, _STATE_IN_CACHE // rate_NxE.size)
    if rows <= together or not kernels.chosen().in_cache:
        return run(inputs).reshape(shape)
    tiles = in_blocks(jax.tree.map(lambda leaf: leaf.swapaxes(0, 1), inputs), together)
    y_tiles = jax.lax.map(run, jax.tree.map(lambda leaf: leaf.swapaxes(1, 2), tiles))
    return joined(y_tiles.swapaxes(1, 2), rows).swapaxes(0, 1).reshape(shape)


def _in_parallel(
    rate_NxE: jax.Array, reverse: bool, start_ZxNxE: jax.Array, inputs: ScanInputs
) -> tuple[jax.Array, jax.Array]:
    def compose(first: tuple, second: tuple) -> tuple[jax.Array, jax.Array]:
        return first[0] * second[0], second[0] * first[1] + second[1]

    decay_LxZxNxE, drive_LxZxNxE = jax.lax.associative_scan(
        compose, discretise(rate_NxE, inputs), reverse=reverse
    )
    state_LxZxNxE = decay_LxZxNxE * start_ZxNxE + drive_LxZxNxE
    y_LxZxE = jnp.sum(inputs.read_LxZxN[..., None] * state_LxZxNxE, axis=-2)
    return state_LxZxNxE[0 if reverse else -1], y_LxZxE


class Mamba(nn.Module):
    """A Mamba-1 mixer along the first axis: causal, or with `reverse` the mirror image."""

    expansion: int
    states: int
    taps: int
    scan: Scan
    reverse: bool = False

    @nn.compact
    def __call__(self, x_LxZxD: jax.Array) -> jax.Array:
        width = x_LxZxD.shape[-1]
        inner, rank = self.expansion * width, -(-width // 16)
        gate_LxZxE = nn.Dense(inner, use_bias=False, name="gate")(x_LxZxD)
        x_LxZxE = nn.silu(self._convolve(nn.Dense(inner, use_bias=False, name="input")(x_LxZxD)))
        selected = nn.Dense(rank + 2 * self.states, use_bias=False, name="selection")(x_LxZxE)
        low_LxZxR, write_LxZxN, read_LxZxN = jnp.split(selected, [rank, rank + self.states], -1)
        step_LxZxE = nn.softplus(nn.Dense(inner, bias_init=_step_bias, name="step")(low_LxZxR))
        log_rate_NxE = self.param("log_rate", _log_rates, (self.states, inner))
        inputs = ScanInputs(x_LxZxE, step_LxZxE, write_LxZxN, read_LxZxN)
        y_LxZxE = selective_scan(inputs, -jnp.exp(log_rate_NxE), self.scan, reverse=self.reverse)
        y_LxZxE += self.param("skip", nn.initializers.ones, (inner,)) * x_LxZxE
        return nn.Dense(width, use_bias=False, name="output")(y_LxZxE * nn.silu(gate_LxZxE))

    def _convolve(self, x_LxZxE: jax.Array) -> jax.Array:
        """Depthwise, as shifted products: XLA's own is many times slower on a CPU."""
        length, inner, reach = len(x_LxZxE), x_LxZxE.shape[-1], self.taps - 1
        kernel_KxE = self.param("taps", nn.initializers.lecun_uniform(), (self.taps, inner))
        y_LxZxE = self.param("taps_bias", nn.initializers.zeros, (inner,))
        padding = (0, reach) if self.reverse else (reach, 0)
        padded = jnp.pad(x_LxZxE, [padding] + [(0, 0)] * (x_LxZxE.ndim - 1))
        for lag in range(self.taps):
            first = lag if self.reverse else reach - lag
            y_LxZxE += kernel_KxE[lag] * padded[first : first + length]
        return y_LxZxE


def _step_bias(key: jax.Array, shape: tuple[int, ...], dtype: Any = jnp.float32) -> jax.Array:
    """Steps start log-uniform from 0.001 to 0.1; this is their inverse softplus."""
    log_step = jax.random.uniform(key, shape, dtype, np.log(0.001), np.log(0.1))
    return jnp.log(jnp.expm1(jnp.exp(log_step)))


def _log_rates(key: jax.Array, shape: tuple[int, int]) -> jax.Array:
    return jnp.broadcast_to(jnp.log(jnp.arange(1.0, shape[0] + 1))[:, None], shape)
