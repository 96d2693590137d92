"""Adds a SIMD vector type to numba: sixteen 32-bit numbers, called lanes, that one instruction works on at once.

These are LLVM's portable vectors: a processor with narrower registers takes several instructions for one.
Arithmetic, comparisons, `min` and `max` work lane by lane, and a plain number stands for itself in every lane.

The functions marked `@intrinsic` can only be called from compiled code. Their first parameter is numba's typing
context, which callers leave out. They receive the types of their arguments, and return a signature together with a
function that emits the LLVM code.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.typing import NDArray

LANES = 16
PAGE = 64
"""The number of uint16 table entries that `lookup` can hold in registers at once."""
Vector = Any
"""A vector in a kernel's annotations. Its numba type is a `VectorType`."""
_CACHE_LINE_BYTES = 64
_ELEMENTS = {"int32": ir.IntType(32), "float32": ir.FloatType(), "bool": ir.IntType(1)}
_INDEX = ir.IntType(32)
_Emitter = Callable[[Any, bool, Any, Any], Any]


def aligned_zeros(shape: tuple[int, ...], dtype: Any = np.int32) -> NDArray[Any]:
    """Return zeros that begin on a cache line. A vector that lies across two lines takes twice as long to load."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.zeros(size + _CACHE_LINE_BYTES, np.uint8)
    first = -memory.ctypes.data % _CACHE_LINE_BYTES
    return np.ndarray(shape, dtype, memory, first)


class VectorType(types.Type):  # type: ignore[misc]
    """The numba type of a vector of int32, float32 or bool."""

    def __init__(self, element: str) -> None:
        self.element = element
        self.vector = ir.VectorType(_ELEMENTS[element], LANES)
        super().__init__(f"lanes({element})")

    def __reduce__(self) -> tuple[Any, ...]:
        return VectorType, (self.element,)


INTS, FLOATS, MASK = map(VectorType, _ELEMENTS)
register_model(VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))


def _convert(context: Any, builder: Any, value: Any, given: Any, kind: VectorType) -> Any:
    """Convert `value` of the type `given` to a vector of `kind`. A plain number is copied into every lane."""
    if isinstance(given, VectorType):
        return value if given == kind else builder.sitofp(value, kind.vector)
    number = context.cast(builder, value, given, getattr(types, kind.element))
    first = builder.insert_element(kind.vector(ir.Undefined), number, _INDEX(0))
    return builder.shuffle_vector(first, first, INTS.vector([0] * LANES))


def _common_type(*given: Any) -> VectorType:
    """Return the vector type in which operands of the given types are combined."""
    if any(each == FLOATS or isinstance(each, types.Float) for each in given):
        return FLOATS
    return MASK if MASK in given else INTS


def _emit_call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    """Emit a call of the LLVM intrinsic `name`."""
    signature = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), values)


def _register_binary(function: Any, emit: _Emitter, result: VectorType | None = None) -> None:
    """Teach numba a binary function on vectors. `emit(builder, is_float, left, right)` generates its code."""

    def typer(left: Any, right: Any) -> VectorType | None:
        if isinstance(left, VectorType) or isinstance(right, VectorType):
            return result or _common_type(left, right)
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = _common_type(*signature.args)
        left, right = (_convert(context, builder, *pair, kind) for pair in zip(values, signature.args, strict=True))
        return emit(builder, kind == FLOATS, left, right)

    type_callable(function)(lambda context: typer)
    for pair in ((VectorType, VectorType), (VectorType, types.Number), (types.Number, VectorType)):
        lower_builtin(function, *pair)(lower)


def _instruction(for_ints: str, for_floats: str = "") -> _Emitter:
    """Return an emitter for one LLVM instruction, given its names for integers and for floats."""
    return lambda builder, is_float, left, right: getattr(builder, for_floats if is_float else for_ints)(left, right)


def _comparison(sign: str) -> _Emitter:
    """Return an emitter that compares two vectors into a mask."""
    return lambda builder, is_float, *pair: (builder.fcmp_ordered if is_float else builder.icmp_signed)(sign, *pair)


def _extreme(sign: str) -> _Emitter:
    """Return an emitter for `min` (with "<") or `max` (with ">")."""
    return lambda builder, is_float, *pair: builder.select(_comparison(sign)(builder, is_float, *pair), *pair)


_register_binary(operator.add, _instruction("add", "fadd"))
_register_binary(operator.sub, _instruction("sub", "fsub"))
_register_binary(operator.mul, _instruction("mul", "fmul"))
_register_binary(operator.truediv, _instruction("sdiv", "fdiv"))
_register_binary(operator.and_, _instruction("and_"))
_register_binary(operator.or_, _instruction("or_"))
_register_binary(operator.lshift, _instruction("shl"))
_register_binary(operator.rshift, _instruction("ashr"))
_register_binary(operator.lt, _comparison("<"), MASK)
_register_binary(operator.le, _comparison("<="), MASK)
_register_binary(operator.gt, _comparison(">"), MASK)
_register_binary(operator.ge, _comparison(">="), MASK)
_register_binary(operator.eq, _comparison("=="), MASK)
_register_binary(operator.ne, _comparison("!="), MASK)
_register_binary(min, _extreme("<"))
_register_binary(max, _extreme(">"))


def _emit_address(context: Any, builder: Any, array_type: Any, array: Any, index_type: Any, index: Any) -> Any:
    """Emit the address of an array element. Missing trailing indices count as 0, and negative ones do not wrap."""
    is_tuple = isinstance(index_type, types.BaseTuple)
    pairs = zip(cgutils.unpack_tuple(builder, index), index_type, strict=True) if is_tuple else [(index, index_type)]
    indices = [context.cast(builder, value, given, types.intp) for value, given in pairs]
    indices += [context.get_constant(types.intp, 0)] * (array_type.ndim - len(indices))
    record = context.make_array(array_type)(context, builder, array)
    return cgutils.get_item_pointer(context, builder, array_type, record, indices, wraparound=False)


@intrinsic  # type: ignore[untyped-decorator]
def load(_: Any, array: Any, index: Any) -> Any:
    """Return sixteen consecutive elements, starting at an index: `load(array, (row, column))`."""
    kind = VectorType(array.dtype.name)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _emit_address(context, builder, array, values[0], index, values[1])
        return builder.load(builder.bitcast(address, kind.vector.as_pointer()), align=4)

    return kind(array, index), lower


@intrinsic  # type: ignore[untyped-decorator]
def broadcast_load(_: Any, array: Any, index: Any) -> Any:
    """Return one element of an array in every lane: `broadcast_load(array, (row, column))`."""
    kind = VectorType(array.dtype.name)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        element = builder.load(_emit_address(context, builder, array, values[0], index, values[1]))
        return _convert(context, builder, element, array.dtype, kind)

    return kind(array, index), lower


@intrinsic  # type: ignore[untyped-decorator]
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a vector, or one number sixteen times, to consecutive elements: `store(array, (row, column), value)`."""
    kind = VectorType(array.dtype.name)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = builder.bitcast(
            _emit_address(context, builder, array, values[0], index, values[1]), kind.vector.as_pointer()
        )
        builder.store(_convert(context, builder, values[2], value, kind), address, align=4)

    return types.void(array, index, value), lower


