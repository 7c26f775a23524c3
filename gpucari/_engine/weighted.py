"""Turning labels into records when the items have weights."""

from typing import Any, NamedTuple, cast

import numpy as np

from gpucari import _record as field
from gpucari._backends.loading import NUMPY
from gpucari._backends.protocol import Backend, DeviceBackend, HostBackend
from gpucari._backends.recipes import Draws
from gpucari._backends.tables import (
    Tables,
    dense_cells,
    tables_from_items,
)
from gpucari._backends.wide import record_with_limbs, wide_record
from gpucari._indices.requests import Request
from gpucari._inputs.weights import of_kept_items, too_coarse
from gpucari._record import Needs, Weights
from gpucari._support.arrays import Array, to_host
from gpucari._support.chunks import slices
from gpucari._support.codes import bounded_codes

_RUN_LABELS = 2**17  # of the codes and cells that stay in the second-level cache
_NEAR_ZERO = 64  # labels below this serve as their own codes


def counter_for(backend: Backend, request: Request, axis: int) -> Backend:
    """Return what turns one axis's labels into records: the backend, or one with the weights."""
    if axis not in request.weights:
        return backend
    return cast(Backend, _Weighted(backend, request.weights[axis]))


def evaluated(
    backend: Backend, request: Request, records: dict[int, Array], resident: bool
) -> Array:
    """Turn records into scores. Only NumPy's formulas take wide ones."""
    if any(x.is_wide for x in request.weights.values()):
        return NUMPY.evaluate(request.program, {axis: to_host(x) for axis, x in records.items()})
    return backend.evaluate(request.program, records, resident)


class _Weighted(NamedTuple):
    """The part of a backend that makes records."""

    backend: Backend
    weights: Weights

    def summarize(self, a: Array, b: Array, needs: Needs) -> Array:
        a, b = (self.backend.draw(x) if isinstance(x, Draws) else x for x in (a, b))
        record = self._counted(a, b, needs)
        if needs.drops and self.weights.fraction:
            for pair in too_coarse(record[field.ITEMS]).tolist():
                x, y = (to_host(side[pair % len(side)]) for side in (a, b))
                alone = _Weighted(NUMPY, of_kept_items(self.weights, x, y))
                record[:, pair] = alone._counted(x[None], y[None], needs)[:, 0]
        return record

    def _counted(self, a: Array, b: Array, needs: Needs) -> Array:
        if self.backend.ON_HOST:
            record = self._counted_on_host(a, b, needs)
        else:
            record = cast(DeviceBackend, self.backend).summarize_weighted(a, b, needs, self.weights)
        if self.weights.is_wide:
            return wide_record(to_host(record), self.weights.exponents)
        return record

    def _counted_on_host(self, a: np.ndarray, b: np.ndarray, needs: Needs) -> np.ndarray:
        lone_a, lone_b = (bounded_codes(x, needs.drops) if len(x) == 1 else None for x in (a, b))
        records = []
        held = list[np.ndarray]()

        def reduce_held() -> None:
            if held:
                records.append(self._reduced(np.concatenate(held), needs))
                held.clear()

        for run in slices(max(len(a), len(b)), max(_RUN_LABELS // a.shape[1], 1)):
            x, k = lone_a or _codes(a[run], needs.drops)
            y, l = lone_b or _codes(b[run], needs.drops)
            if held and (held[0].shape[1:] != (k, l) or len(held) * held[0].size > _RUN_LABELS):
                reduce_held()
            if k * l <= dense_cells(a.shape[1]):
                held.append(self.backend.tabulate(x, y, k, l, self.weights.counts))
            else:
                tables = tables_from_items(x, y, k, l, self.weights.counts)
                records.append(self._reduced(tables, needs))
        reduce_held()
        return np.concatenate(records, axis=1)

    def _reduced(self, tables: Tables | np.ndarray, needs: Needs) -> np.ndarray:
        if self.weights.is_wide:
            return record_with_limbs(tables, needs)
        return cast(HostBackend, self.backend).summarize_tables(tables, needs)

    def prepare(self, labels: Array, needs: Needs) -> Array:
        return bounded_codes(labels, needs.drops)[0]

    def summarize_all_pairs(self, a: Array, b: Array, needs: Needs, memo: Any) -> Array:
        return np.concatenate([self.summarize(a[i : i + 1], b, needs) for i in range(len(a))], 1)


def _codes(labels: Array, drops: bool) -> tuple[Array, int]:
    """Return small labels as they are, which saves two passes, and otherwise their codes."""
    unsigned = labels.view(f"u{labels.itemsize}")  # here a negative label is a huge one
    high = int(unsigned.max())
    return (unsigned, high + 1) if high < _NEAR_ZERO else bounded_codes(labels, drops)
