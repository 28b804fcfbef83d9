"""`eegsr_jax.evaluate`, and methods in a file of the user's."""

import sys
from functools import partial
from pathlib import Path

import numpy as np
import pytest

import eegsr_jax
from eegsr_jax import registry
from eegsr_jax.bench.outside import committed
from tests.commands import TINY, eegsr, fitted_stages, grid, refusal, table

ROOT = Path(__file__).parents[2]
evaluate = partial(eegsr_jax.evaluate, name="mine", set=TINY[1::2])


def least_squares(train, validation, gain=1.0):
    samples = np.hstack(train.x).astype(float)
    # Referenced to their average, the visible channels lack a rank, which only rounding fills.
    weights = np.linalg.lstsq(samples[train.visible].T, samples.T, rcond=1e-5)[0].T
    return lambda x, visible: gain * weights @ x[:, train.visible]


@pytest.mark.parametrize("reference", ["recorded", "visible"])
def test_least_squares_scores_as_ridge_does_without_a_penalty(tmp_path, reference):
    settings = [*TINY[1::2], f"reference={reference}", "ridge.penalties=1e-9"]
    credit = dict(author="A. Author", code_version="abc", budget="1 s")
    rows = evaluate(least_squares, out=tmp_path, methods="ridge", set=settings, **credit)
    mine, ridge = sorted(rows, key=lambda row: row["method"])
    assert mine["nmse"] == pytest.approx(ridge["nmse"], rel=1e-6)
    assert (mine["outside"], {mine["rank"], ridge["rank"]}) == (True, {1, 2})
    assert credit.items() <= mine.items()
    assert eegsr("verify", tmp_path) == 0


def test_a_function_sees_no_hidden_channel_and_no_test_person(tmp_path):
    people, calls = set(), []

    def fit(train, validation):
        people.update(train.subject, validation.subject)
        calls.append(train.visible)
        assert train.x.base is None

        def predict(x, visible):
            assert x[visible].all()
            assert not x[~visible].any()
            return x

        return predict

    rows = evaluate(fit, out=tmp_path, dropouts=[20, 50])
    assert calls == [None]
    assert people == {"sim02", "sim03", "sim04", "sim05"}
    assert [row["nmse"] for row in rows] == pytest.approx([1, 1])
    assert all("compares nothing" in row["caution"] and row["author"] for row in rows)
    assert (evaluate(fit, out=tmp_path, dropouts=[20, 50]), calls) == (rows, [None])


def test_a_changed_value_or_function_is_scored_afresh_and_the_old_record_is_kept(tmp_path):
    settings = dict(gain=1.0)

    def fit(train, validation):
        return least_squares(train, validation, settings["gain"])

    (before,) = evaluate(fit, out=tmp_path)
    settings["gain"] = 0.0
    (silent,) = evaluate(fit, out=tmp_path)
    (half,) = evaluate(partial(least_squares, gain=0.5), out=tmp_path)
    assert before["nmse"] < half["nmse"] < silent["nmse"] == pytest.approx(1)
    assert len(list(tmp_path.glob("replaced/*.json"))) == 2


def test_committed_rows_of_the_same_test_are_ranked_beside_it(tmp_path, monkeypatch):
    grid(tmp_path / "results/ours", *TINY, "--methods", "spline,ridge", "--scales", "2,4")
    monkeypatch.setattr(committed, "results_root", lambda: tmp_path / "results")
    rows = evaluate(least_squares, out=tmp_path / "same", scales=[4])
    assert sorted(row["method"] for row in rows if row["rank"]) == ["mine", "ridge", "spline"]
    assert eegsr("verify", tmp_path / "same") == 0
    assert len(evaluate(least_squares, out=tmp_path / "other", scales=[4], seeds=[1])) == 1


@pytest.mark.parametrize(
    ("fit", "options", "message"),
    [
        (lambda *_: None, {}, "must return a function"),
        (lambda *_: lambda x, visible: x[:, :3], {}, "every channel"),
        (lambda *_: lambda x, visible: x * np.nan, {}, "not finite"),
        (lambda *_: 1 / 0, {}, r"ZeroDivisionError.*test_evaluate.py, line"),
        (least_squares, dict(name="ridge"), "registered method"),
        (least_squares, dict(scale=4), "Did you mean 'scales'"),
        (least_squares, dict(scales=[2.5]), "whole numbers"),
    ],
)
def test_a_faulty_function_or_argument_is_named(tmp_path, fit, options, message):
    with pytest.raises(eegsr_jax.EegsrError, match=message):
        evaluate(fit, out=tmp_path, **options)


@pytest.fixture
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path[:])
    monkeypatch.setattr(registry, "_files", {})
    return tmp_path


@pytest.mark.slow
def test_editing_a_file_or_what_it_imports_makes_its_fits_and_scores_stale(own_folder, capsys):
    source = (ROOT / "tests/plugin/toy_methods.py").read_text().replace("toy_methods:", "mine:")
    source = source.replace("mixer_config", "get_config").replace("steps=40", "steps=8")
    source = source.replace('return mix(params["mixer"]', 'return GAIN * mix(params["mixer"]')
    Path("mine.py").write_text(f"from my_parts.gain import GAIN\n{source}")
    Path("my_parts").mkdir()
    Path("my_parts/gain.py").write_text("GAIN = 1\n")
    options = *TINY, "--methods", "mine.py", "--cache", "cache"
    (first,) = grid(own_folder, *options)
    stages = fitted_stages(own_folder / "cache")
    assert (first["method"], first["outside"]) == ("mine", "true")
    assert (grid(own_folder, *options), fitted_stages(own_folder / "cache")) == ([first], stages)
    assert eegsr("train", "mine.py", *TINY, "--scale", 4, "--split", "subject", "-o", "fit") == 0
    Path("my_parts/gain.py").write_text("GAIN = 0\n")
    (second,) = grid(own_folder, *options)
    assert float(first["nmse"]) < float(second["nmse"]) == 1
    assert fitted_stages(own_folder / "cache") != stages
    registry._files.clear()
    assert "give its file" in refusal(capsys, "grid", *TINY, "--methods", "old=fit")
    assert eegsr("grid", *TINY, "--methods", "old=fit,mine.py") == 0
    assert "edited since" in capsys.readouterr().err


def test_a_file_may_hold_a_plain_function(own_folder):
    for value, nmse in (("0 * x", 1), ("0 * x + 1", 1e6)):
        Path("flat.py").write_text(f"def fit(train, validation):\n    return lambda x, _: {value}")
        grid(own_folder, *TINY, "--methods", "flat.py")
        (row,) = table(own_folder / "leaderboard.csv")
        assert row["method"] == "flat"
        assert nmse <= float(row["nmse"]) < nmse * 1e6


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("ridge.py", "", "registered method"),
        ("json.py", "", "Rename the file"),
        ("broken.py", "def (", "SyntaxError"),
        ("empty.py", "", "no get_config"),
    ],
)
def test_an_unsuitable_file_is_refused(own_folder, capsys, name, text, message):
    Path(name).write_text(text)
    assert message in refusal(capsys, "grid", "--methods", name)


def test_the_package_lists_its_names_and_version():
    assert {"evaluate", "reconstruct", "load_fit", "__version__"} <= set(dir(eegsr_jax))
    assert eegsr_jax.__version__.count(".") == 2
