"""Samplers with a fifth of the papers' network calls, on validation windows of mmi.

The fits are those of the grid mmi_check, from the cache; any that is missing is trained first.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from eegsr_jax import config, registry, store
from eegsr_jax.bench import scoring
from eegsr_jax.bench.boards.tables import write_csv
from eegsr_jax.bench.cells import make_cells
from eegsr_jax.bench.conditions import TestSet, make_conditions, make_test_sets
from eegsr_jax.bench.grid import resolve_grid
from eegsr_jax.bench.masks import Masking
from eegsr_jax.core import Fit, Windows
from eegsr_jax.diffusion import SAMPLERS
from eegsr_jax.runtime import devices
from eegsr_jax.training.fitting import run_job
from speed.rows import Row, Setting, row

METHODS = ("srgdiff", "zuna", "tgsd")
FEWER, LIMIT = 5, 0.03
WINDOWS, SAMPLES = 48, 32
SCORES = ("nmse", "crps_uv", "coverage_95")


def _excerpts(windows: Windows) -> TestSet:
    """The middle of evenly spaced windows: the papers' samplers are too slow for more."""
    few = windows.take(np.linspace(0, len(windows) - 1, WINDOWS).astype(int))
    middle = few.stored_MxCxT[..., few.n_samples // 2 :][..., :SAMPLES]
    return make_test_sets((replace(few, stored_MxCxT=middle),), Masking("4"), 0)[0]


def _scores(fit: Fit, test_set: TestSet, sampler: str, steps: int) -> Row:
    settings = config.locked(fit.config)
    settings.predict.update(sampler=sampler, steps=steps)
    sums, _ = scoring.evaluate(
        replace(fit, config=settings), test_set, seed=0, reference="recorded"
    )
    scores = scoring.summarise(sums)["scores"]
    facts = dict(method=fit.name, sampler=sampler, steps=steps, draws=settings.predict.draws)
    return facts | {name: round(scores[name], 4) for name in SCORES}


def samplers(setting: Setting) -> Iterator[Row]:
    cache, table = store.default_cache(), []
    devices.use_compilation_cache(str(store.local_cache(cache) / "compiled"))
    for method in METHODS:
        grid = resolve_grid("mmi_check", dict(methods=[method]), [], [f"mmi={setting.mmi}"])
        job = make_cells(grid, make_conditions(grid, cache, download=False))[0].jobs[0]
        fit, test_set = run_job(job, cache)[0], _excerpts(job.validation[0])
        steps = registry.method_config(method, "paper").predict.steps
        paper = _scores(fit, test_set, "standard", steps)
        short = {sampler: _scores(fit, test_set, sampler, steps // FEWER) for sampler in SAMPLERS}
        table += [paper, *short.values()]
        write_csv(setting.out.with_name("samplers.csv"), list(paper), table)
        changes = {name: short["multistep"][name] / paper[name] - 1 for name in SCORES[:2]}
        calls = steps // FEWER if max(map(abs, changes.values())) <= LIMIT else steps
        yield row(
            f"fewer_calls_{method}",
            steps / calls,
            FEWER,
            ours=calls,
            other=steps,
            unit="calls",
            other_is="the paper's sampler",
            note=f"multistep with {steps // FEWER} calls: "
            + ", ".join(f"{name} {change:+.1%}" for name, change in changes.items()),
        )
