"""Records -> results: one compiled interpreter runs any program, on short vectors."""

import functools

import numpy as np
from numba import uint64

from gpucari._backends.numba.jit import helper, kernel
from gpucari._program import Program, Step

_LANES = 256
_NAMES = "field constant result convert where equal add subtract multiply divide".split()
_NAMES += "sqrt minimum maximum bitwise_and bitwise_or".split()
_FIELD, _CONSTANT, _RESULT, _CONVERT, _WHERE, _EQUAL, _ADD, _SUBTRACT, _MULTIPLY, _DIVIDE = range(
    10
)
_SQRT, _MINIMUM, _MAXIMUM, _AND, _OR = range(10, 15)


def evaluate(program: Program, records: dict[int, np.ndarray]) -> np.ndarray:
    """Return a row of results for each of a program's, from the record of each axis."""
    code, registers = _assembled(program)
    pairs = max(record.shape[1] for record in records.values())
    first, last = (
        x if x.shape[1] == pairs else x.repeat(pairs, axis=1)  # an axis that all pairs share
        for x in (records[min(records)], records[max(records)])
    )
    whole = np.empty((registers, _LANES), np.int64)
    results = np.empty((len(program.traced[1]), pairs))
    _interpret(code, first, last, whole, whole.view(np.float64), results)
    return results


@functools.lru_cache(maxsize=256)
def _assembled(program: Program) -> tuple[np.ndarray, int]:
    """Return lines of operation, whether on floats, target and operands; and the registers."""
    steps, results = program.traced
    steps += tuple(Step("result", True, (step,), row) for row, step in enumerate(results))
    last_use = {operand: i for i, step in enumerate(steps) for operand in step.operands}
    code, held, free = (
        np.zeros((len(steps), 6), np.int64),
        [0] * len(steps),
        list(range(len(steps))),
    )
    for i, (operation, real, operands, source) in enumerate(steps):
        # Taken before the operands are freed: a loop over one register would not be vectorised.
        free.remove(target := min(free))
        held[i], arguments = target, [held[operand] for operand in operands]
        free += {held[step] for step in (*operands, i) if last_use.get(step, i) == i}
        if operation == "constant":
            arguments = [np.array(source, "f8" if real else "i8").view("i8").item()]
        elif source is not None:
            arguments += source if operation == "field" else [source]
        on_floats = steps[operands[-1]].real if operands else real
        code[i, : 3 + len(arguments)] = _NAMES.index(operation), on_floats, target, *arguments
    return code, max(held) + 1


@helper
def _combine(
    operation: int, v: np.ndarray, truths: np.ndarray, t: int, x: int, y: int, lanes: int
) -> None:
    """Run an operation that integers and floats share."""
    if operation == _ADD:
        for i in range(lanes):
            v[t, i] = v[x, i] + v[y, i]
    elif operation == _SUBTRACT:
        for i in range(lanes):
            v[t, i] = v[x, i] - v[y, i]
    elif operation == _MULTIPLY:
        for i in range(lanes):
            v[t, i] = v[x, i] * v[y, i]
    elif operation == _EQUAL:
        for i in range(lanes):
            truths[t, i] = v[x, i] == v[y, i]
    elif operation == _MINIMUM:
        for i in range(lanes):
            v[t, i] = v[x, i] if v[x, i] < v[y, i] else v[y, i]
    else:
        for i in range(lanes):
            v[t, i] = v[x, i] if v[x, i] > v[y, i] else v[y, i]


@kernel
def _interpret(
    code: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    whole: np.ndarray,
    real: np.ndarray,
    results: np.ndarray,
) -> None:
    for first in range(0, results.shape[1], _LANES):
        start, lanes = uint64(first), uint64(min(_LANES, results.shape[1] - first))
        for line in range(len(code)):
            operation, t = code[line, 0], uint64(code[line, 2])
            x, y, z = uint64(code[line, 3]), uint64(code[line, 4]), uint64(code[line, 5])
            if operation == _FIELD and x:
                for i in range(lanes):
                    whole[t, i] = columns[y, start + i]
            elif operation == _FIELD:
                for i in range(lanes):
                    whole[t, i] = rows[y, start + i]
            elif operation == _CONSTANT:
                for i in range(lanes):
                    whole[t, i] = x
            elif operation == _RESULT:
                for i in range(lanes):
                    results[y, start + i] = real[x, i]
            elif operation == _CONVERT:
                for i in range(lanes):
                    real[t, i] = whole[x, i]
            elif operation == _WHERE:
                for i in range(lanes):
                    whole[t, i] = whole[z, i] ^ (whole[y, i] ^ whole[z, i]) & -whole[x, i]
            elif operation == _DIVIDE:
                for i in range(lanes):
                    real[t, i] = real[x, i] / real[y, i]
            elif operation == _SQRT:
                for i in range(lanes):
                    real[t, i] = np.sqrt(real[x, i])
            elif operation >= _AND:  # of two truth values, one or both must be set
                for i in range(lanes):
                    whole[t, i] = (whole[x, i] + whole[y, i] + (operation == _OR)) >> 1
            elif code[line, 1]:
                _combine(operation, real, whole, t, x, y, lanes)
            else:
                _combine(operation, whole, whole, t, x, y, lanes)
