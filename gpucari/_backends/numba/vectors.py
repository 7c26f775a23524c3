"""Vector instructions for the counting kernels, as portable LLVM IR.

LLVM lowers each operation to what the CPU has: one AVX-512 instruction, or a few AVX2, SSE2 or
NEON ones. Arrays must be contiguous, and positions count their elements. Nothing is bounds-checked:
callers pad their scratch arrays to whole vectors.
"""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

LABEL_LANES = 64  # the labels that are handled at once, one for each bit of a mask word
WORD_LANES = 8  # mask words intersected at once
COUNT_LANES = 16  # counters added at once
TILE = 16  # the side of a square of codes that is transposed in registers
CACHE_LINE = 64
NIBBLES = 2 * CACHE_LINE  # the 4-bit counters in a line
ROUND = 15  # the most that one of them holds

_I8, _I32, _I64 = (ir.IntType(bits) for bits in (8, 32, 64))


class Emitter:
    """An IR builder with the few vector idioms used below."""

    def __init__(self, builder: Any) -> None:
        self.ir = builder

    def load(self, base: Any, position: Any, element: Any, lanes: int) -> Any:
        return self.ir.load(self._pointer(base, position, ir.VectorType(element, lanes)), align=1)

    def store(self, value: Any, base: Any, position: Any) -> None:
        self.ir.store(value, self._pointer(base, position, value.type), align=1)

    def _pointer(self, base: Any, position: Any, kind: Any) -> Any:
        return self.ir.bitcast(self.ir.gep(base, [position]), kind.as_pointer())

    def splat(self, scalar: Any, element: Any, lanes: int) -> Any:
        empty = ir.Constant(ir.VectorType(element, lanes), None)
        first = self.ir.insert_element(empty, self.ir.trunc(scalar, element), _I32(0))
        return self.ir.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_I32, lanes), None))

    def call(self, name: str, result: Any, *arguments: Any) -> Any:
        vector = arguments[0].type
        signature = ir.FunctionType(result, [argument.type for argument in arguments])
        full_name = f"llvm.{name}.v{vector.count}i{vector.element.width}"
        function = cgutils.get_or_insert_function(self.ir.module, signature, full_name)
        return self.ir.call(function, arguments)

    def reduce(self, operation: str, vector: Any) -> Any:
        return self.ir.zext(
            self.call(f"vector.reduce.{operation}", vector.type.element, vector), _I64
        )

    def variable(self, element: Any, lanes: int, start: int) -> Any:
        return cgutils.alloca_once_value(self.ir, ir.VectorType(element, lanes)([start] * lanes))

    def fold(self, variable: Any, operation: Callable[[Any], Any]) -> None:
        self.ir.store(operation(self.ir.load(variable)), variable)

    def pick(self, first: Any, second: Any, lanes: list[int]) -> Any:
        return self.ir.shuffle_vector(first, second, ir.VectorType(_I32, len(lanes))(lanes))

    def prefetch(self, address: Any) -> None:
        pointer = self.ir.inttoptr(address, _I8.as_pointer())
        signature = ir.FunctionType(ir.VoidType(), [pointer.type, _I32, _I32, _I32])
        function = cgutils.get_or_insert_function(self.ir.module, signature, "llvm.prefetch.p0")
        # the arguments mean: for reading, into the second-level cache, as data
        self.ir.call(function, [pointer, _I32(0), _I32(2), _I32(1)])

    @contextlib.contextmanager
    def steps(self, stop: Any, step: int) -> Iterator[Any]:
        """Loop from 0 to `stop`. These loops are short, and unrolled they would start slowly."""
        with cgutils.for_range_slice(self.ir, _I64(0), stop, _I64(step)) as (index, _):
            yield index
            last_block = self.ir.block
        module = self.ir.module
        hint = module.add_metadata(["llvm.loop.unroll.disable"])
        loop = ir.MDValue(module, [], name=str(len(module.metadata)))
        loop.operands = (loop, hint)  # LLVM wants a loop's node to name itself first
        last_block.terminator.set_metadata("llvm.loop", loop)


