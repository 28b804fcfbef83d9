"""A synthetic 64-channel recording, and running the command on it."""

import json
from functools import cache

import mne
import numpy as np

from eegsr_jax.data.layouts import cap_channels
from tests import toy
from tests.commands import eegsr, refusal

NAMES = cap_channels("mmi")
SFREQ = toy.SFREQ
SPLINE = ("--method", "spline")


@cache
def _samples(names, seconds, seed):
    return toy.gaussian_windows(1, round(seconds * SFREQ), seed, toy.montage(names)).read(0)


def samples(names=NAMES, seconds=25, seed=0):
    return _samples(tuple(names), seconds, seed).astype(np.float64)


def raw_of(x_CxT=None, names=NAMES, sfreq=SFREQ, positions=False, **options):
    x_CxT = samples(names) if x_CxT is None else x_CxT
    info = mne.create_info(list(names), sfreq, "eeg")
    raw = mne.io.RawArray(x_CxT, info, copy="both", verbose="error", **options)
    return raw.set_montage("colin27_1005") if positions else raw


def by_mne(raw, bad):
    """MNE's own spline, on template positions unless the recording has some."""
    raw = raw.copy() if raw.get_montage() else raw.copy().set_montage("colin27_1005")
    raw.info["bads"] = list(bad)
    return raw.interpolate_bads(verbose="error")


def row(name):
    return NAMES.index(name)


def save(inst, path):
    inst.save(path, overwrite=True, verbose="error")
    return path


def load(path):
    return mne.io.read_raw(path, preload=True, verbose="error")


def repair(source, out, *options):
    """The output and its summary, after a run that must succeed."""
    assert eegsr("reconstruct", source, "-o", out, *options) == 0
    return load(out), json.loads(out.with_name(f"{out.name}.json").read_text())


def refused(capsys, source, out, *options):
    message = refusal(capsys, "reconstruct", source, "-o", out, *options)
    assert not list(out.parent.glob(f"{out.name}*"))
    return message


def assert_equal(actual_CxT, expected_CxT, share=1e-5):
    """Within a share of each channel's root mean square."""
    assert actual_CxT.shape == expected_CxT.shape
    limit_Cx1 = share * np.sqrt(np.mean(expected_CxT**2, axis=-1, keepdims=True))
    assert (np.abs(actual_CxT - expected_CxT) <= limit_Cx1).all()


def nmse(estimate_T, true_T):
    return np.var(estimate_T - true_T) / np.var(true_T)


def said(summary):
    return " ".join([*summary["notes"], *summary["warnings"]])
