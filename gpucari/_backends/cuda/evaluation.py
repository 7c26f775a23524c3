"""Turning records into scores in one launch, with a kernel that is written from the formulas."""

import functools
import hashlib

import numpy as np

from gpucari._backends.cuda.device import (
    checked,
    columns_on_host,
    current_gpu,
    sample_of,
    source,
)
from gpucari._backends.loading import NUMPY
from gpucari._program import Program, Step
from gpucari._record import ITEMS
from gpucari._support.arrays import Array, cupy, to_host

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
# A record with a single column serves all pairs. One more word follows the results, and is set if
# any pair was passed over, so that the host learns this from the same copy.
_KERNEL = """
template <int> __global__ void {name}(i64 pairs, i64 team_size, {records}, double* results) {{
    for (i64 pair = (i64)blockIdx.x * THREADS + threadIdx.x; pair < pairs;
         pair += (i64)gridDim.x * THREADS) {{
        {lines}
    }}
}}
"""


def run_program(program: Program, records: dict[int, Array], resident: bool) -> Array | None:
    """Return a row of results for each of a program's, or None if some pair was passed over."""
    gpu = current_gpu()
    name, code = kernel_of(program)
    on_device = {axis: cupy().asarray(records[axis]) for axis in program.axes}
    pairs = max(record.shape[1] for record in on_device.values())
    name = f"{name}<0>"

    def run() -> Array:
        gpu.kernel(name, lambda: source(["teams"]) + code)
        results = cupy().zeros(len(program.traced[1]) * pairs + 1, np.float64)
        arguments = (part for x in on_device.values() for part in (x, x.shape[1]))
        gpu.launch(name, pairs, 1, *arguments, results)
        return results

    def compare(results: Array) -> tuple[np.ndarray, np.ndarray, int]:
        part = sample_of(pairs, 1)
        sampled = {
            axis: columns_on_host(x, part if x.shape[1] > 1 else slice(1))
            for axis, x in on_device.items()
        }
        if any((record[ITEMS] < 0).any() for record in sampled.values()):
            return np.empty(0), np.empty(0), 0
        ours = columns_on_host(results[:-1].reshape(-1, pairs), part)
        return (
            ours,
            NUMPY.evaluate(program, sampled),
            sum(int(x[ITEMS].sum()) for x in sampled.values()),
        )

    results = checked(run, compare)
    fetched = to_host(results[-1:] if resident else results)
    if fetched[-1:].view(np.int64)[0]:
        return None
    return (results if resident else fetched)[:-1].reshape(-1, pairs)


@functools.lru_cache(maxsize=256)
def kernel_of(program: Program) -> tuple[str, str]:
    """Return the name and the source of a program's kernel."""
    steps, results = program.traced
    lines = []
    for axis in program.axes:
        lines += [
            f"const i64* const own{axis} = record{axis} + (width{axis} > 1 ? pair : 0);",
            f"if (own{axis}[ITEMS * width{axis}] < 0)",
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
