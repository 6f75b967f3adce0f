"""The steps of `tiles` in vector instructions: VNNI of either width, or AVX2."""

from itertools import product
from typing import Any

import numba
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

from mpisub.jit.machine import product_instructions
from mpisub.jit.tiles import PANEL, TILE_POINTS, TILE_QUERIES, WINDOW

_I8, _I16, _I32, _I64 = map(ir.IntType, (8, 16, 32, 64))
#: The 32-bit lanes of a register, and the queries whose sums fit in registers two apiece.
_SHAPES = {"avx512vnni": (16, 8), "avxvnni": (8, 4), "avx2": (8, 4)}


class _Emitter:
    def __init__(self, context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        self.builder = builder
        self.arguments = [
            context.make_array(kind)(context, builder, value)
            if isinstance(kind, numba.types.Array)
            else value
            for kind, value in zip(signature.args, arguments, strict=True)
        ]

    def width(self, matrix: Any) -> Any:
        return self.builder.extract_value(matrix.shape, 1)

    def index(self, base: Any, count: Any, stride: Any) -> Any:
        base, count, stride = (_I64(x) if isinstance(x, int) else x for x in (base, count, stride))
        return self.builder.add(base, self.builder.mul(count, stride))

    def vector_at(self, pointer: Any, index: Any, lanes: int, item: Any = None) -> Any:
        kind = ir.VectorType(item or pointer.type.pointee, lanes)
        return self.builder.bitcast(self.builder.gep(pointer, [index]), kind.as_pointer())

    def load(self, pointer: Any, index: Any, lanes: int, item: Any = None) -> Any:
        return self.builder.load(self.vector_at(pointer, index, lanes, item), align=1)

    def broadcast(self, number: Any, lanes: int) -> Any:
        zeros = ir.Constant(ir.VectorType(number.type, lanes), None)
        first = self.builder.insert_element(zeros, number, _I32(0))
        return self.builder.shuffle_vector(
            first, first, ir.Constant(ir.VectorType(_I32, lanes), None)
        )

    def call(self, name: str, returned: Any, *arguments: Any) -> Any:
        kind = ir.FunctionType(returned, [argument.type for argument in arguments])
        function = cgutils.get_or_insert_function(self.builder.module, kind, f"llvm.{name}")
        return self.builder.call(function, arguments)


def _accumulated(emit: _Emitter, total: Any, queries: list[Any], points: list[Any]) -> Any:
    """Add the products of two words of four bytes to each lane."""
    if product_instructions() != "avx2":
        for words in zip(queries, points, strict=True):
            total = emit.call(
                f"x86.avx512.vpdpbusd.{32 * total.type.count}", total.type, total, *words
            )
        return total
    # Four products of 7-bit codes still fit in 16 bits, so two words are widened at once.
    shorts, as_bytes, builder = ir.VectorType(_I16, 16), ir.VectorType(_I8, 32), emit.builder
    halves = (
        emit.call("x86.avx2.pmadd.ub.sw", shorts, *(builder.bitcast(x, as_bytes) for x in words))
        for words in zip(queries, points, strict=True)
    )
    ones = ir.Constant(shorts, [1] * 16)
    return builder.add(
        total, emit.call("x86.avx2.pmadd.wd", total.type, builder.add(*halves), ones)
    )


def _multiply_part(emit: _Emitter, queries: range, columns: range) -> None:
    """Emit one pass along the codes, for as much of a tile as the registers hold."""
    lines, slots, panels, biases, first, out, place, stride = emit.arguments
    builder, width, lanes = emit.builder, emit.width(lines), columns.step
    mine = {
        query: builder.mul(builder.load(builder.gep(slots.data, [_I64(query)])), width)
        for query in queries
    }
    theirs = {
        column: emit.index(4 * (column % PANEL), emit.index(first, column // PANEL, PANEL), width)
        for column in columns
    }
    sums = {
        (query, column): cgutils.alloca_once_value(
            builder, emit.load(biases.data, emit.index(first, column, 1), lanes)
        )
        for query, column in product(queries, columns)
    }

    def word_of(query: int, word: Any) -> Any:
        one = emit.load(lines.data, emit.index(mine[query], word, 4), 1, _I32)
        return emit.broadcast(builder.extract_element(one, _I32(0)), lanes)

    with cgutils.for_range(builder, builder.lshr(width, _I64(3))) as loop:
        words = [emit.index(half, loop.index, 2) for half in range(2)]
        points = {
            column: [
                emit.load(panels.data, emit.index(start, word, 4 * PANEL), lanes, _I32)
                for word in words
            ]
            for column, start in theirs.items()
        }
        for query in queries:
            codes = [word_of(query, word) for word in words]
            for column in columns:
                total = sums[query, column]
                builder.store(_accumulated(emit, builder.load(total), codes, points[column]), total)
    for (query, column), total in sums.items():
        at = emit.index(emit.index(place, query, stride), column, 1)
        builder.store(builder.load(total), emit.vector_at(out.data, at, lanes), align=1)


@intrinsic
def multiply_tile(
    _: Any, lines: Any, slots: Any, panels: Any, biases: Any, first: Any, out: Any, place: Any,
    stride: Any,
) -> Any:  # fmt: skip
    def generate(context: Any, *rest: Any) -> Any:
        emit, (lanes, height) = _Emitter(context, *rest), _SHAPES[product_instructions()]
        for left, top in product(range(0, TILE_POINTS, 2 * lanes), range(0, TILE_QUERIES, height)):
            _multiply_part(emit, range(top, top + height), range(left, left + 2 * lanes, lanes))
        return context.get_dummy_value()

    whole = numba.intp
    return numba.void(lines, slots, panels, biases, whole, out, whole, whole), generate


@intrinsic
def within_reach(
    _: Any, products: Any, place: Any, points: Any, first: Any, query: Any, ball: Any
) -> Any:
    def generate(context: Any, builder: Any, *rest: Any) -> Any:
        emit, lanes = _Emitter(context, builder, *rest), _SHAPES[product_instructions()][0]
        products, place, points, first, query, ball = emit.arguments
        add, multiply, floats = builder.fadd, builder.fmul, ir.VectorType(ir.FloatType(), lanes)
        numbers = [*cgutils.unpack_tuple(builder, query), *cgutils.unpack_tuple(builder, ball)]
        twice, norm, error, trust, radius, growth = (emit.broadcast(x, lanes) for x in numbers)

        def terms(line: int, offset: int) -> Any:
            start = emit.index(emit.index(first, offset, 1), line, emit.width(points))
            return emit.load(points.data, start, lanes)

        def chosen(order: str, one: Any, other: Any) -> Any:
            return builder.select(builder.fcmp_ordered(order, one, other), one, other)

        def bits_at(offset: int, is_growing: bool) -> Any:
            found = emit.load(products.data, emit.index(place, offset, 1), lanes)
            found = found if found.type == floats else builder.sitofp(found, floats)
            both, own = add(error, terms(2, offset)), radius
            if is_growing:
                own = add(multiply(radius, radius), multiply(growth, terms(3, offset)))
                own = emit.call(f"sqrt.v{lanes}f32", floats, own)
            reach = chosen(">", own, chosen("<", multiply(trust, both), add(own, both)))
            cross = multiply(multiply(twice, terms(0, offset)), found)
            squared = builder.fsub(add(norm, terms(1, offset)), cross)
            is_near = builder.fcmp_unordered("<=", squared, multiply(reach, reach))
            bits = builder.zext(builder.bitcast(is_near, ir.IntType(lanes)), _I64)
            return builder.shl(bits, _I64(offset))

        bits = cgutils.alloca_once_value(builder, _I64(0))
        with builder.if_else(builder.fcmp_ordered(">", numbers[-1], ir.FloatType()(0))) as branches:
            for branch, is_growing in zip(branches, (True, False), strict=True):
                with branch:
                    for offset in range(0, WINDOW, lanes):
                        more = bits_at(offset, is_growing)
                        builder.store(builder.or_(builder.load(bits), more), bits)
        return builder.load(bits)

    return numba.int64(products, numba.intp, points, numba.intp, query, ball), generate


@intrinsic
def four_pairs(_: Any, rows: Any, others: Any, is_distance: Any) -> Any:
    sums = numba.types.UniTuple(numba.float64, 4)
    returned = numba.types.UniTuple(sums, 4)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        emit = _Emitter(context, builder, signature, arguments)
        doubles = ir.VectorType(ir.DoubleType(), 4)
        mine, theirs = (
            [
                context.make_array(kind.dtype)(context, builder, x)
                for x in cgutils.unpack_tuple(builder, lines)
            ]
            for kind, lines in zip((rows, others), arguments, strict=False)
        )
        totals = [cgutils.alloca_once_value(builder, ir.Constant(doubles, None)) for _ in mine]
        count = builder.lshr(mine[0].nitems, _I64(2))

        def add_up(subtracts: bool) -> None:
            with cgutils.for_range(builder, count) as loop:
                for total, *pair in zip(totals, mine, theirs, strict=True):
                    loaded = (emit.load(x.data, emit.index(0, loop.index, 4), 4) for x in pair)
                    a, b = (x if x.type == doubles else builder.fpext(x, doubles) for x in loaded)
                    if subtracts:
                        a = b = builder.fsub(a, b)
                    builder.store(builder.fadd(builder.load(total), builder.fmul(a, b)), total)

        with builder.if_else(arguments[2]) as branches:
            for branch, subtracts in zip(branches, (True, False), strict=True):
                with branch:
                    add_up(subtracts)
        lanes = [
            [builder.extract_element(builder.load(x), _I32(at)) for at in range(4)] for x in totals
        ]
        return context.make_tuple(
            builder, returned, [context.make_tuple(builder, sums, x) for x in lanes]
        )

    return returned(rows, others, numba.boolean), generate
