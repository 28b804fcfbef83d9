"""Each training step of the `small` presets, against an earlier checkout of this project."""

from collections.abc import Iterator

from speed.racing import Entry, race
from speed.rows import Row, Setting, against_fastest

# Each method's longest stage.
STAGES = (
    *("estformer estformer", "zuna zuna", "srgdiff diffusion", "tgsd tgsd", "sadi sadi"),
    *("stad stad", "ddpm_eeg ddpm_eeg", "rdpi rdpi", "sasdim sasdim", "deep_eegsr deep_eegsr"),
    *("mae estformer", "deep_cnn deep_cnn", "eegsr_gan pretraining"),
)


def small_steps(setting: Setting) -> Iterator[Row]:
    for method, stage in map(str.split, STAGES):
        if not setting.wants(method):
            continue
        entry = Entry("jobs:small_steps", (setting.mmi, method, stage))
        entries = dict(ours=entry, baseline=entry._replace(source=setting.baseline))
        sides = race(entries, setting.folder, 3 * setting.rounds, clock="cpu")
        note = f"ten steps of the stage {stage}, with their loading"
        yield against_fastest(f"small_step_{method}", 1, sides, note, unit="CPU s")
