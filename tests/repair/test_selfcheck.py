"""Expected errors against true ones."""

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eegsr_jax import reconstruct
from eegsr_jax.data.layouts import HEADSETS
from tests import toy
from tests.repair.base import NAMES, by_mne, nmse, raw_of, row, said, samples

BAD = ["Fp1", "FC4", "C3", "T8", "Pz", "O1"]


def summary_of(raw, method="spline", **options):
    return reconstruct(raw, method=method, return_summary=True, **options)[1]


def expected(summary, key="expected_nmse"):
    return np.array([summary["channels"][name][key] for name in BAD])


@pytest.mark.parametrize("method", ["spline", "adaptive"])
@pytest.mark.parametrize("noise_v", [0.0, 3e-5])
def test_expected_errors_follow_the_true_ones(method, noise_v):
    x_CxT = samples() + noise_v * np.random.default_rng(0).standard_normal(samples().shape)
    out, summary = reconstruct(raw_of(x_CxT), bad=BAD, method=method, return_summary=True)
    for key, rebuilt in (
        ("expected_nmse", out),
        ("spline_expected_nmse", by_mne(raw_of(x_CxT), BAD)),
    ):
        true_H = [nmse(rebuilt.get_data(name)[0], x_CxT[row(name)]) for name in BAD]
        assert np.abs(np.log2(expected(summary, key) / true_H)).max() < 1


def test_a_probes_error_is_that_of_leaving_it_out():
    raw = raw_of(samples(toy.NAMES, 10), toy.NAMES)
    channels = summary_of(raw, denoise=True)["channels"]
    for name in ("Fp1", "Cz"):
        true = nmse(by_mne(raw, [name]).get_data(name), raw.get_data(name))
        assert channels[name]["expected_nmse"] == pytest.approx(true, rel=0.01)


@settings(max_examples=4)
@given(st.floats(-3, 3), st.permutations(range(16)), st.sampled_from([np.nan, 0.0, 1.0]))
def test_gain_order_and_the_bad_samples_do_not_matter(log_gain, order, junk):
    x_CxT = samples(toy.NAMES, 5)
    plain = summary_of(raw_of(x_CxT, toy.NAMES), bad="C3")["channels"]["C3"]
    x_CxT[toy.NAMES.index("C3")] = junk
    raw = raw_of(10**log_gain * x_CxT[order], [toy.NAMES[c] for c in order])
    other = summary_of(raw, bad="C3")["channels"]["C3"]
    assert other["expected_nmse"] == pytest.approx(plain["expected_nmse"], rel=0.002)


def test_targets_outside_the_electrodes_are_named():
    clinical = raw_of().pick(HEADSETS["clinical_1020"])
    assert "Outside" not in said(summary_of(clinical, bad="Fp1", add="FCz,CP3"))
    front = raw_of().pick([name for name in NAMES if name.startswith(("F", "AF"))])
    summary = summary_of(front, bad="Fz", add="Oz")
    assert [entry["outside_coverage"] for entry in summary["channels"].values()] == [False, True]
    assert "Outside what the good electrodes cover" in said(summary)


@pytest.mark.slow
def test_on_another_labs_recordings(real_data):
    ratios = []
    for path in sorted((real_data / "eegmat").glob("*.edf"))[:4]:
        raw = mne.io.read_raw(path, preload=True, verbose="error").crop(0, 30)
        out, summary = reconstruct(raw, bad="F3,T4,Pz", return_summary=True)
        for label, entry in summary["channels"].items():
            ratios.append(entry["expected_nmse"] / nmse(out.get_data(label), raw.get_data(label)))
    assert 0.5 < np.median(ratios) < 2
