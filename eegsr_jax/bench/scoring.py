"""Score a fit, or given predictions, on an exam."""

import math
import time
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from tqdm import tqdm

from eegsr_jax import devices
from eegsr_jax.bench.trials import Exam
from eegsr_jax.core import Fit, Method
from eegsr_jax.errors import Diverged
from eegsr_jax.evaluation import metrics
from eegsr_jax.inference import Reconstructor, prediction_interval, spread_interval
from eegsr_jax.observation import visible_average
from eegsr_jax.stages import Job
from eegsr_jax.training.examples import Examples

_SAMPLES_PER_CHUNK = 2**22
_FLOOR_EXAMPLES = 256

# A window's subject and its sums.
Row = tuple[str, dict[str, float]]


def window_row(
    exam: Exam,
    index: int,
    reference: str,
    mean_CxT: np.ndarray,
    draws_KxCxT: np.ndarray | None,
    spread_CxT: np.ndarray | None = None,
) -> Row:
    x_CxT, visible_C = exam.windows.read(index), exam.visible_NxC[index]
    hidden_C = exam.windows.valid_NxC[index] & ~visible_C
    offset = 0.0
    if reference == "visible":
        offset = visible_average(x_CxT[None].astype(np.float64), visible_C[None])[0]
    true_HxT = x_CxT[hidden_C] - offset
    sums = metrics.point_sums(true_HxT, mean_CxT[hidden_C] - offset)
    if draws_KxCxT is not None:
        draws_KxHxT = draws_KxCxT[:, hidden_C] - offset
        levels = metrics.LEVELS if len(draws_KxHxT) > 1 else ()
        bounds = partial(prediction_interval, draws_KxHxT)
        if spread_CxT is not None:
            bounds = partial(spread_interval, mean_CxT[hidden_C] - offset, spread_CxT[hidden_C])
        intervals = {level: bounds(level / 100) for level in levels}
        sums.update(metrics.draw_sums(true_HxT, draws_KxHxT, intervals))
    return str(exam.windows.subject_N[index]), sums


def sit_exam(
    fit: Fit, exam: Exam, *, seed: int, reference: str, pmap: bool = False
) -> tuple[list[Row], float]:
    """Every window's sums, and the seconds spent predicting. Hosts share the windows out."""
    windows = exam.windows
    rebuild = Reconstructor(fit, windows.montage, pmap=pmap)
    mine = np.arange(len(windows))[jax.process_index() :: jax.process_count()]
    samples = len(windows.montage.names) * windows.n_samples * max(1, fit.config.predict.draws)
    rows, seconds = [], 0.0
    with tqdm(desc=f"{fit.name}: predicting", total=len(mine), disable=None, leave=False) as bar:
        for chunk in _chunks(mine, max(1, _SAMPLES_PER_CHUNK // samples)):
            visible_NxC = exam.visible_NxC[chunk]
            x_NxCxT = np.where(visible_NxC[..., None], [windows.read(i) for i in chunk], 0)
            xyz_NxCx3 = windows.xyz_RxCx3[windows.recording_N[chunk]]
            started = time.perf_counter()
            result = rebuild(
                x_NxCxT, visible_NxC, xyz_NxCx3, seed=seed, index_N=windows.row_N[chunk]
            )
            seconds += time.perf_counter() - started
            for n, index in enumerate(chunk):
                draws = None if result.draws_KxNxCxT is None else result.draws_KxNxCxT[:, n]
                spread = None if result.spread_NxCxT is None else result.spread_NxCxT[n]
                rows.append(window_row(exam, index, reference, result.mean_NxCxT[n], draws, spread))
            bar.update(len(chunk))
    shares = devices.from_all_hosts([rows, seconds - rebuild.compile_seconds])
    return [row for share, _ in shares for row in share], max(spent for _, spent in shares)


def _chunks(index_N: np.ndarray, size: int) -> Iterator[np.ndarray]:
    return (index_N[first : first + size] for first in range(0, len(index_N), size))


def summarise(rows: Sequence[Row]) -> dict[str, Any]:
    """A record's pooled scores, and the sums per subject that they derive from."""
    if not all(math.isfinite(value) for _, sums in rows for value in sums.values()):
        raise Diverged("The predictions are not finite.")
    by_subject: dict[str, list[dict[str, float]]] = {}
    for subject, sums in rows:
        by_subject.setdefault(subject, []).append(sums)
    subjects = {subject: metrics.pool(by_subject[subject]) for subject in sorted(by_subject)}
    return dict(scores=metrics.scores(metrics.pool(subjects.values())), subjects=subjects)


def floor_nmse(job: Job, fit: Fit) -> float | None:
    """A latent model's error on hidden validation channels when it is shown them."""
    if not isinstance(job.method, Method) or job.method.floor is None:
        return None
    rebuild = jax.jit(partial(job.method.floor, job.task))
    source = Examples(job.validation, job.task, job.config.observe.reference, job.seed)
    error = energy = 0.0
    for windows, examples in source.fixed(_FLOOR_EXAMPLES):
        size = min(16, len(examples))
        for first in range(0, len(examples) - size + 1, size):
            batch = source.batch(windows, examples[first : first + size])
            volts_BxCx1 = (batch.hidden_BxC * batch.scale_B[:, None].astype(float))[..., None]
            difference_BxCxT = np.asarray(rebuild(fit.params, batch)) - batch.target_BxCxT
            error += np.sum((difference_BxCxT * volts_BxCx1) ** 2)
            energy += np.sum((batch.target_BxCxT * volts_BxCx1) ** 2)
    return float(error / energy)
