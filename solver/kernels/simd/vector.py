"""Sixteen 32-bit numbers as one value, so that a kernel can try sixteen candidates with each instruction.

These are LLVM's portable vectors: a processor with narrower registers takes several instructions for one.
Arithmetic, comparisons, `min` and `max` work lane by lane, and a plain number stands for itself in every lane.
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
Lanes = Any
_ELEMENTS = {"int32": ir.IntType(32), "float32": ir.FloatType(), "bool": ir.IntType(1)}
_INDEX = ir.IntType(32)


def aligned(shape: tuple[int, ...], dtype: Any = np.int32) -> NDArray[Any]:
    """Zeros that begin on a cache line. A vector that straddles two lines takes twice as long to load."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, np.uint8)
    first = -memory.ctypes.data % 64
    return np.ndarray(shape, dtype, memory, first)


class LanesType(types.Type):  # type: ignore[misc]
    def __init__(self, element: str) -> None:
        self.element, self.vector = element, ir.VectorType(_ELEMENTS[element], LANES)
        super().__init__(f"lanes({element})")

    def __reduce__(self) -> tuple[Any, ...]:
        return LanesType, (self.element,)


INTS, FLOATS, MASK = map(LanesType, _ELEMENTS)
register_model(LanesType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))


def _as(context: Any, builder: Any, value: Any, given: Any, kind: LanesType) -> Any:
    """`value` as lanes of a kind: itself, its integers as floats, or one number in every lane."""
    if isinstance(given, LanesType):
        return value if given == kind else builder.sitofp(value, kind.vector)
    number = context.cast(builder, value, given, getattr(types, kind.element))
    first = builder.insert_element(kind.vector(ir.Undefined), number, _INDEX(0))
    return builder.shuffle_vector(first, first, INTS.vector([0] * LANES))


def _common(*given: Any) -> LanesType:
    if any(each == FLOATS or isinstance(each, types.Float) for each in given):
        return FLOATS
    return MASK if MASK in given else INTS


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    signature = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), values)


def _binary(function: Any, emit: Callable[[Any, bool, Any, Any], Any], result: LanesType | None = None) -> None:
    def typer(left: Any, right: Any) -> LanesType | None:
        if isinstance(left, LanesType) or isinstance(right, LanesType):
            return result or _common(left, right)
        return None

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = _common(*signature.args)
        left, right = (_as(context, builder, *pair, kind) for pair in zip(values, signature.args, strict=True))
        return emit(builder, kind == FLOATS, left, right)

    type_callable(function)(lambda context: typer)
    for pair in ((LanesType, LanesType), (LanesType, types.Number), (types.Number, LanesType)):
        lower_builtin(function, *pair)(lower)


def _instruction(for_ints: str, for_floats: str = "") -> Callable[[Any, bool, Any, Any], Any]:
    return lambda builder, floats, left, right: getattr(builder, for_floats if floats else for_ints)(left, right)


def _comparison(sign: str) -> Callable[[Any, bool, Any, Any], Any]:
    return lambda builder, floats, *pair: (builder.fcmp_ordered if floats else builder.icmp_signed)(sign, *pair)


def _extreme(sign: str) -> Callable[[Any, bool, Any, Any], Any]:
    return lambda builder, floats, *pair: builder.select(_comparison(sign)(builder, floats, *pair), *pair)


for _name, _names in {"add": "add fadd", "sub": "sub fsub", "mul": "mul fmul", "truediv": "sdiv fdiv"}.items():
    _binary(getattr(operator, _name), _instruction(*_names.split()))
for _name, _names in {"and_": "and_", "or_": "or_", "lshift": "shl", "rshift": "ashr"}.items():
    _binary(getattr(operator, _name), _instruction(_names))
for _name, _sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _binary(getattr(operator, _name), _comparison(_sign), MASK)
_binary(min, _extreme("<"))
_binary(max, _extreme(">"))


def _address(context: Any, builder: Any, array_type: Any, array: Any, index_type: Any, index: Any) -> Any:
    """Where an element lies. Missing trailing indices count as 0, and none wraps round."""
    many = isinstance(index_type, types.BaseTuple)
    pairs = zip(cgutils.unpack_tuple(builder, index), index_type, strict=True) if many else [(index, index_type)]
    indices = [context.cast(builder, value, given, types.intp) for value, given in pairs]
    indices += [context.get_constant(types.intp, 0)] * (array_type.ndim - len(indices))
    record = context.make_array(array_type)(context, builder, array)
    return cgutils.get_item_pointer(context, builder, array_type, record, indices, wraparound=False)


@intrinsic  # type: ignore[untyped-decorator]
def load(_: Any, array: Any, index: Any) -> Any:
    """`load(array, (row, column))`: sixteen neighbours, from that element on."""
    kind = LanesType(array.dtype.name)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, values[0], index, values[1])
        return builder.load(builder.bitcast(address, kind.vector.as_pointer()), align=4)

    return kind(array, index), lower


