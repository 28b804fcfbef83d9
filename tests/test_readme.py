"""The README's figures are those of results/, and its links and commands lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest

from eegsr_jax.bench.grid import resolve_grid
from eegsr_jax.cli import _parse
from tests.commands import table

ROOT = Path(__file__).parent.parent
README = (ROOT / "README.md").read_text()
PAGES = [*sorted(ROOT.glob("*.md")), ROOT / "results/README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def test_the_board_and_the_verdicts_are_those_of_the_suite():
    board = {
        (row["method"], row["preset"], row["scale"]): f"{float(row['subject_nmse']):.3f}"
        for row in table(ROOT / "results/lite/leaderboard.csv")
        if row["track"] == "new-people" and row["rank"]
    }
    rows = re.findall(r"^\| `(\w+)`[^|]* \| (\w*) ?\|(.*)\|$", README, re.M)
    assert len(rows) > 5
    for method, preset, figures in rows:
        for scale, shown in zip("248", figures.split("|"), strict=True):
            assert shown.strip(" *") == board.get((method, preset or "small", scale), "")
    claims = [
        row
        for row in table(ROOT / "results/lite/claims.csv")
        if (row["track"], row["scale"]) == ("new-people", "4")
    ]
    verdicts = re.findall(r"([^|]*) \| (holds|reversed|undecided) \| (\w+) \| (.*) \|", README)
    assert len(verdicts) > 3
    for claim, *shown in verdicts:
        (row,) = (row for row in claims if row["claim"].startswith(claim.strip()))
        ours, low, high = (float(row[column]) for column in ("ours", "low", "high"))
        assert shown == [row["verdict"], row["preset"], f"{ours:.2f} ({low:.2f} to {high:.2f})"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_a_pages_links_exist_and_its_commands_parse(page):
    text = page.read_text()
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
        target = page.parent / path if path else page
        assert target.exists()
        if anchor:
            titles = re.findall(r"^#+ (.*)", target.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", t.lower()).replace(" ", "-") for t in titles]
    for block in re.findall(r"```sh\n(.*?)```", text.replace("\\\n", " "), re.S):
        for command in re.findall(r"^eegsr (.*)", block, re.M):
            arguments = _parse(shlex.split(command, comments=True))
            if (getattr(arguments, "grid", None) or "/").isidentifier():
                resolve_grid(arguments.grid, {}, [], [])
