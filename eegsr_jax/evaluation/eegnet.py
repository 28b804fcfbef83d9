"""EEGNet (Lawhern et al., 2018), whose last features EEG-FID compares.

Departures: no batch normalisation or dropout, and a mean over time in place of the last pooling,
which leaves few enough features for a covariance.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import flax.linen as nn
import jax
import jax.numpy as jnp
import numpy as np

from eegsr_jax.core import Array, Tree, Windows
from eegsr_jax.errors import Unsuited
from eegsr_jax.evaluation import supervised
from eegsr_jax.nn.long_convolution import long_convolution

VERSION = 1
FEATURES = 32
_SEGMENT_S = 2.0
_FILTERS, _MAPS_PER_FILTER, _POOL, _TAPS = 8, 2, 4, 16
_STEPS, _BATCH, _RATE = 800, 32, 3e-3
_CHECKED = 256  # Crops that set the scale, and show how well it learned.


class EEGNet(nn.Module):
    classes: int
    taps: int

    @nn.compact
    def __call__(self, x_BxCxT: Array, *, features: bool = False) -> Array:
        lecun = nn.initializers.lecun_normal()
        # The temporal and spatial filters commute, and this order has the fewer rows to filter.
        h_BxTxD = nn.Dense(_FILTERS * _MAPS_PER_FILTER, use_bias=False)(x_BxCxT.swapaxes(1, 2))
        kernel_KxD = self.param("temporal", lecun, (self.taps, _FILTERS))
        h_BxTxD = long_convolution(
            h_BxTxD, jnp.repeat(kernel_KxD, _MAPS_PER_FILTER, axis=1), lead=self.taps // 2
        )
        batch, samples, maps = h_BxTxD.shape
        h_BxTxD = nn.elu(h_BxTxD + self.param("bias", nn.initializers.zeros, (maps,)))
        h_BxTxD = h_BxTxD[:, : samples // _POOL * _POOL].reshape(batch, -1, _POOL, maps).mean(2)
        kernel_KxD = self.param("depthwise", lecun, (_TAPS, maps))
        h_BxTxD = nn.Dense(FEATURES)(long_convolution(h_BxTxD, kernel_KxD, lead=_TAPS // 2))
        h_BxD = nn.elu(h_BxTxD).mean(axis=1)
        return h_BxD if features else nn.Dense(self.classes)(h_BxD)


def train(windows: Windows, seed: int) -> Tree:
    """Learn the windows' labels, or where there are none, whose windows they are."""
    labelled = len(set(windows.label_N[windows.label_N >= 0])) > 1
    if labelled:
        windows = windows.take(np.flatnonzero(windows.label_N >= 0))
    kinds, class_N = np.unique(
        windows.label_N if labelled else windows.subject_N, return_inverse=True
    )
    length = _segment(windows)
    if len(kinds) < 2 or length < _POOL:
        raise Unsuited("EEGNet needs training windows of two classes or two subjects.")
    rng = np.random.default_rng(seed)

    def crops(count: int) -> tuple[np.ndarray, np.ndarray]:
        index_B = rng.integers(len(windows), size=count)
        start_B = rng.integers(windows.n_samples - length + 1, size=count)
        pieces = [windows.read(i, s, s + length) for i, s in zip(index_B, start_B, strict=True)]
        return _centred(np.array(pieces), windows.valid_NxC[index_B]), class_N[index_B]

    x_BxCxT, class_B = crops(_CHECKED)
    scale = max(float(np.median(x_BxCxT.std(axis=(1, 2)))), 1e-12)

    def batches() -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for x_BxCxT, class_B in map(crops, [_BATCH] * _STEPS):
            yield x_BxCxT / scale, class_B

    model = _model(len(kinds), windows.sfreq)
    variables = supervised.fit_copies(model, batches(), seed, copies=1, rate=_RATE)
    guess_B = np.argmax(supervised.logits(model, variables, x_BxCxT / scale)[0], axis=-1)
    about = dict(scale=scale, classes=len(kinds), accuracy=np.mean(guess_B == class_B))
    return dict(variables=jax.tree.map(lambda a: a[0], variables), labelled=labelled, **about)


def embed(net: Tree, windows: Windows, x_CxT: np.ndarray, valid_C: np.ndarray) -> np.ndarray:
    """SxD: the features of each segment of a window."""
    length = _segment(windows)
    x_SxCxT = x_CxT[:, : x_CxT.shape[1] // length * length].reshape(len(x_CxT), -1, length)
    x_SxCxT = _centred(x_SxCxT.swapaxes(0, 1), valid_C[None]) / float(net["scale"])
    return np.asarray(_embed(_model(int(net["classes"]), windows.sfreq), net["variables"], x_SxCxT))


@partial(jax.jit, static_argnums=0)
def _embed(model: EEGNet, variables: Tree, x_BxCxT: Array) -> Any:
    return model.apply(variables, x_BxCxT, features=True)


def _model(classes: int, sfreq: float) -> EEGNet:
    return EEGNet(classes, taps=max(2, round(sfreq / 2)))


def _segment(windows: Windows) -> int:
    return min(windows.n_samples, round(_SEGMENT_S * windows.sfreq))


def _centred(x_BxCxT: np.ndarray, valid_BxC: np.ndarray) -> np.ndarray:
    """Without offsets, and against the good channels' average: one network serves any reference."""
    good_BxCx1 = valid_BxC[..., None].astype(np.float32)
    x_BxCxT = (x_BxCxT - x_BxCxT.mean(axis=-1, keepdims=True)).astype(np.float32) * good_BxCx1
    average_Bx1xT = x_BxCxT.sum(axis=1, keepdims=True) / good_BxCx1.sum(axis=1, keepdims=True)
    return (x_BxCxT - average_Bx1xT) * good_BxCx1
