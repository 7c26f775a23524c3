"""Batches whose labels are drawn when they are needed."""

import dataclasses
import functools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from gpucari._backends.choice import Work, choose_on_host
from gpucari._backends.loading import NUMPY
from gpucari._backends.protocol import Backend
from gpucari._backends.recipes import Draws, Recipe
from gpucari._inputs.encoding import Dropping, encode
from gpucari._inputs.stacks import Positions, Stack, positions
from gpucari._support.arrays import Array, label_dtype, namespace, to_host
from gpucari._support.chunks import slices
from gpucari._support.limits import require_room
from gpucari._support.threads import run_tasks, thread_count

_CHUNK_LABELS = 2**20  # that are drawn at a time


@dataclasses.dataclass(frozen=True)
class Selection:
    """Some members of a recipe, in a batch: a strided view of their numbers, or a list of them."""

    shape: tuple[int, ...]
    strides: tuple[int, ...]
    first: int = 0
    listed: Any = None

    @classmethod
    def of(cls, shape: tuple[int, ...], listed: np.ndarray | None = None) -> "Selection":
        """Return all of a batch, in order."""
        return cls(shape, tuple(math.prod(shape[i + 1 :]) for i in range(len(shape))), 0, listed)

    def at(self, flat: np.ndarray) -> np.ndarray:
        """Return the numbers of the members at these flat positions."""
        numbers = np.full(flat.shape, self.first, np.int64)
        for length, stride in zip(self.shape[:0:-1], self.strides[:0:-1], strict=True):
            flat, place = np.divmod(flat, length)
            numbers += place * stride
        numbers += flat * sum(self.strides[:1])
        return numbers if self.listed is None else self.listed[numbers]

    def numbers(self, which: Positions) -> range | np.ndarray:
        """Return the same, as a range if a run of a one-dimensional batch is asked for."""
        regular = self.listed is None and len(self.shape) == 1
        if regular and isinstance(which, slice) and self.strides[0]:
            (step,) = self.strides
            return range(self.first + which.start * step, self.first + which.stop * step, step)
        return self.at(positions(which))

    def __getitem__(self, key: tuple[Any, ...]) -> "Selection":
        shape = np.broadcast_to(False, self.shape)[key].shape  # NumPy checks the key
        if not all(part is None or isinstance(part, slice) or _is_integer(part) for part in key):
            numbers = self.at(np.arange(math.prod(self.shape))).reshape(self.shape)
            return Selection.of(shape, numbers[key].ravel())
        axes = zip(self.shape, self.strides, strict=True)
        first = self.first
        strides = []
        for part in key:
            length, stride = (1, 0) if part is None else next(axes)
            chosen = range(length)[slice(None) if part is None else part]
            first += stride * (chosen.start if isinstance(chosen, range) else chosen)
            strides += [stride * chosen.step] if isinstance(chosen, range) else []
        return Selection(shape, (*strides, *(stride for _, stride in axes)), first, self.listed)


def _is_integer(part: Any) -> bool:
    return isinstance(part, int | np.integer) and not isinstance(part, bool)


def _axes_indexed(part: Any) -> int:
    if part is None or part is Ellipsis:
        return 0
    return np.ndim(part) if np.asarray(part).dtype == bool else 1


