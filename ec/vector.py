"""A numba type for sixteen float32 lanes. LLVM maps it onto whatever vector unit the processor has."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, overload, register_model

LANES = 16
_INDEX = ir.IntType(32)
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTEGERS = ir.VectorType(_INDEX, LANES)
_SHORTS = ir.VectorType(ir.IntType(16), LANES)


class _Lanes(types.Type):  # type: ignore[misc]
    pass


_LANES = _Lanes("float32x16")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _FLOATS))


def _operation(signature: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Make an intrinsic of `emit(builder, *values)`, in which an array arrives as the pointer to its data."""

    def define(emit: Callable[..., Any]) -> Any:
        def generate(context: Any, builder: Any, typed: Any, values: Any) -> Any:
            plain = [
                context.make_array(kind)(context, builder, value).data if isinstance(kind, types.Array) else value
                for kind, value in zip(typed.args, values, strict=True)
            ]
            return emit(builder, *plain) or context.get_dummy_value()

        by_arity = [
            lambda _, a: (signature(a), generate),
            lambda _, a, b: (signature(a, b), generate),
            lambda _, a, b, c: (signature(a, b, c), generate),
        ]
        return intrinsic(by_arity[signature.__code__.co_argcount - 1])

    return define


def _broadcast(builder: Any, value: Any) -> Any:
    first = builder.insert_element(ir.VectorType(value.type, LANES)(None), value, _INDEX(0))
    return builder.shuffle_vector(first, first, _INTEGERS(None))


def _address(builder: Any, data: Any, index: Any) -> tuple[Any, Any]:
    kind = _FLOATS if data.type.pointee == ir.FloatType() else _SHORTS
    return builder.bitcast(builder.gep(data, [index]), kind.as_pointer()), kind


def _truncated(builder: Any, lanes: Any) -> Any:
    return builder.fptosi(lanes, _INTEGERS)


@_operation(lambda value: _LANES(types.float32))
def splat(builder: Any, value: Any) -> Any:
    """splat(value): the value in every lane."""
    return _broadcast(builder, value)


@_operation(lambda array, index: _LANES(array, types.intp))
def load(builder: Any, data: Any, index: Any) -> Any:
    """load(array, index): sixteen entries of a contiguous float32 or int16 array, unchecked."""
    pointer, kind = _address(builder, data, index)
    lanes = builder.load(pointer, align=2, typ=kind)
    return lanes if kind is _FLOATS else builder.sitofp(lanes, _FLOATS)


@_operation(lambda array, index, lanes: types.void(array, types.intp, _LANES))
def store(builder: Any, data: Any, index: Any, lanes: Any) -> None:
    """store(array, index, lanes): the reverse of `load`, rounding towards zero for int16."""
    pointer, kind = _address(builder, data, index)
    builder.store(lanes if kind is _FLOATS else builder.trunc(_truncated(builder, lanes), _SHORTS), pointer, align=2)


@_operation(lambda lanes: _LANES(_LANES))
def truncate(builder: Any, lanes: Any) -> Any:
    """truncate(lanes): rounded towards zero."""
    return builder.sitofp(_truncated(builder, lanes), _FLOATS)


@_operation(lambda ratio, then, otherwise: _LANES(_LANES, _LANES, _LANES))
def if_moderate(builder: Any, ratio: Any, then: Any, otherwise: Any) -> Any:
    """if_moderate(ratio, then, otherwise): `then` in the lanes where 2^−92 ≤ ratio < 2^92, by one comparison."""
    offset = builder.sub(builder.bitcast(ratio, _INTEGERS), _INTEGERS([127 - 92 << 23] * LANES))
    return builder.select(builder.icmp_unsigned("<", offset, _INTEGERS([2 * 92 << 23] * LANES)), then, otherwise)


@_operation(lambda count, first, rest: _LANES(types.int32, _LANES, _LANES))
def splice(builder: Any, count: Any, first: Any, rest: Any) -> Any:
    """splice(count, first, rest): `count` lanes of `first`, and the others of `rest`."""
    below = builder.icmp_signed("<", _INTEGERS(list(range(LANES))), _broadcast(builder, count))
    return builder.select(below, first, rest)


def _define_operator(symbol: Callable[[Any, Any], Any], instruction: str) -> None:
    apply = _operation(lambda a, b: _LANES(_LANES, _LANES))(lambda builder, a, b: getattr(builder, instruction)(a, b))
    overload(symbol)(lambda a, b: (lambda a, b: apply(a, b)) if a == b == _LANES else None)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
