"""Intervals in which the subject, never the window, is the unit."""

from collections.abc import Callable

import numpy as np
from scipy.special import stdtrit


def nmse_interval(error_KxS: np.ndarray, energy_KxS: np.ndarray) -> tuple[float, float] | None:
    """A 95 % interval for the mean over K cells of the NMSE pooled over S subjects."""
    return jackknife(
        lambda kept_S: mean_pooled(error_KxS[:, kept_S], energy_KxS[:, kept_S]), error_KxS.shape[1]
    )


def mean_pooled(part_KxS: np.ndarray, whole_KxS: np.ndarray) -> float:
    """The mean over cells of a quotient of sums. A subject that a cell did not test has zeros."""
    part_K, whole_K = part_KxS.sum(axis=1), whole_KxS.sum(axis=1)
    return float(np.mean(part_K[whole_K > 0] / whole_K[whole_K > 0]))


def jackknife(figure: Callable[[np.ndarray], float], subjects: int) -> tuple[float, float] | None:
    """A 95 % interval for a positive `figure` of the subjects that a mask keeps.

    It is a leave-one-subject-out jackknife of the logarithm with Student's t, since a percentile
    bootstrap is far too narrow for the five subjects of one fold. One subject gives no interval.
    """
    if subjects < 2:
        return None

    def log_figure(kept_S: np.ndarray) -> float:
        return float(np.log(max(figure(kept_S), 1e-300)))

    without_S = np.array([log_figure(kept_S) for kept_S in ~np.eye(subjects, dtype=bool)])
    half = stdtrit(subjects - 1, 0.975) * np.sqrt((subjects - 1) * without_S.var())
    centre = log_figure(np.ones(subjects, bool))
    return float(np.exp(centre - half)), float(np.exp(min(centre + half, 700)))
