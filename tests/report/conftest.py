import json
from pathlib import Path

import pytest

from eegsr_jax import registry
from eegsr_jax.bench.records import read_records, write_record
from tests.commands import TINY, eegsr, grid

HOSTILE = '</td><script>document.title="x"</script> a|b_ 5% & $x$ \\end{table}'


@pytest.fixture(scope="session")
def results(tmp_path_factory):
    """A run with all that a site shows. Its classifiers' answers and one row are made up."""
    folder = tmp_path_factory.mktemp("site") / "runs" / "first <b>"
    options = *TINY, "--cache", folder.parent.parent / "cache", "--splits", "window"
    closed = "--methods", "spline,ridge,neighbours", "--set", "repeated=ridge,spline"
    grid(folder, *options, *closed, "--scales", "2,4", "--dropouts", "20,50")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(Path(__file__).parent.parent / "plugin")
        registry.outside_methods.cache_clear()
        sampling = "--set", "predict.draws=4", "--set", "predict.steps=2"
        grid(folder, *options, "--methods", "mixer", "--scales", "4", *sampling)
    registry.outside_methods.cache_clear()
    for record in read_records(folder):
        if (record["scale"], record["seed"]) == ("4", 0):
            write_record(folder, record | made_up_levels(record))
            if record["method"] == "neighbours":
                write_record(folder, record | dict(method=HOSTILE, variant_of="neighbours"))
                write_record(
                    folder, record | dict(method="broken", status="failed", reason=HOSTILE)
                )
    return folder


def made_up_levels(record):
    settings, nmse = dict(version=1, windows=0, draws=1), record["scores"]["nmse"]
    scores = dict(
        eeg_fid=9 * nmse, eeg_fid_floor=0.5, band_power_error_db=1.0, coherence_error=nmse
    )
    correct = dict(
        rebuilt=[3, 4], full_cap=[5, 4], visible_only=[2, 4], spline=[3, 3], chance=[2, 3]
    )
    task = dict(classes=2, subjects=["a", "b"], epochs=[5, 5], variants=[["forest", "de", "all"]])
    task["correct"] = {name: [counts] for name, counts in correct.items()}
    return dict(
        features=dict(settings=settings, scores=scores, skipped={}),
        downstream=dict(settings=settings, tasks=dict(labels=task), skipped={}),
    )


@pytest.fixture(scope="session")
def site(results):
    out = results.parent.parent / "site"
    assert eegsr("merge", results, "-o", results) == 1  # One cell failed.
    assert eegsr("report", results.parent, "-o", out) == 0
    assert "index.html" in json.loads((out / "site.json").read_text())["files"]
    return out
