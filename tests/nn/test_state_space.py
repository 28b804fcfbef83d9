from functools import cache, partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from eegsr_jax.errors import EegsrError
from eegsr_jax.nn import kernels, state_space
from eegsr_jax.nn.state_space import Mamba, Scan, ScanInputs, selective_scan
from tests import toy

QUICK = {"xla_backend_optimization_level": 0}
LENGTH = 7


def plain_loop(inputs, rate_NxE, reverse):
    """In NumPy and float64; it takes complex numbers too."""
    y_LxZxE = np.zeros(inputs.x_LxZxE.shape, complex)
    state_ZxNxE = 0.0
    for at in reversed(range(len(y_LxZxE))) if reverse else range(len(y_LxZxE)):
        x, step, write, read = (part[at] for part in inputs)
        state_ZxNxE = np.exp(np.einsum("ze,ne->zne", step, rate_NxE)) * state_ZxNxE
        state_ZxNxE += np.einsum("ze,zn,ze->zne", step, write, x)
        y_LxZxE[at] = np.einsum("zn,zne->ze", read, state_ZxNxE)
    return y_LxZxE


@cache
def problem(reverse):
    """Arguments, a cotangent, the loop's values, and its gradients by complex steps."""
    rng = np.random.default_rng(0)
    x, cotangent = rng.normal(size=(2, LENGTH, 2, 3))
    inputs = ScanInputs(x, rng.uniform(0.05, 0.8, x.shape), *rng.normal(size=(2, LENGTH, 2, 4)))
    leaves = [*inputs, -rng.uniform(0.2, 2, (4, 3))]
    gradients = [np.zeros(leaf.shape) for leaf in leaves]
    for which, gradient in enumerate(gradients):
        for index in np.ndindex(gradient.shape):
            nudged = [leaf.astype(complex) for leaf in leaves]
            nudged[which][index] += 1e-20j
            y_LxZxE = plain_loop(ScanInputs(*nudged[:4]), nudged[4], reverse)
            gradient[index] = np.sum(y_LxZxE.imag * cotangent) * 1e20
    return (inputs, leaves[4]), cotangent, plain_loop(inputs, leaves[4], reverse).real, gradients


@pytest.mark.parametrize("reverse", [False, True])
@pytest.mark.parametrize(
    "scan",
    [Scan("associative", 3), Scan("chunked", 3), Scan("sequential", 3), Scan("sequential", 64)],
    ids=lambda scan: f"{scan.form}-{scan.chunk}",
)
def test_every_form_matches_a_plain_loop_in_values_and_gradients(scan, reverse):
    arguments, cotangent, expected_LxZxE, gradients = problem(reverse)

    @partial(jax.jit, compiler_options=QUICK)
    def run(arguments, cotangent):
        y_LxZxE, pull = jax.vjp(partial(selective_scan, scan=scan, reverse=reverse), *arguments)
        return y_LxZxE, jax.tree.leaves(pull(cotangent))

    y_LxZxE, found = run(arguments, cotangent)
    np.testing.assert_allclose(y_LxZxE, expected_LxZxE, atol=1e-5)
    for gradient, expected in zip(found, gradients, strict=True):
        np.testing.assert_allclose(gradient, expected, atol=2e-5)


@pytest.mark.parametrize("chosen", [kernels.ONE_CPU, kernels.GPU], ids=["tiles", "accelerator"])
def test_auto_matches_the_loop_on_each_platform(chosen, monkeypatch):
    monkeypatch.setattr(state_space, "_STATE_IN_CACHE", 1)
    with kernels.assuming(chosen):
        test_every_form_matches_a_plain_loop_in_values_and_gradients(Scan("auto", 3), True)


def test_chunks_keep_no_state_per_position_for_the_backward_pass():
    length, states, inner = 256, 16, 32
    signal, selector = np.zeros((length, 1, inner)), np.zeros((length, 1, states))
    arguments = ScanInputs(signal, signal, selector, selector), np.zeros((states, inner))

    def kept(form):
        function = partial(selective_scan, scan=Scan(form, 32))
        return toy.size(jax.eval_shape(lambda *a: jax.vjp(function, *a)[1], *arguments))

    all_states = length * states * inner
    assert kept("associative") > all_states
    assert max(kept("chunked"), kept("sequential")) < all_states / 3


def test_a_mixer_is_causal_and_its_reverse_is_the_mirror_image():
    forward, backward = (Mamba(2, 3, 4, Scan("sequential", 64), way) for way in (False, True))
    x_LxZxD = np.random.default_rng(0).normal(size=(12, 1, 4)).astype(np.float32)
    changed_LxZxD = x_LxZxD + (np.arange(12) == 3)[:, None, None].astype(np.float32)
    both_LxZxD = np.concatenate([x_LxZxD, changed_LxZxD], axis=1)

    @partial(jax.jit, compiler_options=QUICK)
    def run(x_LxZxD):
        y_LxZxD, params = forward.init_with_output(jax.random.key(0), x_LxZxD)
        return y_LxZxD, backward.apply(params, x_LxZxD[::-1])[::-1]

    y_LxZxD, mirrored_LxZxD = map(np.asarray, run(both_LxZxD))
    np.testing.assert_allclose(mirrored_LxZxD, y_LxZxD, atol=1e-6)
    effect_L = np.abs(y_LxZxD[:, 1] - y_LxZxD[:, 0]).max(axis=-1)
    assert effect_L[:3].max() < 1e-7
    assert effect_L[3:].min() > 1e-6  # Beyond the four taps, only the state can carry it.


def test_a_mixer_has_mambas_parameters():
    mixer = Mamba(2, 16, 4, Scan("chunked", 4))
    shapes = jax.eval_shape(mixer.init, jax.random.key(0), jnp.zeros((8, 1, 64)))
    projections, convolution = 3 * 64 * 128, 5 * 128
    selection, step, rates_and_skip = 128 * (4 + 2 * 16), 5 * 128, 17 * 128
    assert toy.size(shapes) == projections + convolution + selection + step + rates_and_skip


@pytest.mark.parametrize(
    ("form", "chunk", "message"), [("parallel", 4, "associative"), ("chunked", 0, "scan.chunk")]
)
def test_a_bad_scan_is_refused(form, chunk, message):
    with pytest.raises(EegsrError, match=message):
        Scan(form, chunk)
