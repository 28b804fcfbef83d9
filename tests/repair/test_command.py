"""Batches, destinations, messages and the report."""

import json
import re
from html.parser import HTMLParser
from urllib.parse import unquote

import mne
import numpy as np
import pytest

from eegsr_jax import reconstruct
from tests import toy
from tests.commands import eegsr, refusal
from tests.repair.base import SPLINE, load, raw_of, refused, repair, samples, save

C3 = ("--bad", "C3", *SPLINE)


def small(path, seed=0):
    path.parent.mkdir(parents=True, exist_ok=True)
    return save(raw_of(samples(toy.NAMES, 3, seed), toy.NAMES), path)


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data)

    def all(self, name):
        return [attributes for tag, attributes in self.tags if tag == name]


def test_one_bad_file_stops_no_other_and_equal_names_do_not_collide(tmp_path, capsys):
    good = [small(tmp_path / "in" / s / "rest #1_raw.fif", n) for n, s in enumerate(("a", "b"))]
    (tmp_path / "in" / "a" / "broken_raw.fif").write_bytes(b"not a recording")
    out, index = tmp_path / "in" / "out", tmp_path / "index.html"
    for _ in range(2):  # The second run must not take the outputs for inputs.
        message = refusal(capsys, "reconstruct", tmp_path / "in", "-o", out, *C3, "--report", index)
        assert re.search(r"1 of 3 files failed: \S+broken_raw.fif", message)
    for source in good:
        output = out / source.parent.name / source.name
        np.testing.assert_array_equal(load(output).get_data("Cz"), load(source).get_data("Cz"))
        assert list(json.loads(output.with_suffix(".fif.json").read_text())["channels"]) == ["C3"]
    links = [tmp_path / unquote(link["href"]) for link in Page(index).all("a")]
    assert [link.is_file() for link in links] == [True, True]


def test_a_format_for_a_folder(tmp_path):
    first = small(tmp_path / "rest_raw.fif")
    second = small(tmp_path / "rest_raw.fif.gz", 1)
    assert eegsr("reconstruct", first, second, "-o", tmp_path / "out", "--format", "edf", *C3) == 0
    assert sorted(p.name for p in tmp_path.glob("out/*.edf")) == ["2_rest_raw.edf", "rest_raw.edf"]


def test_no_input_is_overwritten(tmp_path, capsys):
    first, second = small(tmp_path / "a_raw.fif"), small(tmp_path / "b_raw.fif")
    (tmp_path / "link_raw.fif").symlink_to(first)
    before = first.read_bytes()
    for arguments in (
        (first, "-o", first),
        (first, "-o", tmp_path / "link_raw.fif"),
        (first, second, "-o", tmp_path),
        (first, "-o", tmp_path / "cap.csv", "--montage", tmp_path / "cap.csv"),
    ):
        assert "would overwrite" in refusal(capsys, "reconstruct", *arguments, *C3)
    assert first.read_bytes() == before


@pytest.mark.parametrize(
    ("name", "options", "mend"),
    [
        ("out.fif", SPLINE, "--bad C3,C4"),
        ("out.xyz", C3, ".edf"),
        ("out.fif", (*C3, "--format", "edf"), "Leave --format out"),
        ("out.fif", ("--bad", "C3", "--method", "splin"), "Did you mean 'spline'"),
        ("out.fif", ("--bad", "C3", "--method", "estformer"), "eegsr train estformer"),
        ("out.fif", ("--bad", "C3", "--fit", "nowhere"), "eegsr train"),
    ],
)
def test_refusals_leave_nothing_and_name_the_mend(tmp_path, capsys, name, options, mend):
    assert mend in refused(capsys, small(tmp_path / "in_raw.fif"), tmp_path / name, *options)


def test_the_page_keeps_labels_as_text_and_needs_no_network(tmp_path):
    label = "<img src=x>&\"'"
    raw = raw_of(samples(toy.NAMES), toy.NAMES, positions=True).rename_channels(dict(C3=label))
    raw.set_annotations(mne.Annotations(2, 1, "pop"))
    for options in ({}, dict(spans="pop")):
        report = dict(method="spline", report=tmp_path / "page.html", return_summary=True)
        _, summary = reconstruct(raw, bad=[label], add="Pz,POz", **options, **report)
        page = Page(tmp_path / "page.html")
        assert not page.all("img") + page.all("script") + page.all("link")
        assert not any({"src", "href"} & attributes.keys() for _, attributes in page.tags)
        assert page.texts.count(label) == 3  # On the map, in the table and over its trace.
        assert f"{summary['channels'][label]['expected_nmse']:.2g}" in page.texts
        assert len(page.all("svg")) == 1 + 2 * 2
        assert not any(re.search("nan|inf", path["d"]) for path in page.all("path"))


# This file numbers 16 wires to a bank, and the montage 32.
WIRES = ",".join([f"{bank}{n}" for bank in "ABCD" for n in range(1, 33)] + ["-"] * 8)
REAL = {
    "formats/edf/biosemi128_edfplus.edf": ("B3", "--montage=biosemi128", "--channel-names", WIRES),
    "formats/edf/duplicate_labels.edf": ("Fz", "--exclude", "EEG F1-Ref-1"),
    "formats/bdf/biosemi64.bdf": ("C3",),
    "formats/brainvision/test.vhdr": ("Fp1",),
    "formats/eeglab/single_file.set": ("C3",),
    "formats/egi/example_3.mff": ("E10", "--reference", "VREF"),
    "formats/text/muse_lsl.csv": ("AF7",),
    "formats/text/emotiv_eye_state.csv": ("P7", "--sfreq=128", "--unit=uV", "--channel-names=P=P7"),
    "formats/text/openbci_gui_v6.txt": ("C3", "--channel-names", "Fp1,Fp2,C3,C4,P7,P8,O1,O2"),
    "eegmat/Subject00_2.edf": ("T5",),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", REAL)
def test_real_files_with_the_options_that_their_messages_name(real_data, tmp_path, name):
    channel, *options = REAL[name]
    job = "--add" if "duplicate" in name else "--bad"
    options = job, channel, *options, *SPLINE, "--report", tmp_path / "page.html"
    out, summary = repair(real_data / name, tmp_path / "out.fif", *options)
    (label,) = summary["channels"]
    assert channel.upper() in label.upper()
    assert 0 < out.get_data(label).std() < 0.1
    assert summary["channels"][label]["expected_nmse"] > 0
