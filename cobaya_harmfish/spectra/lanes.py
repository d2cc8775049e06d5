"""Eight numbers side by side, for compiled loops that the compiler would not vectorise itself.

A value of this type lives in vector registers, of whatever width the processor has, and takes
``+``, ``-`` and ``*``. The arrays must be contiguous. They are addressed as if flat, and
no bounds are checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from ..arrays import Array
from ..compiled import inlined

WIDTH = 8
TILE = WIDTH * WIDTH

# Callers of an intrinsic leave out its first argument, which numba's annotations do not say.
_code: Callable[[Any], Any] = intrinsic(prefer_literal=True)
_LANE = ir.IntType(32)


class Lanes(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        element = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(element, WIDTH))


def _address(target: Any, builder: Any, signature: Any, arguments: Any, n: int = 0) -> Any:
    """That of ``array.flat[index]``, which are the arguments n and n + 1."""
    if signature.args[n].layout != "C":
        raise TypeError("Lanes need a contiguous array.")
    data = target.make_array(signature.args[n])(target, builder, arguments[n]).data
    return builder.gep(data, [arguments[n + 1]], inbounds=True)


def _vector(builder: Any, values: list[Any]) -> Any:
    result = ir.VectorType(values[0].type, WIDTH)(ir.Undefined)
    for lane, value in enumerate(values):
        result = builder.insert_element(result, value, _LANE(lane))
    return result


@_code
def load(context: Any, array: Any, index: Any) -> Any:
    """``array.flat[index : index + 8]``."""

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = target.get_value_type(signature.return_type)
        pointer = builder.bitcast(
            _address(target, builder, signature, arguments), kind.as_pointer()
        )
        return builder.load(pointer, align=4, typ=kind)

    return Lanes(array.dtype)(array, types.int64), generate


@_code
def load_strided(context: Any, array: Any, index: Any, stride: Any) -> Any:
    """``array.flat[index::stride][:8]``."""

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        start, step = _address(target, builder, signature, arguments), arguments[2]
        places = [builder.gep(start, [builder.mul(step, step.type(i))]) for i in range(WIDTH)]
        return _vector(builder, [builder.load(place) for place in places])

    return Lanes(array.dtype)(array, types.int64, types.int64), generate


@_code
def spread(context: Any, array: Any, index: Any) -> Any:
    """``array.flat[index]`` in every lane."""

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value = builder.load(_address(target, builder, signature, arguments))
        return _vector(builder, [value] * WIDTH)

    return Lanes(array.dtype)(array, types.int64), generate


@_code
def zeros(context: Any, array: Any) -> Any:
    """Zeros in the precision of an array."""

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return target.get_value_type(signature.return_type)([0.0] * WIDTH)

    return Lanes(array.dtype)(array), generate


def _converted(target: Any, builder: Any, value: Any, given: Any, wanted: Lanes) -> Any:
    """Lanes or one number, as lanes of the `wanted` precision."""
    if not isinstance(given, Lanes):
        return _vector(builder, [target.cast(builder, value, given, wanted.dtype)] * WIDTH)
    if given == wanted:
        return value
    change = builder.fpext if wanted.dtype.bitwidth > given.dtype.bitwidth else builder.fptrunc
    return change(value, target.get_value_type(wanted))


@_code
def narrowed(context: Any, value: Any) -> Any:
    """In single precision."""

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _converted(target, builder, arguments[0], value, signature.return_type)

    return Lanes(types.float32)(value), generate


@_code
def store(context: Any, array: Any, index: Any, value: Any) -> Any:
    """``array.flat[index : index + 8] = value``."""

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        own = _converted(target, builder, arguments[2], value, Lanes(array.dtype))
        place = _address(target, builder, signature, arguments)
        builder.store(own, builder.bitcast(place, own.type.as_pointer()), align=4)
        return target.get_dummy_value()

    return types.none(array, types.int64, value), generate


def _define(operation: Any, instruction: str) -> None:
    """The result has the precision of the left operand. A product and a sum may be fused."""

    @_code
    def apply(context: Any, left: Any, right: Any) -> Any:
        def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            other = _converted(target, builder, arguments[1], right, left)
            return getattr(builder, instruction)(arguments[0], other, flags=["contract"])

        return left(left, right), generate

    @overload(operation)
    def _for_lanes(left, right):  # type: ignore[no-untyped-def]
        return (lambda left, right: apply(left, right)) if isinstance(left, Lanes) else None


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


@_code
def lane(context: Any, value: Any, index: Any) -> Any:
    """One of the eight numbers."""

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.extract_element(*arguments)

    return value.dtype(value, types.int64), generate


@inlined
def total(v: Any) -> float:
    """The sum of the eight numbers."""
    return ((lane(v, 0) + lane(v, 4)) + (lane(v, 2) + lane(v, 6))) + (
        (lane(v, 1) + lane(v, 5)) + (lane(v, 3) + lane(v, 7))
    )


@_code
def tile_sums(
    context: Any, columns: Any, a: Any, i: Any, b: Any, j: Any, steps: Any, w: Any, at: Any
) -> Any:
    """``sum_k w[at + k] a[i + 8 k :][:8] b[j + step k + stride c]`` for each c below `columns`.

    `steps` is (the number of k, step, stride), and `w` may be None. This is a tile of a matrix
    product. Eight columns in single precision, or four in double, keep the multipliers full.
    """
    kind = Lanes(a.dtype)

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, (count, step, stride) = (
            target.get_value_type(kind),
            cgutils.unpack_tuple(builder, arguments[5]),
        )
        left, right = (_address(target, builder, signature, arguments, n) for n in (1, 3))
        sums = [
            cgutils.alloca_once_value(builder, vector([0.0] * WIDTH))
            for _ in range(columns.literal_value)
        ]
        with cgutils.for_range(builder, count) as loop:
            k = loop.index
            place = builder.gep(left, [builder.mul(k, k.type(WIDTH))])
            x = builder.load(builder.bitcast(place, vector.as_pointer()), align=4, typ=vector)
            if w != types.none:
                weight = builder.gep(_address(target, builder, signature, arguments, 6), [k])
                x = builder.fmul(
                    x, _converted(target, builder, builder.load(weight), w.dtype, kind)
                )
            for c, own in enumerate(sums):
                offset = builder.add(builder.mul(k, step), builder.mul(stride, k.type(c)))
                y = _vector(builder, [builder.load(builder.gep(right, [offset]))] * WIDTH)
                product = builder.fmul(x, y, flags=["contract"])
                builder.store(builder.fadd(builder.load(own), product, flags=["contract"]), own)
        return target.make_tuple(builder, signature.return_type, list(map(builder.load, sums)))

    index = types.int64
    result = types.UniTuple(kind, columns.literal_value)
    return result(columns, a, index, b, index, types.UniTuple(index, 3), w, index), generate


@inlined
def four_sums(a: Array, i: int, b: Array, j: int, count: int, step: int, stride: int) -> Any:
    """Four columns of `tile_sums`, with no weights."""
    return tile_sums(4, a, i, b, j, (count, step, stride), None, 0)


@inlined
def add_four(out: Array, at: int, sums: Any, factor: float) -> None:
    """Add a multiple of `four_sums` to 32 numbers of an array in double precision."""
    store(out, at, load(out, at) + sums[0] * factor)
    store(out, at + WIDTH, load(out, at + WIDTH) + sums[1] * factor)
    store(out, at + 2 * WIDTH, load(out, at + 2 * WIDTH) + sums[2] * factor)
    store(out, at + 3 * WIDTH, load(out, at + 3 * WIDTH) + sums[3] * factor)
