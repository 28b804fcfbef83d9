import re

import jax
import numpy as np
import pytest

from eegsr_jax.nn import kernels
from eegsr_jax.nn.factors import cholesky, inverse_cholesky

ROOTS = np.random.default_rng(0).standard_normal((2, 3, 5, 9)).astype(np.float32)
MATRICES = ROOTS @ ROOTS.swapaxes(-1, -2)


@pytest.mark.parametrize("chosen", [kernels.PLAIN, kernels.ONE_CPU])
def test_factors_match_numpy(chosen):
    with kernels.assuming(chosen):
        lower, inverse = jax.vmap(lambda m: (cholesky(m), inverse_cholesky(m)))(MATRICES)
    np.testing.assert_allclose(lower, np.linalg.cholesky(MATRICES), atol=1e-5)
    np.testing.assert_allclose(inverse, np.linalg.inv(np.linalg.cholesky(MATRICES)), atol=1e-4)


@pytest.mark.parametrize("function", [cholesky, inverse_cholesky])
def test_lapack_is_never_given_a_batch_which_could_hang(function):
    with kernels.assuming(kernels.CPUS):
        text = jax.jit(jax.vmap(function)).lower(MATRICES).as_text()
    assert set(re.findall(r"@lapack_.* : \(tensor<(\w+)>", text)) == {"5x5xf32"}
