"""From a grid to cells with their keys, and from cells to shards."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from eegsr_jax import registry, store
from eegsr_jax.bench.grid import Entrant, Grid
from eegsr_jax.bench.trials import Exam, Trial
from eegsr_jax.config import to_plain
from eegsr_jax.core import Corpus
from eegsr_jax.errors import EegsrError, Unsuited
from eegsr_jax.stages import Job, make_job

# These describe a method or set its speed; no score depends on them.
_NOT_IN_KEY = ("description", "approximation", "ablation_of")


@dataclass(frozen=True, eq=False)
class Cell:
    """One method on one trial, with a job per exam; with a `problem` it is skipped."""

    entrant: Entrant
    preset: str
    trial: Trial
    jobs: tuple[Job, ...] = ()
    problem: EegsrError | None = None

    @cached_property
    def stage_keys(self) -> list[str]:
        return list(dict.fromkeys(key for job in self.jobs for key in job.stage_keys()))

    @cached_property
    def settings_id(self) -> str:
        config = {k: v for k, v in to_plain(self.entrant.config).items() if k not in _NOT_IN_KEY}
        del config["predict"]["batch_size"]
        method = self.jobs[0].method if self.jobs else None
        versions = method and [method.version, *(stage.version for stage in method.stages)]
        return store.content_key([config, versions])[:10]

    @cached_property
    def key(self) -> str:
        seed = self.trial.facts["seed"]
        return store.content_key([self.stage_keys, self.settings_id, self.trial.test_id, seed])

    @property
    def facts(self) -> dict[str, Any]:
        config, name = self.entrant.config, self.entrant.method
        return dict(
            method=self.entrant.label,
            variant_of="" if name == self.entrant.label else name,
            preset=self.preset,
            **self.trial.facts,
            approximation=bool(config.approximation),
            outside=name in registry.outside_methods(),
            draws=config.predict.draws,
            sampler_steps=config.predict.steps,
            settings_id=self.settings_id,
        )


def make_cells(grid: Grid, trials: Sequence[Trial]) -> list[Cell]:
    cells = []
    for entrant in grid.entrants:
        for trial in trials:
            if trial.facts["repeat"] and entrant.label not in grid.settings.repeated:
                continue
            jobs: tuple[Job, ...] = ()
            problem = trial.problem
            try:
                jobs = tuple(exam_job(entrant, trial, exam) for exam in trial.exams)
            except Unsuited as error:
                problem = error
            cells.append(Cell(entrant, grid.settings.preset, trial, jobs, problem))
    return cells


def exam_job(entrant: Entrant, trial: Trial, exam: Exam) -> Job:
    """A method that is tied to a cap is fitted on the exam's channels of the training data."""
    train, validation, layout = trial.train, trial.validation, exam.layout
    names = exam.windows.montage.names
    if registry.build(entrant.config).binding != "positions":
        train, validation = (on_cap(part, names, entrant.label) for part in (train, validation))
    elif any(windows.montage.names != names for windows in (*train, *validation)):
        layout = None
    return make_job(entrant.method, entrant.config, train, validation, layout, trial.facts["seed"])


def on_cap(corpus: Corpus, names: tuple[str, ...], method: str) -> Corpus:
    suitable = [windows for windows in corpus if set(names) <= set(windows.montage.names)]
    if not suitable:
        lacking = min((set(names) - set(windows.montage.names) for windows in corpus), key=len)
        raise Unsuited(
            f"{method} must be fitted on the test cap's channels, and the training or validation "
            f"data lacks {', '.join(sorted(lacking))}."
        )
    largest = max(suitable, key=len)
    return (largest if largest.montage.names == names else largest.pick(names),)


def parse_shard(text: str) -> tuple[int, int]:
    index, _, count = text.partition("/")
    if not (index.isdecimal() and count.isdecimal() and int(index) < int(count)):
        raise EegsrError(f"--shard takes i/n with i from 0 to n-1, as in 0/4; got {text!r}.")
    return int(index), int(count)


def shard(cells: Sequence[Cell], index: int, count: int) -> list[Cell]:
    """Deal out groups of cells that share a stage, so that no stage is fitted twice.

    The deal depends on the plan alone, never on what is finished: shards need no locks.
    """

    def order(cell: Cell) -> list[str]:
        facts = cell.trial.facts
        place = ("dataset", "split", "scale", "case", "seed")
        return [cell.entrant.label, *(str(facts[name]) for name in place)]

    groups: list[tuple[set[str], list[Cell]]] = []
    for cell in sorted(cells, key=order):
        linked = [group for group in groups if not group[0].isdisjoint(cell.stage_keys)]
        if not linked:
            linked = [(set(), [])]
            groups += linked
        keys, members = linked[0]
        for other in linked[1:]:
            keys.update(other[0])
            members += other[1]
            groups.remove(other)
        keys.update(cell.stage_keys)
        members.append(cell)
    mine = {cell for _, members in groups[index::count] for cell in members}
    return [cell for cell in cells if cell in mine]
