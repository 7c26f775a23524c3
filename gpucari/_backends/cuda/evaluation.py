"""Records -> results in one launch, of a kernel that is written from a program's steps."""

import functools
import hashlib

import numpy as np

from gpucari._backends.cuda.device import current_gpu, source
from gpucari._program import Program, Step
from gpucari._support.arrays import Array, cupy

_SPELLINGS = {
    "convert": "{0}",
    "where": "{0} ? {1} : {2}",
    "equal": "{0} == {1}",
    "add": "{0} + {1}",
    "subtract": "{0} - {1}",
    "multiply": "{0} * {1}",
    "divide": "{0} / {1}",
    "sqrt": "sqrt({0})",
    "minimum": "{0} < {1} ? {0} : {1}",
    "maximum": "{0} > {1} ? {0} : {1}",
    "bitwise_and": "{0} & {1}",
    "bitwise_or": "{0} | {1}",
}
# A record of width 1 serves all pairs. The word after the results notes any pair passed over.
_KERNEL = """
PLAIN_KERNEL {name}(i64 pairs, i64 team_size, {records}, double* results) {{
    for (i64 pair = (i64)blockIdx.x * THREADS + threadIdx.x; pair < pairs;
         pair += (i64)gridDim.x * THREADS) {{
        {lines}
    }}
}}
"""


def empty_results(program: Program, pairs: int) -> Array:
    """Return room for the results, and for the flag after them."""
    return cupy().zeros(len(program.traced[1]) * pairs + 1, np.float64)


def launch_formulas(program: Program, records: dict[int, Array], results: Array) -> None:
    """Start a program's kernel."""
    gpu, (name, code) = current_gpu(), kernel_of(program)
    gpu.kernel(name, lambda: source(["teams"]) + code)
    resident = [cupy().asarray(records[axis]) for axis in program.axes]
    arguments = (part for record in resident for part in (record, record.shape[1]))
    gpu.launch(name, max(record.shape[1] for record in resident), 1, *arguments, results)


@functools.lru_cache(maxsize=256)
def kernel_of(program: Program) -> tuple[str, str]:
    """Return the name and the source of a program's kernel."""
    (steps, results), lines = program.traced, []
    for axis in program.axes:
        lines += [
            f"const i64* const own{axis} = record{axis} + (width{axis} > 1 ? pair : 0);",
            f"if (own{axis}[ITEMS * width{axis}] == PASSED_OVER)",
            f"    atomicOr((u32*)(results + {len(results)} * pairs), 1u);",
        ]
    lines += [
        f"const {'double' if x.real else 'i64'} v{i} = {_spelt(x)};" for i, x in enumerate(steps)
    ]
    lines += [f"results[{row} * pairs + pair] = v{step};" for row, step in enumerate(results)]
    text = "\n        ".join(lines)
    name = f"evaluate_{hashlib.sha256(text.encode()).hexdigest()[:16]}"
    records = ", ".join(f"const i64* record{axis}, i64 width{axis}" for axis in program.axes)
    return name, _KERNEL.format(name=name, records=records, lines=text)


def _spelt(step: Step) -> str:
    if step.operation == "field":
        axis, row = step.source
        return f"own{axis}[{row} * width{axis}]"
    if step.operation == "constant" and step.real:
        return f"__longlong_as_double({np.float64(step.source).view(np.int64)}LL)"
    if step.operation == "constant":
        return str(step.source)
    return _SPELLINGS[step.operation].format(*(f"v{operand}" for operand in step.operands))