def _emit_gather(builder: Any, first: Any, columns: Any) -> Any:
    """Emit a table lookup that gathers from memory. Each lane reads 32 bits, of which the low 16 are its entry."""
    pointers = builder.gep(first, [columns], source_etype=ir.IntType(16))
    pointers.type = ir.VectorType(first.type, LANES)
    name = f"llvm.masked.gather.v{LANES}i32.v{LANES}p0"
    return _emit_call(
        builder, name, INTS.vector, pointers, _INDEX(2), MASK.vector([1] * LANES), INTS.vector([0] * LANES)
    )


def _emit_permute(builder: Any, first: Any, columns: Any, pages: int) -> Any:
    """Emit a table lookup with AVX-512 permutes.

    A permute picks from 64 entries in registers at once, several times faster than a gather from memory.
    """
    half = ir.VectorType(ir.IntType(16), PAGE // 2)
    halves = builder.bitcast(first, half.as_pointer())
    found = None
    for page in range(pages):
        low, high = (builder.load(builder.gep(halves, [_INDEX(2 * page + n)]), align=2) for n in (0, 1))
        picked = _emit_call(
            builder, "llvm.x86.avx512.vpermi2var.hi.512", half, low, builder.bitcast(columns, half), high
        )
        in_page = builder.icmp_signed(">=", columns, INTS.vector([page * PAGE] * LANES))
        found = builder.select(in_page, builder.bitcast(picked, INTS.vector), found or INTS.vector(ir.Undefined))
    return found


@intrinsic  # type: ignore[untyped-decorator]
def lookup(_: Any, table: Any, row: Any, columns: Any) -> Any:
    """Return `table[row, columns]` for a vector of columns.

    The table holds uint16. Its rows must be a whole number of PAGEs long, with a spare entry at the end.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = _emit_address(context, builder, table, values[0], row, values[1])
        width = builder.extract_value(context.make_array(table)(context, builder, values[0]).shape, 1)
        gather_block = builder.append_basic_block()
        done = builder.append_basic_block()
        switch = builder.switch(width, gather_block)
        results = []
        _, _, cpu_features = context.codegen().magic_tuple()
        permutable_pages = (1, 2, 3, 4) if "+avx512bw" in cpu_features else ()
        for pages in permutable_pages:
            block = builder.append_basic_block()
            switch.add_case(pages * PAGE, block)
            builder.position_at_end(block)
            results.append((_emit_permute(builder, first, values[2], pages), block))
            builder.branch(done)
        builder.position_at_end(gather_block)
        results.append((_emit_gather(builder, first, values[2]), gather_block))
        builder.branch(done)
        builder.position_at_end(done)
        found = builder.phi(INTS.vector)
        for result in results:
            found.add_incoming(*result)
        return builder.and_(found, INTS.vector([0xFFFF] * LANES))

    return INTS(table, row, columns), lower


@intrinsic  # type: ignore[untyped-decorator]
def splat(_: Any, number: Any) -> Any:
    """Return a vector that has one number in every lane."""
    kind = _common_type(number)
    return kind(number), lambda context, builder, signature, values: _convert(context, builder, values[0], number, kind)


@intrinsic  # type: ignore[untyped-decorator]
def lane_indices(_: Any) -> Any:
    """Return the vector 0, 1, ... 15."""
    return INTS(), lambda *_: INTS.vector(list(range(LANES)))


@intrinsic  # type: ignore[untyped-decorator]
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    """Return `chosen` in the lanes where `mask` holds, and `otherwise` in the others."""
    kind = _common_type(chosen, otherwise)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pair = (
            _convert(context, builder, values[1], chosen, kind),
            _convert(context, builder, values[2], otherwise, kind),
        )
        return builder.select(values[0], *pair)

    return kind(mask, chosen, otherwise), lower


@intrinsic  # type: ignore[untyped-decorator]
def mask_bits(_: Any, mask: Any) -> Any:
    """Return a mask as an integer with one bit per lane. It is 0 if the mask holds in no lane."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(LANES)), ir.IntType(64))

    return types.int64(mask), lower


@intrinsic  # type: ignore[untyped-decorator]
def extract_lane(_: Any, value: Any, number: Any) -> Any:
    """Return the value in the lane with the given number."""
    element = getattr(types, value.element)
    return element(value, number), lambda context, builder, signature, values: builder.extract_element(*values)


@intrinsic  # type: ignore[untyped-decorator]
def sum_lanes(_: Any, value: Any) -> Any:
    """Return the sum of the lanes of an integer vector."""
    name = f"llvm.vector.reduce.add.v{LANES}i32"
    return types.int32(value), lambda context, builder, signature, values: _emit_call(builder, name, _INDEX, values[0])
