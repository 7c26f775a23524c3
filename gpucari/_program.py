"""Formulas as straight-line programs, which a backend can run in one loop or one launch.

A formula is traced by calling it on symbols. The steps are NumPy's own, in its order, so a program
rounds as the formula does. Values are int64 or float64, and a truth value is the integer 0 or 1.
Whatever a program could not do exactly as NumPy does is refused with a TypeError.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import numpy as np

from gpucari._record import Record
from gpucari._support.arrays import Array

# What each operation takes: numbers, or truth values alone.
_ARITHMETIC = ("add", "subtract", "multiply", "divide", "sqrt", "minimum", "maximum", "equal")
_LOGIC = ("bitwise_and", "bitwise_or", "invert")


class Step(NamedTuple):
    """One value: a field of an axis's record, a constant, or an operation on earlier steps."""

    operation: str
    real: bool
    operands: tuple[int, ...] = ()
    source: Any = None  # the axis and the row of a field, or the value of a constant


class Program:
    """A function from the records of some `axes` to a list of results."""

    def __init__(
        self, function: Callable[[dict[int, Record]], list[Array]], axes: tuple[int, ...]
    ) -> None:
        self.function = function
        self.axes = axes

    @functools.cached_property
    def traced(self) -> tuple[tuple[Step, ...], tuple[int, ...]]:
        """The steps, of which none repeats another, and the positions of the results."""
        steps: dict[Step, int] = {}
        results = self.function({axis: Record(_Fields(steps, axis)) for axis in self.axes})
        positions = tuple(result.astype(np.float64).position for result in results)
        return tuple(steps), positions


class _Fields(NamedTuple):
    steps: dict[Step, int]
    axis: int

    def __getitem__(self, row: Any) -> Any:
        return _Symbol(self.steps, Step("field", False, source=(self.axis, row)))


def _refuse(what: str) -> NoReturn:
    raise TypeError(f"a formula cannot be traced if it uses {what}")


def _is_truth(value: Any) -> bool:
    return isinstance(value, _Symbol) and value.truth


class _Symbol(np.lib.mixins.NDArrayOperatorsMixin):
    """Stands for an array, and takes note of what is done with it."""

    def __init__(self, steps: dict[Step, int], step: Step) -> None:
        self.steps = steps
        self.real = step.real
        self.position = steps.setdefault(step, len(steps))
        self.truth = step.operation == "equal" or step.operation in _LOGIC

    def astype(self, dtype: Any) -> "_Symbol":
        if dtype is not np.float64:
            _refuse(f"a conversion to {dtype}")
        return self if self.real else _Symbol(self.steps, Step("convert", True, (self.position,)))

    def _apply(self, operation: str, operands: Any, choice: tuple[int, ...] = ()) -> "_Symbol":
        real = operation in ("divide", "sqrt") or any(
            x.real if isinstance(x, _Symbol) else isinstance(x, float) for x in operands
        )
        positions = (*choice, *(self._operand(x, real).position for x in operands))
        return _Symbol(self.steps, Step(operation, real and operation != "equal", positions))

    def _operand(self, value: Any, real: bool) -> "_Symbol":
        if isinstance(value, _Symbol):
            return value.astype(np.float64) if real else value
        if type(value) not in (int, float):
            _refuse(f"a constant of type {type(value).__name__}")
        return _Symbol(self.steps, Step("constant", real, source=float(value) if real else value))

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> "_Symbol":
        name = ufunc.__name__
        truths = all(map(_is_truth, operands))
        if name not in _ARITHMETIC + _LOGIC or method != "__call__" or options:
            _refuse(f"numpy.{name}" + " in place, or as a reduction" * (name in _ARITHMETIC))
        # NumPy treats truth values specially. The sum of two is their "or", for example.
        if truths != (name in _LOGIC):
            _refuse(f"numpy.{name} on {'truth values alone' if truths else 'numbers'}")
        return self._apply("equal", (self, 0)) if name == "invert" else self._apply(name, operands)

    def __array_function__(self, function: Any, _types: Any, operands: Any, _: Any) -> Any:
        if function is not np.where or len(operands) != 3:
            _refuse(f"numpy.{function.__name__}")
        if not _is_truth(operands[0]) or all(map(_is_truth, operands[1:])):
            _refuse("numpy.where otherwise than to choose between numbers by a comparison")
        return self._apply("where", operands[1:], (operands[0].position,))

    def __bool__(self) -> NoReturn:  # noqa: PLE0304
        _refuse("Python's if, and, or, not, min or max on a value; use numpy.where")

    def __array__(self, *_: Any, **__: Any) -> np.ndarray:
        _refuse("a value as an element of an array")
