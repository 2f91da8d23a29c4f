"""A numba type for 32 lanes of 16 bits. LLVM maps it onto whatever vector unit the processor has.

Every operation is exact in integers, so all processors give the same results. `+`, `-` and `*` wrap around.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 32
_SHORT, _INT = ir.IntType(16), ir.IntType(32)
_SHORTS, _WIDE = ir.VectorType(_SHORT, LANES), ir.VectorType(_INT, LANES)
_PAIRS, _FLOATS = ir.VectorType(_INT, LANES // 2), ir.VectorType(ir.FloatType(), LANES // 2)


class _Lanes(types.Type):  # type: ignore[misc]
    pass


_LANES = _Lanes("int16x32")
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _SHORTS))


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


_unary = _operation(lambda a: _LANES(_LANES))
_binary = _operation(lambda a, b: _LANES(_LANES, _LANES))


def _broadcast(builder: Any, value: Any) -> Any:
    first = builder.insert_element(_SHORTS(None), builder.trunc(value, _SHORT), _INT(0))
    return builder.shuffle_vector(first, first, _WIDE(None))


def _address(builder: Any, data: Any, index: Any) -> Any:
    return builder.bitcast(builder.gep(data, [index]), _SHORTS.as_pointer())


def _call(builder: Any, name: str, *values: Any) -> Any:
    kind = ir.FunctionType(_SHORTS, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{LANES}i16"), values)


@_operation(lambda value: _LANES(types.intp))
def splat(builder: Any, value: Any) -> Any:
    """splat(value): its low 16 bits in every lane."""
    return _broadcast(builder, value)


@_operation(lambda array, index: _LANES(array, types.intp))
def load(builder: Any, data: Any, index: Any) -> Any:
    """load(array, index): 32 entries of a contiguous int16 array, unchecked."""
    return builder.load(_address(builder, data, index), align=2, typ=_SHORTS)


@_operation(lambda array, index, lanes: types.void(array, types.intp, _LANES))
def store(builder: Any, data: Any, index: Any, lanes: Any) -> None:
    """store(array, index, lanes): the reverse of `load`."""
    builder.store(lanes, _address(builder, data, index), align=2)


@_operation(lambda array, index: types.void(array, types.intp))
def prefetch(builder: Any, data: Any, index: Any) -> None:
    """prefetch(array, index): a hint that this entry is needed soon. It may lie past the end."""
    address = builder.bitcast(builder.gep(data, [index]), cgutils.voidptr_t)
    kind = ir.FunctionType(ir.VoidType(), [address.type, _INT, _INT, _INT])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(function, [address, _INT(0), _INT(3), _INT(1)])


@_operation(lambda count, first, rest: _LANES(types.intp, _LANES, _LANES))
def splice(builder: Any, count: Any, first: Any, rest: Any) -> Any:
    """splice(count, first, rest): `count` lanes of `first`, and the others of `rest`."""
    below = builder.icmp_signed("<", _SHORTS(list(range(LANES))), _broadcast(builder, count))
    return builder.select(below, first, rest)


@_operation(lambda a: types.intp(_LANES))
def total(builder: Any, a: Any) -> Any:
    """The sum of the lanes, with their signs."""
    kind = ir.FunctionType(_INT, [_WIDE])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.vector.reduce.add.v{LANES}i32")
    return builder.sext(builder.call(function, [builder.sext(a, _WIDE)]), cgutils.intp_t)


@_operation(lambda a: types.boolean(_LANES))
def is_zero(builder: Any, a: Any) -> Any:
    """In every lane."""
    flags = builder.bitcast(builder.icmp_signed("!=", a, _SHORTS(None)), ir.IntType(LANES))
    return builder.icmp_signed("==", flags, flags.type(0))


@_binary
def clamp(builder: Any, a: Any, most: Any) -> Any:
    """a, kept between −most and most."""
    return _call(builder, "smax", _call(builder, "smin", a, most), builder.sub(_SHORTS(None), most))


@_binary
def excess(builder: Any, a: Any, b: Any) -> Any:
    """max(a − b, 0), unsigned."""
    return _call(builder, "usub.sat", a, b)


@_binary
def times(builder: Any, a: Any, b: Any) -> Any:
    """⌊a·b / 2¹⁶⌋, unsigned: the product of two fractions."""
    product = builder.mul(builder.zext(a, _WIDE), builder.zext(b, _WIDE))
    return builder.trunc(builder.lshr(product, _WIDE([16] * LANES)), _SHORTS)


@_unary
def magnitude(builder: Any, a: Any) -> Any:
    """|a|, unsigned."""
    return _call(builder, "abs", a, cgutils.false_bit)


@_binary
def with_sign(builder: Any, a: Any, sign: Any) -> Any:
    """−a in the lanes where `sign` is negative, and a in the others."""
    return builder.select(builder.icmp_signed("<", sign, _SHORTS(None)), builder.sub(_SHORTS(None), a), a)


@_unary
def float_bits(builder: Any, a: Any) -> Any:
    """The upper half of an unsigned a as a float32. That is 128·(127 + log₂ a), linear between the powers of 2."""
    pairs, half = builder.bitcast(a, _PAIRS), _PAIRS([16] * (LANES // 2))
    low, high = builder.and_(pairs, _PAIRS([0xFFFF] * (LANES // 2))), builder.lshr(pairs, half)
    low, high = (builder.bitcast(builder.sitofp(each, _FLOATS), _PAIRS) for each in (low, high))
    low, high = builder.bitcast(builder.lshr(low, half), _SHORTS), builder.bitcast(high, _SHORTS)
    return builder.shuffle_vector(low, high, _WIDE([lane + LANES * (lane % 2) for lane in range(LANES)]))


@_unary
def float_value(builder: Any, a: Any) -> Any:
    """The inverse of `float_bits`, rounded down. It must be below 2¹⁶."""
    pairs, half = builder.bitcast(a, _PAIRS), _PAIRS([16] * (LANES // 2))
    low, high = builder.shl(pairs, half), builder.and_(pairs, _PAIRS([-0x10000] * (LANES // 2)))
    low, high = (builder.fptosi(builder.bitcast(each, _FLOATS), _PAIRS) for each in (low, high))
    return builder.bitcast(builder.or_(low, builder.shl(high, half)), _SHORTS)


def _define_operator(symbol: Callable[[Any, Any], Any], instruction: str) -> None:
    apply = _binary(lambda builder, a, b: getattr(builder, instruction)(a, b))
    overload(symbol)(lambda a, b: (lambda a, b: apply(a, b)) if a == b == _LANES else None)


_define_operator(operator.add, "add")
_define_operator(operator.sub, "sub")
_define_operator(operator.mul, "mul")
_define_operator(operator.xor, "xor")
_define_operator(operator.or_, "or_")
