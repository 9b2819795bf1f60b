"""Four numbers in one register, so that a sparse loop serves four vectors at the cost of one.

Numba vectorises along a loop, but not across the statements within it. In plain Python, a four is
a tuple. The arrays here are of float64 and in C order, and are indexed as if they were flat.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any

from bigconic._kernels.jit import compiled_as

Four = Any


@functools.cache
def _instructions() -> dict[str, Any]:
    from llvmlite import ir
    from numba import types
    from numba.extending import intrinsic, models, register_model

    vector, kind = ir.VectorType(ir.DoubleType(), 4), type("Four", (types.Type,), {})
    register_model(kind)(lambda manager, own: models.PrimitiveModel(manager, own, vector))
    typed, real, places = kind("four"), types.float64, [ir.IntType(32)(k) for k in range(4)]

    def packed(builder: Any, numbers: Sequence[Any]) -> Any:
        whole = vector(None)
        for number, place in zip(numbers, places, strict=True):
            whole = builder.insert_element(whole, number, place)
        return whole

    def address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(signature.args[2])(context, builder, arguments[2]).data
        return builder.bitcast(builder.gep(data, [arguments[3]]), vector.as_pointer())

    def multiply_add(builder: Any, total: Any, factor: Any, other: Any) -> Any:
        product = builder.fmul(packed(builder, [factor] * 4), other, flags=["contract"])
        return builder.fadd(total, product, flags=["contract"])

    def pack(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return packed(builder, arguments)

    def unpack(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        numbers = [builder.extract_element(arguments[0], place) for place in places]
        return context.make_tuple(builder, signature.return_type, numbers)

    def gather(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        loaded = builder.load(address(context, builder, signature, arguments), align=8)
        return multiply_add(builder, arguments[0], arguments[1], loaded)

    def scatter(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        place = address(context, builder, signature, arguments)
        total = multiply_add(builder, builder.load(place, align=8), arguments[1], arguments[0])
        builder.store(total, place, align=8)
        return context.get_dummy_value()

    return {
        "four": intrinsic(lambda _, a, b, c, d: (typed(real, real, real, real), pack)),
        "numbers_of": intrinsic(lambda _, v: (types.UniTuple(real, 4)(v), unpack)),
        "gathered": intrinsic(lambda _, v, factor, x, k: (typed(v, real, x, k), gather)),
        "scatter": intrinsic(lambda _, v, factor, x, k: (types.void(v, real, x, k), scatter)),
    }


def _instruction(function: Callable[..., Any]) -> Callable[..., Any]:
    return compiled_as(lambda: _instructions()[function.__name__])(function)


@_instruction
def four(a: float, b: float, c: float, d: float) -> Four:
    return a, b, c, d


@_instruction
def numbers_of(v: Four) -> Any:
    return v


@_instruction
def gathered(v: Four, factor: float, x: Any, k: Any) -> Four:
    """v + factor·x[k:k + 4]."""
    return tuple(v[own] + factor * x.flat[k + own] for own in range(4))


@_instruction
def scatter(v: Four, factor: float, out: Any, k: Any) -> None:
    """out[k:k + 4] += factor·v."""
    for own in range(4):
        out.flat[k + own] += factor * v[own]
