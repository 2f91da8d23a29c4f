"""Each form of the multiply needs a processor that CI may lack. Their code is run here with the one
instruction replaced by its documented meaning, and compiled for a processor that has it."""

import ctypes
import platform

import llvmlite.binding as llvm
import numpy as np
import pytest
from llvmlite import ir

from pa import field
from pa.vector import emit_product

VECTOR = ir.VectorType(ir.IntType(64), 8)


def product_module(width):
    module = ir.Module()
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [VECTOR.as_pointer()] * 2), "product")
    builder = ir.IRBuilder(function.append_basic_block())
    operands = [builder.load(pointer, align=8, typ=VECTOR) for pointer in function.args]
    builder.store(emit_product(builder, *operands, width), function.args[0], align=8)
    builder.ret_void()
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return module


def carry_less(builder, x, y):
    wide = ir.IntType(128)
    x, y, product = builder.zext(x, wide), builder.zext(y, wide), wide(0)
    for bit in range(64):
        product = builder.xor(product, builder.mul(x, builder.and_(y, wide(1 << bit))))
    return product


def emulate_pmull(function):
    builder = ir.IRBuilder(function.append_basic_block())
    builder.ret(builder.bitcast(carry_less(builder, *function.args), function.ftype.return_type))


def emulate_pclmulqdq(function):
    """In each 128-bit lane, bits 0 and 4 of the selector pick the words whose carry-less product fills it."""
    builder, (a, b, selector) = ir.IRBuilder(function.append_basic_block()), function.args
    index, wide, result = ir.IntType(8), ir.IntType(128), a
    for lane in range(0, a.type.count, 2):
        places = [builder.add(index(lane), builder.and_(builder.lshr(selector, index(s)), index(1))) for s in (0, 4)]
        product = carry_less(builder, *map(builder.extract_element, (a, b), places))
        for half in (0, 1):
            word = builder.trunc(builder.lshr(product, wide(64 * half)), ir.IntType(64))
            result = builder.insert_element(result, word, index(lane + half))
    builder.ret(result)


@pytest.mark.parametrize("width", [0, 64, 128, 256, 512])
def test_each_width_multiplies_in_the_field(polynomial, width):
    module = product_module(width)
    for function in module.functions:
        if function.is_declaration:
            (emulate_pmull if width == 64 else emulate_pclmulqdq)(function)
    machine = llvm.Target.from_default_triple().create_target_machine(opt=0)
    with llvm.create_mcjit_compiler(llvm.parse_assembly(str(module).replace("llvm.", "soft.")), machine) as engine:
        engine.finalize_object()
        a, b = np.random.default_rng(width).integers(2**64, size=(2, 8), dtype=np.uint64)
        a[0] = b[0] = 2**64 - 1
        polynomials = [(polynomial(int(x)), polynomial(int(y))) for x, y in zip(a, b, strict=True)]
        call = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p)(engine.get_function_address("product"))
        call(a.ctypes.data, b.ctypes.data)
    assert a.tolist() == [int(x * y % polynomial(field.MODULUS)) for x, y in polynomials]


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="needs LLVM's x86 target")
@pytest.mark.parametrize(("width", "cpu", "register"), [(256, "znver3", "ymm"), (512, "icelake-server", "zmm")])
def test_wide_forms_compile_to_the_wide_instruction(width, cpu, register):
    module = llvm.parse_assembly(str(product_module(width)))
    assembly = llvm.Target.from_default_triple().create_target_machine(cpu).emit_assembly(module)
    assert sum("vpclmul" in line and register in line for line in assembly.splitlines()) == 1024 // width
