import mne
import numpy as np
import pytest

from benchmarks.search_learning_rate import blind_condition
from eegsr_jax.bench.conditions import make_conditions
from eegsr_jax.bench.grid import resolve_grid
from tests.commands import TINY, eegsr, grid, refusal, table

NAMES = ["Fp1", "Fp2", "F3", "F4", "C3", "Cz", "C4", "P3", "P4", "O1", "O2"]
RATES = "--search", "train.learning_rate=1e-6,0.02"


def write_person(folder, number, seconds=8, seed=0):
    rng = np.random.default_rng([number, seed])
    mixing_CxS = np.random.default_rng(0).standard_normal((len(NAMES), 3))
    x_CxT = mixing_CxS @ rng.standard_normal((3, 64 * seconds))
    x_CxT += 0.3 * rng.standard_normal(x_CxT.shape)
    raw = mne.io.RawArray(1e-5 * x_CxT, mne.create_info(NAMES, 64, "eeg"), verbose="error")
    (folder / f"sub-{number}").mkdir(exist_ok=True, parents=True)
    raw.save(folder / f"sub-{number}" / "rest_raw.fif", overwrite=True, verbose="error")


def test_only_the_test_persons_recording_can_change_without_changing_a_trial(tmp_path):
    def trials(name):
        data = "--data", f"folder={tmp_path / 'data'}", "--set", "sfreq=64", "--set", "window_s=1"
        search = "--search", "observe.reference=recorded,visible", "--dropout", 50
        assert eegsr("tune", "ridge", *data, *search, "-o", tmp_path / name) == 0
        return table(tmp_path / name / "trials.csv")

    for number in range(5):
        write_person(tmp_path / "data", number)
    before, unchanged = trials("before"), 0
    for number in range(5):
        write_person(tmp_path / "data", number, seconds=11, seed=1)
        unchanged += trials(f"without{number}") == before
        write_person(tmp_path / "data", number)
    assert unchanged == 1


def test_the_suites_search_keeps_every_window_but_those_that_either_track_tests(tmp_path):
    def contents(*corpora):
        return {w.read(n).tobytes() for corpus in corpora for w in corpus for n in range(len(w))}

    options = dict(methods=["ridge"], splits=["subject", "window"], scales=[4], cases=[1])
    both = resolve_grid(None, options, ["n_subjects=5", "windows_per_subject=10"], [])
    new, same = make_conditions(both, tmp_path, download=False)
    blind = blind_condition(new, same)
    assert contents(new.train, new.validation) & contents(same.test)
    untested = contents(same.train, same.validation) - contents(new.test)
    assert contents(blind.train, blind.validation) == untested
    assert contents(blind.validation) <= contents(new.validation)


def test_a_search_resumes_and_its_winner_is_a_grid_that_trains_nothing(tmp_path, mixer):
    cache = "--cache", tmp_path / "cache"
    command = "tune", "mixer", *TINY, "--scale", 2, *RATES, *cache, "-o", tmp_path / "search"

    def stages():
        return {path: path.stat().st_mtime_ns for path in tmp_path.glob("cache/stages/*/*")}

    assert eegsr(*command) == 0
    fitted, (idle, learning) = stages(), table(tmp_path / "search" / "trials.csv")
    assert float(learning["validation_nmse"]) < 0.8 < float(idle["validation_nmse"])
    (tmp_path / "search" / "trials.csv").unlink()
    assert eegsr(*command) == 0
    assert table(tmp_path / "search" / "trials.csv") == [idle, learning]
    (cell,) = grid(tmp_path / "board", "--grid", tmp_path / "search" / "best.py", *cache)
    assert float(cell["nmse"]) < 0.8
    assert stages() == fitted != {}


@pytest.mark.parametrize(
    ("search", "cause"),
    [("window_s=1,2", "settings of the method"), ("nothing=1,2", "Unknown"), ("ema", "values")],
)
def test_a_bad_search_is_refused(tmp_path, capsys, search, cause):
    assert cause in refusal(capsys, "tune", "ridge", "--search", search, "-o", tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_users_own_files_are_not_replaced(tmp_path, capsys, mixer):
    (tmp_path / "trials.csv").write_text("mine")
    assert "--overwrite" in refusal(capsys, "tune", "mixer", "--scale", 2, *RATES, "-o", tmp_path)
    assert (tmp_path / "trials.csv").read_text() == "mine"
