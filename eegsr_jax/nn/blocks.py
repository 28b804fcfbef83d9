"""Cut arrays along their first axis into blocks that a loop can take, and join them again."""

import jax
import jax.numpy as jnp

from eegsr_jax.core import Tree


def in_blocks(rows: Tree, limit: int, *, multiple: int = 1) -> Tree:
    """The fewest equal blocks of at most `limit` rows, rounded up; zeros fill the end."""

    def cut(leaf: jax.Array) -> jax.Array:
        count = -(-len(leaf) // limit)
        missing = -len(leaf) % (count * multiple)
        padded = jnp.pad(leaf, [(0, missing)] + [(0, 0)] * (leaf.ndim - 1))
        return padded.reshape(count, -1, *leaf.shape[1:])

    return jax.tree.map(cut, rows)


def joined(blocks: jax.Array, length: int) -> jax.Array:
    return blocks.reshape(-1, *blocks.shape[2:])[:length]
