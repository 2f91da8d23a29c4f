"""Arithmetic on eight elements of GF(2^64) at once, emitted as LLVM code for use inside numba kernels.

The carry-less multiply is the widest that the target has: 512, 256 or 128 bits on x86, and one pair of words on ARM.
Without any, it is shifts and XORs.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LANES = 8
_WORD = ir.IntType(64)
_VECTOR = ir.VectorType(_WORD, LANES)


def multiplier_width(triple: str, cpu: str, features: str) -> int:
    """Operand bits of the widest carry-less multiply of an LLVM target, whose features are comma-separated; or 0."""
    has = set(features.split(","))
    if triple.startswith(("aarch64-", "arm64-")):
        # LLVM's "aes", once "crypto", includes PMULL. On macOS it lists no features, and the processor implies them.
        return 64 if "-aes" not in has and (has & {"+aes", "+crypto"} or cpu.startswith("apple-")) else 0
    if {"+vpclmulqdq", "+avx2"} <= has:
        return 512 if "+avx512f" in has else 256
    return 128 if "+pclmul" in has else 0


def _splat(value: int) -> Any:
    return ir.Constant(_VECTOR, [value] * LANES)


def _shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(ir.IntType(32), len(lanes)), lanes))


def _x86_product(builder: Any, a: Any, b: Any, width: int) -> tuple[Any, Any]:
    words = width // 64
    part = ir.VectorType(_WORD, words)
    name = "llvm.x86.pclmulqdq" + ("" if width == 128 else f".{width}")
    clmul = cgutils.get_or_insert_function(builder.module, ir.FunctionType(part, [part, part, ir.IntType(8)]), name)
    halves = []
    for selector in (0x00, 0x11):  # the even lanes, then the odd ones
        parts = []
        for start in range(0, LANES, words):
            operands = [_shuffle(builder, v, v, list(range(start, start + words))) for v in (a, b)]
            parts.append(builder.call(clmul, [*operands, ir.IntType(8)(selector)]))
        while len(parts) > 1:
            joined = list(range(2 * parts[0].type.count))
            parts = [_shuffle(builder, p, q, joined) for p, q in zip(parts[::2], parts[1::2], strict=True)]
        halves.append(parts[0])
    low = [lane // 2 * 2 + lane % 2 * LANES for lane in range(LANES)]
    return _shuffle(builder, halves[0], halves[1], low), _shuffle(builder, halves[0], halves[1], [i + 1 for i in low])


def _arm_product(builder: Any, a: Any, b: Any) -> tuple[Any, Any]:
    kind = ir.FunctionType(ir.VectorType(ir.IntType(8), 16), [_WORD, _WORD])
    pmull = cgutils.get_or_insert_function(builder.module, kind, "llvm.aarch64.neon.pmull64")
    low, high = _splat(0), _splat(0)
    for lane in map(_WORD, range(LANES)):
        product = builder.call(pmull, [builder.extract_element(v, lane) for v in (a, b)])
        words = builder.bitcast(product, ir.VectorType(_WORD, 2))
        low = builder.insert_element(low, builder.extract_element(words, _WORD(0)), lane)
        high = builder.insert_element(high, builder.extract_element(words, _WORD(1)), lane)
    return low, high


def _portable_product(builder: Any, a: Any, b: Any) -> tuple[Any, Any]:
    cells = [cgutils.alloca_once(builder, _VECTOR) for _ in range(3)]
    for cell, value in zip(cells, (_splat(0), _splat(0), b), strict=True):
        builder.store(value, cell)
    with cgutils.for_range(builder, _WORD(64)):  # Horner's rule, from the top bit of b
        low, high, rest = (builder.load(cell) for cell in cells)
        term = builder.and_(a, builder.ashr(rest, _splat(63)))
        builder.store(builder.xor(builder.shl(low, _splat(1)), term), cells[0])
        builder.store(builder.or_(builder.shl(high, _splat(1)), builder.lshr(low, _splat(63))), cells[1])
        builder.store(builder.shl(rest, _splat(1)), cells[2])
    return builder.load(cells[0]), builder.load(cells[1])


def emit_product(builder: Any, a: Any, b: Any, width: int) -> Any:
    """The lane-wise field product of two vectors."""
    if width > 64:
        low, high = _x86_product(builder, a, b, width)
    else:
        low, high = (_arm_product if width else _portable_product)(builder, a, b)
    # x^64 = x^4 + x^3 + x + 1. The bits that this pushes out of the top are folded in first.
    folded = high
    for shift in (60, 61):  # a product has degree 126 at most, so the shift by 63 adds nothing
        folded = builder.xor(folded, builder.lshr(high, _splat(shift)))
    for shift in (0, 1, 3, 4):
        low = builder.xor(low, builder.shl(folded, _splat(shift)))
    return low


def _pointers(context: Any, builder: Any, signature: Any, arguments: Any) -> list[Any]:
    """Vector pointers from arguments that alternate between an array and an index into it."""
    pointers = []
    for kind, array, index in zip(signature.args[::2], arguments[::2], arguments[1::2], strict=True):
        data = context.make_array(kind)(context, builder, array).data
        pointers.append(builder.bitcast(builder.gep(data, [index]), _VECTOR.as_pointer()))
    return pointers


def _accumulate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    target, *sources = _pointers(context, builder, signature, arguments)
    term, *factor = (builder.load(pointer, align=8, typ=_VECTOR) for pointer in sources)
    if factor:
        term = emit_product(builder, term, factor[0], multiplier_width(*context.codegen().magic_tuple()))
    builder.store(builder.xor(builder.load(target, align=8, typ=_VECTOR), term), target, align=8)
    return context.get_dummy_value()


def _add(_: Any, target: Any, i: Any, source: Any, j: Any) -> Any:
    return types.void(target, types.intp, source, types.intp), _accumulate


def _add_product(_: Any, target: Any, i: Any, source: Any, j: Any, factor: Any, k: Any) -> Any:
    return types.void(target, types.intp, source, types.intp, factor, types.intp), _accumulate


add = intrinsic(_add)
"""target[i:i+8] += source[j:j+8], on contiguous uint64 arrays, unchecked."""
add_product = intrinsic(_add_product)
"""target[i:i+8] += source[j:j+8] * factor[k:k+8], on contiguous uint64 arrays, unchecked."""
