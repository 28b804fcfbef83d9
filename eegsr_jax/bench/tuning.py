"""Search a method's settings on validation windows. No test window is ever read."""

import itertools
import logging
import pprint
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any, TypeAlias

import numpy as np

from eegsr_jax import store
from eegsr_jax.bench import scoring, train_one
from eegsr_jax.bench.boards.tables import write_csv
from eegsr_jax.bench.conditions import make_test_sets
from eegsr_jax.bench.grid import Grid
from eegsr_jax.bench.masks import Masking
from eegsr_jax.config import to_plain
from eegsr_jax.core import Corpus, Fit, Windows
from eegsr_jax.data import splits
from eegsr_jax.errors import Diverged, EegsrError
from eegsr_jax.runtime import devices

# The text of a value for each setting that is searched.
Candidate: TypeAlias = dict[str, str]
Trial: TypeAlias = dict[str, Any]

logger = logging.getLogger(__name__)
FORMAT_VERSION = 1
_VALIDATION_WINDOWS = 48
_MOST_TRIALS = 1000
_FIGURES = ("validation_nmse", "parameters", "train_steps", "status")
# What `best.py` takes over from the search, so that it scores the winner on the same split.
_CELL = ("methods", "datasets", "splits", "scales", "cases", "dropouts", "headsets", "visible")


def candidates(searches: Sequence[str]) -> list[Candidate]:
    """Every combination of the values in texts such as `train.ema=0,0.99` or `widths=[8],[8,8]`."""
    space: dict[str, list[str]] = {}
    for search in searches:
        key, _, text = search.partition("=")
        values = [value.strip() for value in re.findall(r"\s*\[[^]]*\]|[^,]+", text)]
        if not any(values) or key in space:
            raise EegsrError(
                f"--search takes each setting once, with its values, as in "
                f"train.learning_rate=1e-3,3e-3; got {search!r}."
            )
        space[key] = list(dict.fromkeys(filter(None, values)))
    if (count := np.prod([float(len(values)) for values in space.values()])) > _MOST_TRIALS:
        raise EegsrError(f"That is {count:.0f} trials, over {_MOST_TRIALS}. Search fewer values.")
    return [dict(zip(space, row, strict=True)) for row in itertools.product(*space.values())]


def as_overrides(candidate: Candidate) -> list[str]:
    return [f"{key}={value}" for key, value in candidate.items()]


def check_same_data(grids: Sequence[tuple[Candidate, Grid]]) -> None:
    data = [to_plain(dict(settings=g.settings, datasets=dict(g.datasets))) for _, g in grids]
    if any(own != data[0] for own in data):
        raise EegsrError(
            "--search takes settings of the method. One of the data or the grid would give each "
            "trial other validation windows; fix it with --set."
        )


def search(
    grids: Sequence[tuple[Candidate, Grid]],
    out: store.Location,
    cache: store.Location,
    **training: Any,
) -> list[Trial]:
    """Fit and score each candidate's one-cell grid. `training` holds `train_one`'s options."""
    trials = []
    for number, (candidate, grid) in enumerate(grids, 1):
        trials.append(dict(trial=number, **candidate, **_trial(grid, out, cache, training)))
        logger.info("Trial %d of %d: %s", number, len(grids), trials[-1]["status"])
        if devices.is_leader():
            write_csv(out / "trials.csv", ("trial", *candidate, *_FIGURES), trials)
    return trials


def claim_folder(out: store.Location, search: Mapping[str, Any], *, overwrite: bool) -> None:
    """Take a new folder, or that of the same search, and refuse any other."""
    path, key = out / "search.json", store.content_key(search)
    same = path.exists() and store.read_json(path, FORMAT_VERSION).get("key") == key
    if not (same or overwrite):
        for name in ("search.json", "trials.csv", "best.py"):
            store.require_free(out / name)
    store.make_folder(out)
    store.write_json(path, dict(format_version=FORMAT_VERSION, key=key))
    if not same:
        (out / "best.py").unlink(missing_ok=True)


def winner(trials: Sequence[Trial]) -> int:
    """The index of the trial with the least validation error."""
    scored = {n: t["validation_nmse"] for n, t in enumerate(trials) if t["status"] == "ok"}
    if not scored:
        raise EegsrError("Every trial diverged. Search lower learning rates.")
    return min(scored, key=scored.__getitem__)


def write_winner(path: store.Location, grid: Grid, overrides: Sequence[str]) -> None:
    """A grid file that scores the winner, from the cached fit."""
    plain = to_plain(grid.settings)
    settings = {key: plain[key] for key in (*_CELL, "seeds", "preset")}
    values = pprint.pformat(dict(settings, overrides=list(overrides)), sort_dicts=False)
    text = (
        '"""The settings that `eegsr tune` chose on validation data."""\n\n'
        f"SETTINGS = {values}\n\n\ndef get_config():\n    return SETTINGS\n"
    )
    store.write_bytes(path, text.encode())


def _trial(
    grid: Grid, out: store.Location, cache: store.Location, training: Mapping[str, Any]
) -> Trial:
    masking = training["masking"] or train_one.DEFAULT_CHECK
    try:
        trained = train_one.train_one(grid, cache, **training)
        job = trained.job
        key = store.content_key([job.stage_keys(), to_plain(job.config), asdict(masking)])
        path = out / "scores" / f"{key[:16]}.json"
        if devices.from_leader(path.exists()):
            nmse = devices.from_leader(store.read_json(path) if devices.is_leader() else None)
        else:
            nmse = validation_nmse(trained.fit, job.validation, masking, trained.reference)
            if devices.is_leader():
                store.write_json(path, nmse)
    except Diverged:
        return dict(status="diverged")
    return dict(
        validation_nmse=nmse,
        parameters=sum(report["parameters"] for report in trained.reports),
        train_steps=sum(report.get("step", 0) for report in trained.reports),
        status="ok",
    )


def validation_nmse(fit: Fit, validation: Corpus, masking: Masking, reference: str) -> float:
    """The score of a trial."""
    few = splits.spread_sample(validation, _VALIDATION_WINDOWS)
    sums = []
    for test_set in make_test_sets(tuple(map(_renumbered, few)), masking, 0):
        sums += scoring.evaluate(fit, test_set, seed=0, reference=reference)[0]
    return float(scoring.summarise(sums)["scores"]["nmse"])


def _renumbered(windows: Windows) -> Windows:
    """Masks and draws are seeded by a window's row, which depends on the test recordings too."""
    x_NxCxT = np.stack([windows.read(n) for n in range(len(windows))])
    return replace(
        windows, stored_MxCxT=x_NxCxT, row_N=np.arange(len(windows)), stored_channel_C=None
    )