def instruction(emit: Callable[..., Any]) -> Any:
    """Make `emit` callable from kernels. It gets arrays as pointers and integers as int64."""

    def typer(_: Any, *arguments: Any) -> Any:
        def codegen(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
            operands = [
                context.make_array(kind)(context, builder, value).data
                if isinstance(kind, types.Array)
                else context.cast(builder, value, kind, types.int64)
                for kind, value in zip(
                    signature.args[0], cgutils.unpack_tuple(builder, packed[0]), strict=True
                )
            ]
            result = emit(Emitter(builder), *operands)
            return _I64(0) if result is None else result

        return types.int64(types.StarArgTuple.from_types(arguments)), codegen

    typer.__name__ = emit.__name__
    return intrinsic(typer)


@instruction
def store_codes(
    e: Emitter, source: Any, start: Any, width: Any, n: Any, origin: Any, ahead: Any, codes: Any
) -> Any:
    """Subtract `origin` from `n` labels of `width` bytes, and store uint8 or uint16 `codes`.

    Return ``lowest | highest << 16`` of the codes, or -1 if some label does not fit. Half as many
    bytes are prefetched meanwhile, from the address `ahead` on.
    """
    bounds = cgutils.alloca_once(e.ir, _I64)
    long_enough = e.ir.icmp_signed(">=", n, _I64(LABEL_LANES))
    for size in (1, 2, 4, 8):
        with (
            e.ir.if_then(e.ir.icmp_signed("==", width, _I64(size))),
            e.ir.if_else(long_enough) as branches,
        ):
            for branch, lanes in zip(branches, (LABEL_LANES, 1), strict=True):
                with branch:
                    row = e.ir.gep(source, [start])
                    e.ir.store(_narrow_loop(e, row, size, n, origin, ahead, codes, lanes), bounds)
    return e.ir.load(bounds)


def _narrow_loop(
    e: Emitter, source: Any, size: int, n: Any, origin: Any, ahead: Any, codes: Any, lanes: int
) -> Any:
    element = ir.IntType(8 * size)
    code = codes.type.pointee
    short = ir.VectorType(code, lanes)
    # Wide labels are taken one vector register at a time, so that the running checks also fit in
    # one.
    group = max(lanes // size, 1)
    seen = e.variable(element, group, 0)
    low = e.variable(code, lanes, 2**code.width - 1)
    high = e.variable(code, lanes, 0)
    last = e.ir.sub(n, _I64(lanes))
    with e.steps(n, lanes) as step:
        # The last vector overlaps the one before, so that it does not reach past the end.
        item = e.ir.select(e.ir.icmp_signed("<", step, last), step, last)
        done = e.ir.mul(item, _I64(size))
        labels = e.load(source, done, element, lanes)
        for offset in range(0, lanes * size // 2, CACHE_LINE):
            e.prefetch(e.ir.add(e.ir.add(ahead, e.ir.lshr(done, _I64(1))), _I64(offset)))
        labels = e.ir.sub(labels, e.splat(origin, element, lanes))
        for first in range(0, lanes, group):
            part = e.pick(labels, labels, list(range(first, first + group)))
            e.ir.store(e.ir.or_(e.ir.load(seen), part), seen)
        stored = (e.ir.trunc if element.width > code.width else e.ir.zext)(labels, short)
        e.store(stored, codes, item)
        e.fold(low, lambda old: e.call("umin", short, old, stored))
        e.fold(high, lambda old: e.call("umax", short, old, stored))
    highest = e.ir.shl(e.reduce("umax", e.ir.load(high)), _I64(16))
    fits = e.ir.icmp_unsigned("<", e.reduce("or", e.ir.load(seen)), _I64(2**code.width))
    return e.ir.select(fits, e.ir.or_(e.reduce("umin", e.ir.load(low)), highest), _I64(-1))


@instruction
def label_at(e: Emitter, source: Any, start: Any, width: Any, signed: Any) -> Any:
    """Return the integer of `width` bytes that begins at a byte of `source`."""
    label = cgutils.alloca_once(e.ir, _I64)
    address = e.ir.gep(source, [start])
    for size in (1, 2, 4, 8):
        with e.ir.if_then(e.ir.icmp_signed("==", width, _I64(size))):
            raw = e.ir.load(e.ir.bitcast(address, ir.IntType(8 * size).as_pointer()), align=1)
            keeps_sign = e.ir.icmp_signed("!=", signed, _I64(0))
            e.ir.store(e.ir.select(keeps_sign, e.ir.sext(raw, _I64), e.ir.zext(raw, _I64)), label)
    return e.ir.load(label)


@instruction
def equal_bits(e: Emitter, codes: Any, start: Any, code: Any) -> Any:
    """Return a word with one bit set for each of 64 bytes that equals `code`."""
    labels = e.load(codes, start, _I8, LABEL_LANES)
    return e.ir.bitcast(e.ir.icmp_unsigned("==", labels, e.splat(code, _I8, LABEL_LANES)), _I64)


@instruction
def count_bits(e: Emitter, word: Any) -> Any:
    """Count the bits set in a word."""
    return e.ir.ctpop(word)


@instruction
def common_bits(e: Emitter, a: Any, a_start: Any, b: Any, b_start: Any, words: Any) -> Any:
    """Count the bits set in both of two masks."""
    total = e.variable(_I64, WORD_LANES, 0)
    with e.steps(words, WORD_LANES) as word:
        both = e.ir.and_(
            e.load(a, e.ir.add(a_start, word), _I64, WORD_LANES),
            e.load(b, e.ir.add(b_start, word), _I64, WORD_LANES),
        )
        e.fold(total, lambda old: e.ir.add(old, e.call("ctpop", both.type, both)))
    return e.reduce("add", e.ir.load(total))


@instruction
def add_lines(
    e: Emitter, lines: Any, origin: Any, chosen: Any, first: Any, rounds: Any, counts: Any, at: Any
) -> None:
    """Add some cache lines of 4-bit counters, each 0 or 1, to NIBBLES int32 `counts`.

    The lines' numbers are those in `chosen` from `first` on, in up to 17 `rounds` of ROUND. A round
    is summed in 4 bits, and the rounds in bytes. The bytes' low halves count first.
    """
    low, high = (e.variable(_I8, CACHE_LINE, 0) for _ in range(2))
    base = e.ir.gep(lines, [origin])
    with e.steps(e.ir.mul(rounds, _I64(ROUND)), ROUND) as done:
        numbers = e.ir.gep(chosen, [e.ir.add(first, done)])
        total = None
        for turn in range(ROUND):
            number = e.ir.zext(e.ir.load(e.ir.gep(numbers, [_I64(turn)])), _I64)
            line = e.load(base, e.ir.mul(number, _I64(CACHE_LINE)), _I8, CACHE_LINE)
            total = line if total is None else e.ir.add(total, line)
        halves = e.ir.and_(total, e.splat(_I64(15), _I8, CACHE_LINE))
        e.ir.store(e.ir.add(e.ir.load(low), halves), low)
        halves = e.ir.lshr(total, e.splat(_I64(4), _I8, CACHE_LINE))
        e.ir.store(e.ir.add(e.ir.load(high), halves), high)
    for sums, place in ((low, at), (high, e.ir.add(at, _I64(CACHE_LINE)))):
        wide = e.ir.zext(e.ir.load(sums), ir.VectorType(_I32, CACHE_LINE))
        e.store(e.ir.add(e.load(counts, place, _I32, CACHE_LINE), wide), counts, place)


@instruction
def transpose_tile(
    e: Emitter, source: Any, start: Any, pitch: Any, target: Any, to: Any, new_pitch: Any
) -> None:
    """Transpose a square of TILE codes, by interleaving the halves of its lines four times."""
    lines = [
        e.load(source, e.ir.add(start, e.ir.mul(pitch, _I64(i))), source.type.pointee, TILE)
        for i in range(TILE)
    ]
    half = TILE // 2
    zips = [[first + i // 2 + i % 2 * TILE for i in range(TILE)] for first in (0, half)]
    for _ in range(4):
        lines = [e.pick(lines[i], lines[i + half], lanes) for i in range(half) for lanes in zips]
    for i, line in enumerate(lines):
        e.store(line, target, e.ir.add(to, e.ir.mul(new_pitch, _I64(i))))


@instruction
def number_cells(e: Emitter, a: Any, b: Any, pitch: Any, origin: Any, n: Any, cells: Any) -> None:
    """Store ``a * pitch + b - origin`` for `n` codes, in `cells` of twice their width.

    Whole vectors are stored. Sorted labels would hit one counter again and again, each increment
    waiting for the last, so short runs are taken in turns from the four quarters of the items.
    """

    def number(item: Any, lanes: int) -> Any:
        factor, offset = (e.splat(x, cells.type.pointee, lanes) for x in (pitch, origin))
        x, y = (e.ir.zext(e.load(z, item, z.type.pointee, lanes), factor.type) for z in (a, b))
        return e.ir.sub(e.ir.add(e.ir.mul(x, factor), y), offset)

    lanes = LABEL_LANES // 4
    quarter = e.ir.mul(e.ir.udiv(n, _I64(LABEL_LANES)), _I64(lanes))
    with e.steps(quarter, lanes) as item:
        for turn in range(4):
            numbers = number(e.ir.add(item, e.ir.mul(quarter, _I64(turn))), lanes)
            e.store(numbers, cells, e.ir.add(e.ir.mul(item, _I64(4)), _I64(turn * lanes)))
    done = e.ir.mul(quarter, _I64(4))
    with e.ir.if_then(e.ir.icmp_signed("<", done, n)):
        e.store(number(done, LABEL_LANES), cells, done)


@instruction
def sum_columns(e: Emitter, table: Any, start: Any, pitch: Any, rows: Any, sums: Any) -> Any:
    """Store the sums of COUNT_LANES int32 columns from `start` on; return their sum of squares."""
    total = e.variable(_I32, COUNT_LANES, 0)
    squares = e.variable(_I64, COUNT_LANES // 2, 0)
    with e.steps(rows, 1) as row:
        counts = e.load(table, e.ir.add(start, e.ir.mul(row, pitch)), _I32, COUNT_LANES)
        e.fold(total, lambda old: e.ir.add(old, counts))
        wide = e.ir.bitcast(counts, ir.VectorType(_I64, COUNT_LANES // 2))
        even = e.ir.and_(wide, e.splat(_I64(2**32 - 1), _I64, COUNT_LANES // 2))
        odd = e.ir.lshr(wide, e.splat(_I64(32), _I64, COUNT_LANES // 2))
        both = e.ir.add(e.ir.mul(even, even), e.ir.mul(odd, odd))
        e.fold(squares, lambda old: e.ir.add(old, both))
    e.store(e.ir.load(total), sums, start)
    return e.reduce("add", e.ir.load(squares))


@instruction
def sum_row(e: Emitter, table: Any, start: Any, pitch: Any) -> Any:
    """Sum `pitch` int32 counters, a multiple of COUNT_LANES."""
    total = e.variable(_I32, COUNT_LANES, 0)
    with e.steps(pitch, COUNT_LANES) as column:
        counts = e.load(table, e.ir.add(start, column), _I32, COUNT_LANES)
        e.fold(total, lambda old: e.ir.add(old, counts))
    return e.reduce("add", e.ir.load(total))


@instruction
def prefetch(e: Emitter, address: Any) -> None:
    """Start to load a cache line. Any address is harmless: a prefetch never faults."""
    e.prefetch(address)


def _pointer_to(_: Any, address: Any) -> Any:
    def codegen(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], _I8.as_pointer())

    return types.voidptr(types.int64), codegen


pointer_to = intrinsic(_pointer_to)  # for numba.carray
