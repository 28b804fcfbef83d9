import json
import re
import shlex
import shutil
from html import unescape
from pathlib import Path
from xml.etree import ElementTree

import pytest

from eegsr_jax import config
from eegsr_jax.bench.boards.details import CONTROLS
from eegsr_jax.bench.published import published
from tests.commands import TINY, eegsr, grid, refusal, table
from tests.report.conftest import HOSTILE

ROOT = Path(__file__).parent.parent.parent


def rows_of(page, title):
    """The texts of a table of a page, by the first of each row."""
    body = re.search(f'<table aria-label="{title}.*?</table>', page, re.S)[0]
    rows = [
        re.findall(r"<t[dh](?: [^>]*)?>(.*?)</t[dh]>", row)
        for row in body.replace("\n", "").split("<tr")[1:]
    ]
    header, *texts = ([unescape(re.sub("<.*?>", "", cell)) for cell in row] for row in rows)
    return {
        re.sub(r" \([a-z ,-]+\)$", "", row[0]): dict(zip(header, row, strict=True)) for row in texts
    }


def test_a_board_shows_the_figures_of_its_csv_with_every_kind_of_picture(site, results):
    page = (site / "first-b-4.html").read_text()
    shown = rows_of(page, "Leaderboard")
    rows = [row for row in table(results / "leaderboard.csv") if row["scale"] == "4"]
    assert list(shown) == [row["method"] for row in rows]
    for row in rows[:-1]:
        figures = (float(row[name]) for name in ("nmse", "nmse_low", "nmse_high"))
        assert shown[row["method"]]["NMSE (95 % interval)"] == "{:.3f} ({:.3f} to {:.3f})".format(
            *figures
        )
        assert shown[row["method"]]["Rank"] == row["rank"]
    assert (shown["broken"]["Rank"], shown["broken"]["Notes"]) == ("", f"failed: {HOSTILE}")
    assert rows_of(page, "Ablations")[HOSTILE]["Ratio"] == "1.000 (1.000 to 1.000)"
    assert set(rows_of(page, "Repeated runs")) == {"ridge", "spline"}
    accuracies = [row["All bands"][:4] for row in rows_of(page, "Downstream").values()]
    assert accuracies[:5] == ["90.0", "60.0", "60.0", "50.0", "70.0"]
    pictures = " ".join(
        re.findall(r'alt="([^"]*)', "".join(p.read_text() for p in site.glob("*.html")))
    )
    for kind in (
        *("against scale", "against dropout", "against training time", "per electrode"),
        *("Visible electrodes", "Topographies", "Waveforms", "Spectra"),
        *("learning curves", "Ablations"),
    ):
        assert kind in pictures
    assert not re.search(r"\b(nan|inf)\b", re.sub(r'"data:[^"]*"', "", page))


def test_every_page_and_export_carries_the_cautions(site):
    for name in ("index.html", "first-b-2.html", "tables/first-b-4.md", "tables/first-b-4.tex"):
        text = (site / name).read_text()
        assert "SIMULATED" in text
        assert "too few" in text


def test_links_stay_within_the_site_and_lead_somewhere(site):
    for page in site.glob("*.html"):
        text = page.read_text()
        assert str(site.parent) not in text
        for address in re.findall(r'(?:href|src)="([^"]*)"', text):
            if address.startswith("#"):
                assert f'id="{address[1:]}"' in text
            elif not address.startswith(
                ("data:", "https://arxiv.org/", "https://github.com/", "https://doi.org/")
            ):
                assert address in json.loads((site / "site.json").read_text())["files"]
                assert (site / address).is_file()


def test_the_exports_hold_the_same_rows(site, results):
    for path in results.glob("*.csv"):
        assert (site / f"tables/first-b.{path.name}").read_bytes() == path.read_bytes()
    channels = table(site / "tables/first-b.channels.csv")
    assert sum((row["method"], row["scale"]) == ("ridge", "4") for row in channels) == 48
    shown = rows_of((site / "first-b-4.html").read_text(), "Leaderboard")["ridge"]
    for end, separator in dict(md=" | ", tex=" & ").items():
        text = (site / f"tables/first-b-4.{end}").read_text()
        assert " ".join(separator.join(shown.values()).split()) in " ".join(text.split())
    assert ElementTree.parse(site / "figures/first-b-4.svg").getroot().tag.endswith("}svg")


