"""The one place that chooses how to compute by platform. No choice changes more than rounding."""

import contextvars
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, NamedTuple

import jax

from eegsr_jax.nn.rewriting import rewritten


class Kernels(NamedTuple):
    scan_form: str  # What `scan.form=auto` stands for.
    query_block: int  # Attention over more queries goes so many at a time.
    fused_attention: bool  # cuDNN's, which takes half precision only.
    in_cache: bool  # Heads and scanned rows go a few at a time. That would undo a split batch.
    factors_in_turn: bool = False  # See nn/factors.py.


PLAIN = Kernels("chunked", query_block=512, fused_attention=False, in_cache=False)
GPU = PLAIN._replace(fused_attention=True)
CPUS = PLAIN._replace(scan_form="sequential", factors_in_turn=True)
ONE_CPU = CPUS._replace(query_block=256, in_cache=True)

_assumed: contextvars.ContextVar[Kernels | None] = contextvars.ContextVar("kernels", default=None)


def chosen() -> Kernels:
    if (assumed := _assumed.get()) is not None:
        return assumed
    device = jax.devices()[0]
    if device.platform == "cpu":
        return ONE_CPU if jax.device_count() == 1 else CPUS
    # cuDNN's attention needs an NVIDIA card of the Ampere generation or a later one.
    cuda = "cuda" in device.client.platform_version.lower()
    return GPU if cuda and float(device.compute_capability) >= 8 else PLAIN


@contextmanager
def assuming(kernels: Kernels) -> Iterator[None]:
    """Trace for another platform than this one."""
    token = _assumed.set(kernels)
    try:
        yield
    finally:
        _assumed.reset(token)


def tuned(program: Callable[..., Any]) -> Callable[..., Any]:
    """A whole program as it is best given to `jit`."""
    return rewritten(program) if chosen().in_cache else program


def compiler_options(*, brief: bool = False) -> dict[str, Any]:
    """A `brief` program runs so shortly that optimising it would cost more than it saves."""
    if jax.default_backend() != "cpu":
        return {"xla_backend_optimization_level": 0} if brief else {}
    if brief:
        # The older code generator compiles in less than half the time.
        return _known(xla_backend_optimization_level=0, xla_cpu_use_fusion_emitters=False)
    # Higher levels gain nothing. Vectors stop at 256 bits unless the compiler is told.
    return _known(xla_backend_optimization_level=1, xla_cpu_prefer_vector_width=512)


def predictor_options(*, small_arrays: bool) -> dict[str, Any]:
    """On many small arrays, the CPU's older code generator compiles and runs sooner."""
    if small_arrays and jax.default_backend() == "cpu":
        return compiler_options() | _known(xla_cpu_use_fusion_emitters=False)
    return compiler_options()


@cache
def _known(**options: Any) -> dict[str, Any]:
    """XLA's options come and go, and it refuses those that it does not know."""

    def accepted(name: str) -> bool:
        try:
            jax.jit(lambda: 0).lower().compile({name: options[name]})
        except jax.errors.JaxRuntimeError:
            return False
        return True

    return {name: value for name, value in options.items() if accepted(name)}