@intrinsic  # type: ignore[untyped-decorator]
def spread(_: Any, array: Any, index: Any) -> Any:
    """`spread(array, (row, column))`: that one element in every lane."""
    kind = LanesType(array.dtype.name)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        element = builder.load(_address(context, builder, array, values[0], index, values[1]))
        return _as(context, builder, element, array.dtype, kind)

    return kind(array, index), lower


@intrinsic  # type: ignore[untyped-decorator]
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    kind = LanesType(array.dtype.name)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = builder.bitcast(
            _address(context, builder, array, values[0], index, values[1]), kind.vector.as_pointer()
        )
        builder.store(_as(context, builder, values[2], value, kind), address, align=4)

    return types.void(array, index, value), lower


def _gathered(builder: Any, first: Any, columns: Any) -> Any:
    pointers = builder.gep(first, [columns], source_etype=ir.IntType(16))
    pointers.type = ir.VectorType(first.type, LANES)
    name = f"llvm.masked.gather.v{LANES}i32.v{LANES}p0"
    return _call(builder, name, INTS.vector, pointers, _INDEX(2), MASK.vector([1] * LANES), INTS.vector([0] * LANES))


def _permuted(builder: Any, first: Any, columns: Any, pages: int) -> Any:
    """AVX-512 picks from 64 entries in registers at once, several times faster than it gathers from memory."""
    half = ir.VectorType(ir.IntType(16), PAGE // 2)
    halves, found = builder.bitcast(first, half.as_pointer()), None
    for page in range(pages):
        low, high = (builder.load(builder.gep(halves, [_INDEX(2 * page + n)]), align=2) for n in (0, 1))
        picked = _call(builder, "llvm.x86.avx512.vpermi2var.hi.512", half, low, builder.bitcast(columns, half), high)
        here = builder.icmp_signed(">=", columns, INTS.vector([page * PAGE] * LANES))
        found = builder.select(here, builder.bitcast(picked, INTS.vector), found or INTS.vector(ir.Undefined))
    return found


@intrinsic  # type: ignore[untyped-decorator]
def lookup(_: Any, table: Any, row: Any, columns: Any) -> Any:
    """`table[row, columns]`, for uint16 rows that are whole PAGEs and have a spare entry at the end."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = _address(context, builder, table, values[0], row, values[1])
        width = builder.extract_value(context.make_array(table)(context, builder, values[0]).shape, 1)
        other, done = builder.append_basic_block(), builder.append_basic_block()
        switch, results = builder.switch(width, other), []
        for pages in (1, 2, 3, 4) if "+avx512bw" in context.codegen().magic_tuple()[2] else ():
            switch.add_case(pages * PAGE, block := builder.append_basic_block())
            builder.position_at_end(block)
            results.append((_permuted(builder, first, values[2], pages), block))
            builder.branch(done)
        builder.position_at_end(other)
        results.append((_gathered(builder, first, values[2]), other))
        builder.branch(done)
        builder.position_at_end(done)
        found = builder.phi(INTS.vector)
        for result in results:
            found.add_incoming(*result)
        return builder.and_(found, INTS.vector([0xFFFF] * LANES))

    return INTS(table, row, columns), lower


@intrinsic  # type: ignore[untyped-decorator]
def every(_: Any, number: Any) -> Any:
    """A number in every lane."""
    kind = _common(number)
    return kind(number), lambda context, builder, signature, values: _as(context, builder, values[0], number, kind)


@intrinsic  # type: ignore[untyped-decorator]
def numbered(_: Any) -> Any:
    """0, 1, ... 15."""
    return INTS(), lambda *_: INTS.vector(list(range(LANES)))


@intrinsic  # type: ignore[untyped-decorator]
def where(_: Any, mask: Any, chosen: Any, otherwise: Any) -> Any:
    kind = _common(chosen, otherwise)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pair = _as(context, builder, values[1], chosen, kind), _as(context, builder, values[2], otherwise, kind)
        return builder.select(values[0], *pair)

    return kind(mask, chosen, otherwise), lower


@intrinsic  # type: ignore[untyped-decorator]
def bits(_: Any, mask: Any) -> Any:
    """A mask as an integer with one bit per lane; 0 if it holds in none."""

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.zext(builder.bitcast(values[0], ir.IntType(LANES)), ir.IntType(64))

    return types.int64(mask), lower


@intrinsic  # type: ignore[untyped-decorator]
def lane(_: Any, value: Any, number: Any) -> Any:
    """The number in one lane."""
    element = getattr(types, value.element)
    return element(value, number), lambda context, builder, signature, values: builder.extract_element(*values)


@intrinsic  # type: ignore[untyped-decorator]
def total(_: Any, value: Any) -> Any:
    """The sum of integer lanes."""
    name = f"llvm.vector.reduce.add.v{LANES}i32"
    return types.int32(value), lambda context, builder, signature, values: _call(builder, name, _INDEX, values[0])
