"""The same search of three learning rates for every network of the suite `lite`, at `small`.

Each trial is a whole fit at 4x on the training people of `new-people`, scored as in `eegsr tune`
on that track's validation people. One preset serves both `mmi` tracks, so the windows that
`same-people` tests on are left out too. Finished fits are kept in the cache.
"""

import argparse
import sys
from dataclasses import replace

import numpy as np

from eegsr_jax import store
from eegsr_jax.bench import suites, tuning
from eegsr_jax.bench.boards.tables import write_csv
from eegsr_jax.bench.cells import make_cells
from eegsr_jax.bench.conditions import Condition, make_conditions
from eegsr_jax.bench.grid import Grid
from eegsr_jax.core import Corpus
from eegsr_jax.errors import Diverged, EegsrError
from eegsr_jax.runtime import devices
from eegsr_jax.training.fitting import run_job

RATES = (1e-3, 3e-3, 1e-2)


def track_grid(track: str, method: str, data: list[str]) -> Grid:
    options = dict(methods=[method], preset="small", scales=[4])
    return suites.resolve_suite("lite", [track], options, [], data)[0]


def without(corpus: Corpus, tested: Corpus) -> Corpus:
    """Both are parts of one prepared dataset with one cap, so a row names a window."""
    (windows,), (test,) = corpus, tested
    return (windows.take(np.flatnonzero(~np.isin(windows.row_N, test.row_N))),)


def blind_condition(new_people: Condition, same_people: Condition) -> Condition:
    """What `new-people` fits and validates on, less the test windows of `same-people`."""
    return replace(
        new_people,
        train=without(new_people.train, same_people.test),
        validation=without(new_people.validation, same_people.test),
    )


def search(method: str, data: list[str], cache: store.Location) -> list[dict[str, object]]:
    grids = [track_grid(track, method, data) for track in ("new-people", "same-people")]
    config = grids[0].specs[0].config
    if "train" not in config:
        raise EegsrError(f"{method} has no learning rate. Name a network.")
    condition = blind_condition(*(make_conditions(g, cache, download=False)[0] for g in grids))
    assert condition.masking
    rows = []
    for rate in RATES:
        config.train.learning_rate = rate
        (cell,) = make_cells(grids[0], [condition])
        try:
            fit, _ = run_job(cell.jobs[0], cache)
            nmse = tuning.validation_nmse(
                fit, condition.validation, condition.masking, condition.facts["reference"]
            )
        except Diverged:
            nmse = float("inf")
        rows.append(
            dict(method=method, learning_rate=rate, steps=config.train.steps, validation_nmse=nmse)
        )
        print(rows[-1], flush=True)
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--methods", required=True, metavar="A,B")
    parser.add_argument("--data", action="append", default=[], metavar="mmi=DIR")
    parser.add_argument("--out", default="results/learning-rates", metavar="DIR")
    arguments = parser.parse_args()
    cache = store.default_cache()
    devices.use_compilation_cache(str(store.local_cache(cache) / "compiled"))
    for method in arguments.methods.split(","):
        rows = search(method, arguments.data, cache)
        write_csv(store.location(arguments.out) / f"{method}.csv", list(rows[0]), rows)


if __name__ == "__main__":
    try:
        main()
    except EegsrError as error:
        sys.exit(f"error: {error}")