def test_published_figures_name_our_methods_and_stand_only_beside_their_own_dataset(site, tmp_path):
    methods = {row["method"] for row in published()}
    assert methods - set(CONTROLS.values()) <= set(config.names("method"))
    assert "×, ours" not in (site / "paper-estformer.html").read_text()
    (tmp_path / "one/cells").mkdir(parents=True)
    for path in ROOT.glob("results/lite/cells/estformer-mmi-window-*-small-*.json"):
        record = json.loads(shutil.copy(path, tmp_path / "one/cells") and path.read_text())
    assert eegsr("report", tmp_path / "one", "-o", tmp_path / "site") == 0
    page, nmse = (tmp_path / "site/paper-estformer.html").read_text(), record["scores"]["nmse"]
    shown = rows_of(page, "NMSE on mmi, quoted from Table III")["estformer"]
    figures = [shown[f"4×, {side}"] for side in ("paper", "ours", "difference")]
    assert figures == ["0.189", f"{nmse:.3f}", f"{nmse - 0.189:+.3f}"]
    assert shown["Method"] == "estformer (small)"


def test_the_first_page_names_the_best_method_and_its_ties(site, results):
    page = (site / "index.html").read_text()
    shown = rows_of(page, "Error per person")
    rows = [r for r in table(results / "leaderboard.csv") if r["scale"] == "2"]
    best = min(rows, key=lambda row: float(row["subject_nmse"]))
    assert f"<b>{float(best['subject_nmse']):.3f}</b>" in page
    assert f"At 2×, {best['method']} " in page
    for row in rows:
        is_tied = row is not best and bool(set(row["rank_group"]) & set(best["rank_group"]))
        assert shown[row["method"]]["2×"].startswith("≈") == is_tied


def test_the_command_on_a_methods_page_reruns_its_row(site, results, tmp_path, monkeypatch):
    shutil.copytree(results, tmp_path / "results" / results.name)
    monkeypatch.chdir(tmp_path)
    commands = re.search("<pre.*?>(.*?)</pre>", (site / "method-ridge.html").read_text(), re.S)[1]
    assert eegsr(*shlex.split(unescape(commands).splitlines()[0])[1:]) == 0


def test_a_site_replaces_its_own_files_and_no_others(site, tmp_path, capsys):
    out = shutil.copytree(site, tmp_path / "site")
    mine = [out / "CNAME", out / "notes.html", tmp_path / "outside.html"]
    for path in mine:
        path.write_text("mine")
    listed = json.loads((out / "site.json").read_text())
    listed["files"] += ["CNAME", "../outside.html"]
    (out / "site.json").write_text(json.dumps(listed))
    assert eegsr("report", ROOT / "tests/stored/1/results", "-o", out) == 0
    assert not list(out.rglob("first*"))
    assert "ridge" in rows_of((out / "index.html").read_text(), "Error per person")
    assert {path.read_text() for path in mine} == {"mine"}
    (tmp_path / "index.html").write_text("mine")
    assert "Choose another" in refusal(
        capsys, "report", ROOT / "tests/stored/1/results", "-o", tmp_path
    )
    assert (tmp_path / "index.html").read_text() == "mine"


def test_an_edited_page_is_replaced_only_on_request(tmp_path, capsys):
    command = "report", ROOT / "tests/stored/1/results", "-o", tmp_path
    assert eegsr(*command) == eegsr(*command) == 0
    written = (tmp_path / "index.html").read_text()
    for name in ("index.html", "site.json"):
        (tmp_path / name).write_text("{}")
        assert name in refusal(capsys, *command)
        assert (tmp_path / name).read_text() == "{}"
        assert eegsr(*command, "--overwrite") == 0
        assert (tmp_path / "index.html").read_text() == written


def test_folders_of_one_name_get_a_page_each(tmp_path):
    for parent in "ab":
        grid(
            tmp_path / parent / "index", *TINY, "--methods", "spline,estformer", "--dropouts", "50"
        )
    assert (
        eegsr(
            "report",
            tmp_path / "a/index",
            tmp_path / "b",
            tmp_path / "b/index",
            "-o",
            tmp_path / "site",
        )
        == 0
    )
    pages = sorted(tmp_path.glob("site/*dropout50.html"))
    assert len(pages) == 2
    assert "skipped" in rows_of(pages[0].read_text(), "Leaderboard")["estformer"]["Notes"]


@pytest.mark.parametrize(
    "damage", ["{", '{"format_version": 99}', dict(scores=[]), dict(signal={"channels": 1})]
)
def test_a_damaged_record_is_refused_and_the_old_site_stays(
    site, results, tmp_path, capsys, damage
):
    folder, out = (
        shutil.copytree(results, tmp_path / "copy"),
        shutil.copytree(site, tmp_path / "site"),
    )
    path = next(folder.glob("cells/ridge*-4-1-0-*"))
    path.write_text(
        damage if isinstance(damage, str) else json.dumps(json.loads(path.read_text()) | damage)
    )
    assert str(folder) in refusal(capsys, "report", folder, "-o", out)
    assert (out / "index.html").read_bytes() == (site / "index.html").read_bytes()
    assert "no results" in refusal(capsys, "report", out, "-o", out)
