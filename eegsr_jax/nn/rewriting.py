"""Restate the operations of a traced program that XLA runs slowly on a CPU.

Both kinds arise from `vmap` and `grad`, so no layer could avoid them by how it is written.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial, wraps
from typing import Any

import jax
from jax.extend import core
from jax.extend.core import primitives


def rewritten(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function of arrays with the same results, up to rounding. Apply it outermost."""

    @wraps(function)
    def run(*arguments: Any) -> Any:
        # Under `jit` the program is one call, which is not traced a second time.
        traced, shapes = jax.make_jaxpr(jax.jit(function), return_shape=True)(*arguments)
        results = core.jaxpr_as_fun(_edit(traced, {}))(*jax.tree.leaves(arguments))
        return jax.tree.unflatten(jax.tree.structure(shapes), results)

    return run


def _edit(part: Any, done: dict[int, Any]) -> Any:
    """A jaxpr, or any parameter of an equation, with every jaxpr in it edited once."""
    if type(part) is tuple:
        return tuple(_edit(item, done) for item in part)
    if id(part) not in done:
        if isinstance(part, core.Jaxpr):
            done[id(part)] = part.replace(eqns=[_restate(one, done) for one in part.eqns])
        elif isinstance(part, core.ClosedJaxpr):
            done[id(part)] = part.replace(jaxpr=_edit(part.jaxpr, done))
    return done.get(id(part), part)


def _restate(equation: Any, done: dict[int, Any]) -> Any:
    params, operands = equation.params, tuple(variable.aval for variable in equation.invars)
    form: Callable[..., jax.Array]
    if _keeps_unit_axis(equation):
        form = _reduce_unit_axes
    elif _contracts_leading_axes(equation):
        form = _flat_product
    else:
        return equation.replace(params={name: _edit(value, done) for name, value in params.items()})
    body = _traced(form, equation.primitive, operands, tuple(params.items()))
    return equation.replace(primitive=primitives.closed_call_p, params=dict(call_jaxpr=body))


@lru_cache(maxsize=1024)
def _traced(form: Callable[..., Any], primitive: Any, operands: tuple, params: tuple) -> Any:
    shapes = [jax.ShapeDtypeStruct(operand.shape, operand.dtype) for operand in operands]
    return jax.make_jaxpr(partial(form, primitive, dict(params)))(*shapes)


def _keeps_unit_axis(equation: Any) -> bool:
    reduces = equation.primitive in (primitives.reduce_sum_p, primitives.reduce_max_p)
    return reduces and 1 in equation.outvars[0].aval.shape


def _reduce_unit_axes(primitive: Any, params: dict[str, Any], x: jax.Array) -> jax.Array:
    """A sum of products is up to 25 times slower if an axis of length 1 survives it."""
    shape = [size for axis, size in enumerate(x.shape) if axis not in params["axes"]]
    axes = tuple(axis for axis, size in enumerate(x.shape) if size == 1 or axis in params["axes"])
    return primitive.bind(x, **{**params, "axes": axes}).reshape(shape)


def _contracts_leading_axes(equation: Any) -> bool:
    if equation.primitive is not primitives.dot_general_p:
        return False
    (left, right), (batch, _) = equation.params["dimension_numbers"]
    return not batch and len(left) > 1 and tuple(left) == tuple(right) == tuple(range(len(left)))


def _flat_product(primitive: Any, params: dict[str, Any], a: jax.Array, b: jax.Array) -> jax.Array:
    """A weight's gradient. Given several axes to contract, XLA first copies an operand."""
    count = len(params["dimension_numbers"][0][0])
    flat = (x.reshape(math.prod(x.shape[:count]), math.prod(x.shape[count:])) for x in (a, b))
    product = primitive.bind(*flat, **{**params, "dimension_numbers": (((0,), (0,)), ((), ()))})
    return product.reshape(a.shape[count:] + b.shape[count:])
