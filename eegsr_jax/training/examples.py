"""Which crops and masks make up a batch. All of it follows from the seed and the step."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from ml_collections import ConfigDict

from eegsr_jax.core import Array, Batch, Corpus, MaskRule, Task, Windows
from eegsr_jax.observation import make_batch, random_visible

_TRAINING, _FIXED, _MASKS, _FLIPS = range(4)
_SAMPLES_PER_HOST_BATCH = 2**21


class Example(NamedTuple):
    window: int
    start: int
    mask_seed: int


class Crops(NamedTuple):
    """Signals as they are stored, in volts, with their masks: the arguments of `make_batch`."""

    x_BxCxT: Array
    visible_BxC: Array
    valid_BxC: Array
    xyz_BxCx3: Array


def stage_seed(seed: int, stage_name: str) -> int:
    return zlib.crc32(f"{seed}/{stage_name}".encode())


@dataclass(frozen=True)
class Examples:
    """Crops of a corpus under a task's layout, or under random masks if it has none.

    A crop is drawn with a probability proportional to its power raised to `power_weight`. With
    `flips`, half of the crops are negated, and half have their positions mirrored left to right.
    """

    corpus: Corpus
    task: Task
    reference: str
    seed: int
    masks: MaskRule | None = None
    power_weight: float = 0.0
    flips: bool = False

    def drawn(self, step: int, count: int) -> tuple[Windows, list[Example]]:
        """Random crops for one step, all on one montage."""
        rng = np.random.default_rng([self.seed, _TRAINING, step])
        if self.power_weight:
            return self._drawn_by_power(rng, count)
        sizes = np.array([len(windows) for windows in self.corpus])
        windows = self.corpus[rng.choice(len(sizes), p=sizes / sizes.sum())]
        limits = [len(windows), windows.n_samples - self.task.n_samples + 1, 2**31]
        return windows, [Example(*row) for row in rng.integers(limits, size=(count, 3)).tolist()]

    def _drawn_by_power(
        self, rng: np.random.Generator, count: int
    ) -> tuple[Windows, list[Example]]:
        totals = np.array([summed[-1] for summed in self._summed_weights])
        montage = rng.choice(len(totals), p=totals / totals.sum())
        windows, length = self.corpus[montage], self.task.n_samples
        crop_B = np.searchsorted(self._summed_weights[montage], rng.random(count) * totals[montage])
        window_B, place_B = np.divmod(crop_B, windows.n_samples // length)
        # Shifted by up to half a crop, so that every start can occur.
        start_B = place_B * length + rng.integers(-(length // 2), length // 2 + 1, count)
        start_B = start_B.clip(0, windows.n_samples - length)
        rows = np.stack([window_B, start_B, rng.integers(2**31, size=count)], axis=1)
        return windows, [Example(*row) for row in rows.tolist()]

    @cached_property
    def _summed_weights(self) -> list[np.ndarray]:
        """For each montage, the running sum of its consecutive crops' weights."""
        sums = []
        for windows in self.corpus:
            batches = replace(self, corpus=(windows,)).one_pass()
            microvolts_N = np.concatenate([batch.scale_B for batch in batches]).astype(float) * 1e6
            sums.append(np.cumsum(microvolts_N ** (2 * self.power_weight)))
        return sums

    def fixed(self, limit: int | None = None) -> list[tuple[Windows, list[Example]]]:
        """Consecutive crops of every window, or about `limit` of them; the same on each call."""
        rng = np.random.default_rng([self.seed, _FIXED])
        length = self.task.n_samples
        per_window = self.corpus[0].n_samples // length
        total = sum(len(windows) for windows in self.corpus) * per_window
        chosen = []
        for windows in self.corpus:
            crops = np.arange(len(windows) * per_window)
            if limit is not None and limit < total:
                crops = np.sort(rng.choice(crops, -(-len(crops) * limit // total), replace=False))
            seeds = rng.integers(2**31, size=len(crops))
            rows = np.stack([crops // per_window, crops % per_window * length, seeds], axis=1)
            chosen.append((windows, [Example(*row) for row in rows.tolist()]))
        return chosen

    def batch(self, windows: Windows, examples: Sequence[Example]) -> Batch:
        """The examples referenced and scaled on the host."""
        return make_batch(*self.crops(windows, examples), self.reference)

    def crops(self, windows: Windows, examples: Sequence[Example]) -> Crops:
        index_B = [example.window for example in examples]
        valid_BxC = windows.valid_NxC[index_B]
        xyz_BxCx3 = windows.xyz_RxCx3[windows.recording_N[index_B]]
        if self.task.layout is not None:
            visible_BxC = valid_BxC & self.task.layout.visible_C(windows.montage)
        else:
            draw = self.masks or random_visible
            visible_BxC = np.stack(
                [
                    draw(np.random.default_rng([example.mask_seed, _MASKS]), valid_C, xyz_Cx3)
                    for example, valid_C, xyz_Cx3 in zip(
                        examples, valid_BxC, xyz_BxCx3, strict=True
                    )
                ]
            )
        x_BxCxT = np.stack(
            [windows.read(i, start, start + self.task.n_samples) for i, start, _ in examples]
        )
        xyz_BxCx3 = xyz_BxCx3.astype(np.float32)
        if self.flips:
            rngs = (np.random.default_rng([example.mask_seed, _FLIPS]) for example in examples)
            sign_Bx2x1 = np.array([rng.choice([-1, 1], (2, 1)) for rng in rngs], np.float32)
            x_BxCxT = x_BxCxT * sign_Bx2x1[:, :1]
            xyz_BxCx3[..., 0] *= sign_Bx2x1[:, 1]
        return Crops(x_BxCxT, visible_BxC, valid_BxC, xyz_BxCx3)

    def one_pass(self) -> Iterator[Batch]:
        """Every fixed crop once, in batches of bounded size."""
        for windows, examples in self.fixed():
            samples = len(windows.montage.names) * self.task.n_samples
            size = max(1, _SAMPLES_PER_HOST_BATCH // samples)
            for first in range(0, len(examples), size):
                yield self.batch(windows, examples[first : first + size])


class Phase(NamedTuple):
    """Consecutive training steps whose batches have one shape."""

    examples: Examples
    steps: range
    batch_size: int


def phases(examples: Examples, train: ConfigDict) -> list[Phase]:
    """The steps on short crops, if the settings ask for any, and then those on whole ones."""
    whole = replace(examples, power_weight=train.power_weight, flips=train.flips)
    length, switch = whole.task.n_samples, int(train.short_share * train.steps)
    if not switch or train.short_crop >= length:
        return [Phase(whole, range(train.steps), train.batch_size)]
    short = replace(whole, task=replace(whole.task, n_samples=train.short_crop))
    groups = train.batch_size // train.group_size * length // train.short_crop
    return [
        Phase(short, range(switch), groups * train.group_size),
        Phase(whole, range(switch, train.steps), train.batch_size),
    ]
