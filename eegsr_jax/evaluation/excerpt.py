"""A moment of one test window, for pictures. Only the true signal decides which."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from eegsr_jax.core import Windows
from eegsr_jax.evaluation.breakdown import rounded

_MOST_SAMPLES = 512


def excerpt(
    windows: Windows,
    hidden_C: np.ndarray,
    true_CxT: np.ndarray,
    estimate_HxT: np.ndarray,
    intervals: Mapping[int, tuple[np.ndarray, np.ndarray]],
    seconds: float,
) -> dict[str, Any]:
    """Of the first window, in µV: the hidden channel of median power, and the largest field."""
    length = min(windows.n_samples, max(2, round(seconds * windows.sfreq)), _MOST_SAMPLES)
    span = slice((windows.n_samples - length) // 2, (windows.n_samples + length) // 2)
    true_HxT, valid_C = true_CxT[hidden_C], windows.valid_NxC[0]
    row = np.argsort(true_HxT.var(axis=1), kind="stable")[len(true_HxT) // 2]
    traces = dict(true=true_HxT, estimate=estimate_HxT)
    for level, (low_HxT, high_HxT) in intervals.items():
        traces.update({f"low_{level}": low_HxT, f"high_{level}": high_HxT})

    rebuilt_CxT = np.array(true_CxT, np.float64)
    rebuilt_CxT[hidden_C] = estimate_HxT
    # Each map loses its own mean over time, or electrode offsets would be all that it shows.
    fields = {
        name: x_CxT[valid_C, span] - x_CxT[valid_C, span].mean(axis=1, keepdims=True)
        for name, x_CxT in dict(true=true_CxT, estimate=rebuilt_CxT).items()
    }
    instant = int(fields["true"].std(axis=0).argmax())
    names_C = np.array(windows.montage.names)
    return dict(
        subject=str(windows.subject_N[0]),
        channel=str(names_C[hidden_C][row]),
        sfreq=windows.sfreq,
        traces={name: rounded(1e6 * x_HxT[row, span], 3) for name, x_HxT in traces.items()},
        instant_s=instant / windows.sfreq,
        field=dict(
            name=names_C[valid_C].tolist(),
            hidden=hidden_C[valid_C].astype(int).tolist(),
            **{name: rounded(1e6 * x_CxT[:, instant], 3) for name, x_CxT in fields.items()},
        ),
    )
