import jax
import numpy as np
import pytest

from eegsr_jax.nn.dropout import Dropout, kept_at_random


@pytest.mark.parametrize("rate", [0.5, 0.25, 3 / 16, 5 / 256, 0.1])
def test_units_are_kept_at_the_rate_and_independently(rate):
    kept_Z = np.asarray(kept_at_random(jax.random.key(0), rate, (401, 499))).ravel()
    assert kept_Z.mean() == pytest.approx(1 - rate, abs=0.005)
    for lag in (1, 2, 4, 16, 32):
        assert abs(np.corrcoef(kept_Z[lag:], kept_Z[:-lag])[0, 1]) < 0.01


def test_it_keeps_the_mean_and_acts_only_in_training():
    x, rngs = np.ones(10_000, np.float32), dict(dropout=jax.random.key(1))
    y = np.asarray(Dropout(0.75).apply({}, x, train=True, rngs=rngs))
    assert set(y) == {0, 4}
    assert y.mean() == pytest.approx(1, abs=0.06)
    np.testing.assert_array_equal(Dropout(0.75).apply({}, x, train=False), x)
