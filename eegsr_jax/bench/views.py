"""A cell's windows as measured and as rebuilt, for the feature and downstream levels."""

import tempfile
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from eegsr_jax.bench import scoring
from eegsr_jax.bench.levels import Levels
from eegsr_jax.bench.trials import Exam, Trial, make_exams
from eegsr_jax.config import locked
from eegsr_jax.core import Corpus, Fit
from eegsr_jax.data import splits
from eegsr_jax.errors import Diverged
from eegsr_jax.inference import Reconstructor

# A window's number to all its channels, CxT, in the protocol's reference.
View = Callable[[int], np.ndarray]


class Views:
    def __init__(self, trial: Trial, fits: dict[tuple[str, ...], Fit], levels: Levels) -> None:
        """`fits` has one for each cap of the trial's exams, under its channel names."""
        self.trial, self.levels = trial, levels
        self.seed = trial.facts["seed"]
        tests = self.exams(trial.test) if levels.windows else trial.exams
        self.tests = [exam for exam in tests if exam.windows.montage.names in fits]
        self._fits = fits
        self._rebuilt: dict[Exam, View] = {}

    def exams(self, corpus: Corpus) -> tuple[Exam, ...]:
        assert self.trial.masking is not None
        few = splits.cap_per_subject(corpus, self.levels.windows)
        return make_exams(few, self.trial.masking, self.seed)

    def measured(self, exam: Exam) -> View:
        return lambda n: exam.windows.read(n) - exam.offset(n, self.trial.facts["reference"])

    def rebuilt(self, exam: Exam) -> View:
        if exam not in self._rebuilt:
            self._rebuilt[exam] = self.rebuilt_by(self._fits[exam.windows.montage.names], exam)
        return self._rebuilt[exam]

    def rebuilt_by(self, fit: Fit, exam: Exam) -> View:
        windows, draws = exam.windows, self.levels.draws if fit.config.predict.draws else 0
        if draws:
            predict = (config := locked(fit.config)).predict
            predict.batch_size = max(1, predict.batch_size * predict.draws // draws)
            predict.draws, fit = draws, replace(fit, config=config)
        rebuild = Reconstructor(fit, windows.montage)
        with tempfile.TemporaryFile() as file:
            shape = len(windows), len(windows.montage.names), windows.n_samples
            x_NxCxT = np.memmap(file, np.float32, "w+", shape=shape)
        for chunk in scoring.chunks(fit, exam, np.arange(len(windows))):
            result = rebuild(**scoring.shown(exam, chunk), seed=self.seed, spread=False)
            drawn_KxNxCxT = result.draws_KxNxCxT if draws else None
            x_NxCxT[chunk] = result.mean_NxCxT if drawn_KxNxCxT is None else drawn_KxNxCxT.mean(0)
            if not np.isfinite(x_NxCxT[chunk]).all():
                raise Diverged("The predictions are not finite.")
        return lambda n: x_NxCxT[n] - exam.offset(n, self.trial.facts["reference"])
