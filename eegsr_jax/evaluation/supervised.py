"""Fit the small classifiers that judge reconstructions. They take seconds, on one device."""

from collections.abc import Iterable
from functools import partial

import flax.linen as nn
import jax
import numpy as np
import optax

from eegsr_jax.core import Array, Tree


def _optimizer(rate: float) -> optax.GradientTransformation:
    return optax.chain(optax.clip_by_global_norm(1.0), optax.adamw(rate, weight_decay=0.01))


def fit_copies(
    model: nn.Module,
    batches: Iterable[tuple[np.ndarray, np.ndarray]],
    seed: int,
    *,
    copies: int,
    rate: float,
) -> Tree:
    """Stacked variables of differently started copies, after a step on each (inputs, classes)."""
    state = None
    for x_BxZ, class_B in batches:
        state = state or _start(model, rate, copies, seed, x_BxZ)
        state = _step(model, rate, state, x_BxZ, class_B)
    assert state is not None
    return jax.device_get(state[0])


@partial(jax.jit, static_argnums=0)
def logits(model: nn.Module, variables: Tree, x_BxZ: Array) -> Array:
    """Copies x examples x classes."""
    return jax.vmap(model.apply, (0, None))(variables, x_BxZ)


def _start(
    model: nn.Module, rate: float, copies: int, seed: int, x_BxZ: Array
) -> tuple[Tree, Tree]:
    """LeCun's start, drawn on the host: compiling Flax's would take longer than the whole fit."""
    rng = np.random.default_rng(seed)

    def draw(leaf: Array) -> np.ndarray:
        spread = leaf.shape[0] ** -0.5 if leaf.ndim > 1 else 0.0
        return rng.normal(0, spread, (copies, *leaf.shape)).astype(np.float32)

    variables = jax.tree.map(draw, jax.eval_shape(lambda: model.init(jax.random.key(0), x_BxZ)))
    moments = jax.eval_shape(jax.vmap(_optimizer(rate).init), variables)
    return variables, jax.tree.map(lambda leaf: np.zeros(leaf.shape, leaf.dtype), moments)


@partial(jax.jit, static_argnums=(0, 1))
def _step(
    model: nn.Module, rate: float, state: Tree, x_BxZ: Array, class_B: Array
) -> tuple[Tree, Tree]:
    def loss(variables: Tree) -> Array:
        logit_BxK = model.apply(variables, x_BxZ)
        return optax.softmax_cross_entropy_with_integer_labels(logit_BxK, class_B).mean()

    def one(variables: Tree, moments: Tree) -> tuple[Tree, Tree]:
        updates, moments = _optimizer(rate).update(jax.grad(loss)(variables), moments, variables)
        return optax.apply_updates(variables, updates), moments

    return jax.vmap(one)(*state)
