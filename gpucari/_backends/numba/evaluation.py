"""Turning records into scores. One compiled interpreter runs any formula's program.

Each step of the program is applied to a few hundred pairs at a time, which makes the cost of
interpreting it negligible. The operations are written as LLVM IR, which compiles in a fraction of
the time that a Python loop for each would take.
"""

import functools
from typing import Any

import numpy as np
from llvmlite import ir
from numba import uint64
from numba.core import cgutils

from gpucari._backends.numba.jit import kernel
from gpucari._backends.numba.vectors import Emitter, instruction
from gpucari._program import Program, Step

_PAIRS = 256  # in one of the interpreter's registers
_LANES = 4  # the pairs in one CPU vector
_WHOLE, _REAL = (ir.VectorType(kind, _LANES) for kind in (ir.IntType(64), ir.DoubleType()))


def _sqrt(b: Any, x: Any) -> Any:
    signature = ir.FunctionType(_REAL, [_REAL])
    name = f"llvm.sqrt.v{_LANES}f64"
    return b.call(cgutils.get_or_insert_function(b.module, signature, name), [x])


# The key is an operation's name, and whether its last operand is a float. Each value takes an IR
# builder and the operands.
_OPERATIONS: dict[tuple[str, bool], Any] = {
    ("convert", False): lambda b, x, *_: b.sitofp(x, _REAL),
    ("where", False): lambda b, x, y, z: b.select(b.icmp_signed("!=", x, _WHOLE(None)), y, z),
    ("equal", False): lambda b, x, y, _: b.zext(b.icmp_signed("==", x, y), _WHOLE),
    ("add", False): lambda b, x, y, _: b.add(x, y),
    ("subtract", False): lambda b, x, y, _: b.sub(x, y),
    ("multiply", False): lambda b, x, y, _: b.mul(x, y),
    ("minimum", False): lambda b, x, y, _: b.select(b.icmp_signed("<", x, y), x, y),
    ("maximum", False): lambda b, x, y, _: b.select(b.icmp_signed(">", x, y), x, y),
    ("bitwise_and", False): lambda b, x, y, _: b.and_(x, y),
    ("bitwise_or", False): lambda b, x, y, _: b.or_(x, y),
    ("equal", True): lambda b, x, y, _: b.zext(b.fcmp_ordered("==", x, y), _WHOLE),
    ("add", True): lambda b, x, y, _: b.fadd(x, y),
    ("subtract", True): lambda b, x, y, _: b.fsub(x, y),
    ("multiply", True): lambda b, x, y, _: b.fmul(x, y),
    ("divide", True): lambda b, x, y, _: b.fdiv(x, y),
    ("sqrt", True): lambda b, x, *_: _sqrt(b, x),
    ("minimum", True): lambda b, x, y, _: b.select(b.fcmp_ordered("<", x, y), x, y),
    ("maximum", True): lambda b, x, y, _: b.select(b.fcmp_ordered(">", x, y), x, y),
}
# The steps that move values in and out of the registers have negative numbers.
_FIRST_RECORD, _LAST_RECORD, _CONSTANT, _RESULT = range(-4, 0)


def evaluate(
    program: Program, records: dict[int, np.ndarray], resident: bool = False
) -> np.ndarray:
    """Return a row of results for each of a program's, from the record of each axis."""
    code, registers, count = _assembled(program)
    first, last = records[program.axes[0]], records[program.axes[-1]]
    pairs = first.shape[1]
    # One axis has a single record, which all pairs share.
    if last.shape[1] != pairs:
        pairs = max(pairs, last.shape[1])
        first, last = (x if x.shape[1] == pairs else x.repeat(pairs, axis=1) for x in (first, last))
    results = np.empty((count, pairs))
    values = np.empty((registers, _PAIRS if pairs > _LANES else _LANES), np.int64)
    _interpret(code, first, last, values, results)
    return results


@functools.lru_cache(maxsize=256)
def _assembled(program: Program) -> tuple[np.ndarray, int, int]:
    """Translate a program. Return its code, and the numbers of its registers and results.

    Each row of the code holds an operation, the register that it writes, and its operands.
    """
    steps, results = program.traced
    steps += tuple(Step("result", True, (step,), row) for row, step in enumerate(results))
    last_use = {operand: i for i, step in enumerate(steps) for operand in step.operands}
    code = np.zeros((len(steps), 5), np.int64)
    held = [0] * len(steps)
    free = {*range(len(steps))}
    for i, (name, real, operands, source) in enumerate(steps):
        arguments = [held[operand] for operand in operands]
        free |= {held[operand] for operand in operands if last_use[operand] == i}
        held[i] = min(free)
        free -= {held[i]} if i in last_use else set()
        if name == "field":
            operation = _FIRST_RECORD if source[0] == program.axes[0] else _LAST_RECORD
            arguments = [source[1]]
        elif name == "constant":
            operation = _CONSTANT
            arguments = [np.array(source, "f8" if real else "i8").view("i8").item()]
        elif name == "result":
            operation = _RESULT
            arguments = [*arguments, source]
        else:  # "where" only moves bits, and so treats floats as integers
            operation = list(_OPERATIONS).index(
                (name, name != "where" and steps[operands[-1]].real)
            )
        code[i, : 2 + len(arguments)] = operation, held[i], *arguments
    return code, max(held) + 1, len(results)


@instruction
def _operate(
    e: Emitter, operation: Any, values: Any, pairs: Any, target: Any, *places: Any
) -> None:
    """Apply an operation to so many `pairs`. The registers are given by where they start."""
    done = e.ir.append_basic_block()
    switch = e.ir.switch(operation, done)
    for number, ((_, on_floats), emit) in enumerate(_OPERATIONS.items()):
        block = e.ir.append_basic_block()
        switch.add_case(number, block)
        e.ir.position_at_end(block)
        with e.steps(pairs, _LANES) as pair:
            element = (_REAL if on_floats else _WHOLE).element
            operands = (e.load(values, e.ir.add(x, pair), element, _LANES) for x in places)
            e.store(emit(e.ir, *operands), values, e.ir.add(target, pair))
        e.ir.branch(done)
    e.ir.position_at_end(done)


@kernel
def _interpret(
    code: np.ndarray, first: np.ndarray, last: np.ndarray, values: np.ndarray, results: np.ndarray
) -> None:
    width = values.shape[1]
    for begin in range(0, results.shape[1], width):
        start = uint64(begin)
        pairs = uint64(min(width, results.shape[1] - begin))
        for line in range(uint64(len(code))):
            operation = code[line, 0]
            t = code[line, 1]
            x = code[line, 2]
            y = code[line, 3]
            if operation >= 0:
                z = code[line, 4]
                _operate(operation, values, pairs, t * width, x * width, y * width, z * width)
            elif operation == _RESULT:
                for i in range(pairs):
                    results[uint64(y), start + i] = np.int64(values[uint64(x), i]).view(np.float64)
            elif operation == _CONSTANT:
                for i in range(pairs):
                    values[uint64(t), i] = x
            else:
                record = first if operation == _FIRST_RECORD else last
                for i in range(pairs):
                    values[uint64(t), i] = record[uint64(x), start + i]