class LazyLabels(np.lib.mixins.NDArrayOperatorsMixin):
    """A batch of simulated partitions whose labels are drawn when they are needed.

    The simulators return it for ``lazy=True``. It serves wherever an array of labels does, and is
    scored a chunk at a time without ever being stored. A member's labels depend only on the seed
    and on its position in the batch.

    Indexing the batch gives another lazy batch. One member, some of the items, arithmetic and
    ``numpy.asarray`` give NumPy arrays.

    Attributes
    ----------
    shape : tuple, (..., n)
    dtype : numpy.dtype
    ndim, size : int

    Examples
    --------
    >>> runs = gpucari.simulate.perturb([0, 0, 1, 1], 0.5, 10**9, rng=0, lazy=True)
    >>> runs[::1000]
    LazyLabels(shape=(1000000, 4), dtype=uint8)
    >>> runs[-1].shape
    (4,)
    """

    def __init__(
        self, recipe: Recipe, members: Selection, names: Any = None, shares: Any = None
    ) -> None:
        # `names` are the codes' labels; `shares` is an array and the batch it broadcasts to.
        if names is not None and names.dtype == label_dtype(recipe.k) and names[-1] == recipe.k - 1:
            names = None
        self._recipe = recipe
        self._members = members
        self._names = names
        self._shares = shares
        self.shape: tuple[int, ...] = (*members.shape, recipe.n)
        self.dtype: np.dtype = label_dtype(recipe.k) if names is None else names.dtype
        self.ndim = len(self.shape)
        self.size = math.prod(self.shape)

    # Plain values only, so that a pickle names no private class.
    def __getstate__(self) -> dict[str, Any]:
        parts = {"recipe": self._recipe._asdict(), "members": vars(self._members)}
        return {**parts, "names": self._names, "shares": self._shares}

    def __setstate__(self, state: dict[str, Any]) -> None:
        parts = Recipe(**state["recipe"]), Selection(**state["members"])
        LazyLabels.__init__(self, *parts, state["names"], state["shares"])

    def __repr__(self) -> str:
        return f"LazyLabels(shape={self.shape}, dtype={self.dtype})"

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[Any]:
        if self.ndim > 2:
            return (self[i] for i in range(len(self)))
        runs = slices(len(self), max(_CHUNK_LABELS // math.prod(self.shape[1:]), 1))
        return (member for run in runs for member in np.asarray(self[run]))

    def __getitem__(self, key: Any) -> Any:
        parts = list(key) if isinstance(key, tuple) else [key]
        gaps = [i for i, part in enumerate(parts) if part is Ellipsis]
        spare = self.ndim - sum(map(_axes_indexed, parts))
        if spare < 0 or len(gaps) > 1:
            raise IndexError(f"too many indices for a batch of shape {self.shape}")
        gap = gaps[0] if gaps else len(parts)
        parts[gap : gap + 1] = [slice(None)] * spare
        *leading, items = parts
        if not (isinstance(items, slice) or _is_integer(items)):
            return self._pick(key)
        if _is_integer(items) and any(np.ndim(part) for part in leading):
            return self._pick(key)  # NumPy would move the indexed axes
        chosen = LazyLabels(self._recipe, self._members[tuple(leading)], self._names, self._shares)
        whole = isinstance(items, slice) and range(self._recipe.n)[items] == range(self._recipe.n)
        return chosen if whole and chosen.ndim > 1 else np.asarray(chosen)[..., items][()]

    def _pick(self, key: Any) -> Any:
        """Index with an array for the items, drawing only the members that it touches."""
        flat = np.arange(math.prod(self._members.shape)).reshape(*self._members.shape, 1)
        rows, items = (
            np.broadcast_to(x, self.shape)[key] for x in (flat, np.arange(self.shape[-1]))
        )
        touched, places = np.unique(rows, return_inverse=True)
        members = Selection.of(touched.shape, self._members.at(touched))
        return np.asarray(LazyLabels(self._recipe, members, self._names, self._shares))[
            places, items
        ]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if copy is False:
            raise ValueError("lazy labels have no memory to share")
        require_room(
            "the batch", self.shape, self.dtype.itemsize, "score it lazily, or take a part"
        )
        stack = LazyStack("the batch", self)
        backend = choose_on_host(None, Work(drawn=self.size))
        labels = np.empty((stack.size, stack.n), self.dtype)
        runs = slices(stack.size, max(_CHUNK_LABELS // stack.n, 1))

        def fill(run: slice) -> None:
            labels[run] = stack.labels(run, backend)

        run_tasks(fill, runs, thread_count())
        return np.asarray(labels.reshape(self.shape), dtype)

    def __array_ufunc__(self, ufunc: Any, method: str, *operands: Any, **options: Any) -> Any:
        if any(isinstance(target, LazyLabels) for target in options.get("out", ())):
            raise TypeError("lazy labels cannot be changed; take numpy.asarray of them first")
        drawn = (np.asarray(x) if isinstance(x, LazyLabels) else x for x in operands)
        return getattr(ufunc, method)(*drawn, **options)

    def _draws(self, which: Positions) -> Draws:
        members = self._members.numbers(which)
        if self._shares is None:
            return Draws(self._recipe, members)
        shares, batch = self._shares
        if shares.ndim:
            shares = np.broadcast_to(shares, batch).flat[Draws(self._recipe, members).listed()[1]]
        redrawn = np.rint(shares * float(self._recipe.n)).astype(np.int64)
        return Draws(self._recipe, members, redrawn if redrawn.ndim else int(redrawn))

    def _codes(self, which: Positions, backend: Backend) -> Array:
        draws = self._draws(which)
        if not len(draws.members):
            return np.empty((0, self._recipe.n), label_dtype(self._recipe.k))
        return backend.draw(draws)


class LazyStack(Stack):
    """Partitions that the backend draws."""

    __slots__ = ("source",)
    DRAWN = True

    def __init__(self, name: str, labels: LazyLabels) -> None:
        super().__init__(name, labels.shape, None)
        self.source = labels
        self.dtype = labels.dtype

    def to_count(self, batch: tuple[int, ...], chunk: slice, backend: Backend) -> Array:
        if backend.ON_HOST or self.dropping or not 1 < self.size == math.prod(batch):
            return super().to_count(batch, chunk, backend)
        return self.source._draws(chunk)

    def read(self, which: Positions, backend: Backend) -> Array:
        codes = self.source._codes(which, backend)
        names = self.source._names
        if self.dropping is None:
            return codes
        locate = functools.partial(self.locate, which)
        dropping = self.dropping
        if names is not None:
            dropped = to_host(encode(names[None], locate, NUMPY, dropping))[0] == 0
            dropping = Dropping(False, tuple(np.flatnonzero(dropped).tolist()))
        return encode(codes, locate, backend, dropping)

    def labels(self, which: Positions, backend: Backend) -> Array:
        codes = self.source._codes(which, backend)
        names = self.source._names
        if names is None:
            return codes
        return (
            namespace(codes).asarray(names)[codes]
            if names.dtype.kind in "biuf"
            else names[to_host(codes)]
        )

    def values(self) -> np.ndarray:
        return np.asarray(self.source).reshape(self.size, self.n)
