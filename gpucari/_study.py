"""A simulation study: draw tables, fit each with every method, and score the fits."""

from __future__ import annotations

import contextlib
import copy
import hashlib
import inspect
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from gpucari._api.compare import score
from gpucari._api.indicators import from_indicators
from gpucari._backends.choice import Work, choose, estimate
from gpucari._backends.loading import check_backend_name
from gpucari._backends.recipes import new_keys
from gpucari._indices.requests import as_request
from gpucari._inputs.arguments import split_copartition
from gpucari._inputs.counts import is_sparse, stored_size
from gpucari._inputs.scalars import as_count
from gpucari._support.arrays import is_instance
from gpucari._support.chunks import slices
from gpucari._support.docstrings import shares_parameters
from gpucari._support.extras import import_extra
from gpucari._support.limits import require_room
from gpucari._support.threads import progress_bar, run_tasks, thread_count
from gpucari._support.warning import warn
from gpucari.typing import BackendName, Metrics, Seed

_CHUNK_CELLS = 2**21  # of the tables that are held at once


class _Replicate(NamedTuple):
    number: int
    table: Any
    truth: Any
    seed: int  # for the methods


class _Fit(NamedTuple):
    labels: Any  # a co-partition, or the text of the error that the method raised
    seconds: float


@shares_parameters
def study(
    designs: Mapping[Any, Callable[..., tuple[Any, Any]]],
    methods: Mapping[Any, Any],
    n_replicates: int = 100,
    metrics: Metrics = ("cari",),
    *,
    rng: Seed = None,
    n_jobs: int | None = None,
    backend: BackendName | None = None,
    progress: bool = False,
) -> dict[str, np.ndarray]:
    """Run every method on the same simulated tables, and score its results against the truth.

    A replicate depends only on the seed, its design's name and its number. A method that raises
    gets NaN for that replicate, and one warning at the end.

    Parameters
    ----------
    designs : dict of callables
        Each takes ``rng=`` and returns ``(table, truth)``, as `simulate.gaussian_lbm` does.
    methods : dict of estimators or callables
        An estimator is one of `gpucari.cluster`, or any biclustering estimator of scikit-learn. If
        its ``random_state`` is None, it gets one from the replicate. A callable takes a table and
        returns a co-partition. If it has an argument ``rng`` that is not set, it gets a generator.
    n_replicates : int, default 100
        The tables to draw from each design.
    metrics : str or iterable of str, default ("cari",)
        Names of indices of co-partitions; see `score`.
    {rng}
    n_jobs : int, optional
        The workers of joblib, which runs the methods that are not gpucari's; -1 is one for each
        CPU. gpucari's estimators fit many tables at once on threads.
    {backend}
    progress : bool, default False
        Show a progress bar on standard error.

    Returns
    -------
    dict of arrays, each with an entry for each design, method and replicate, in that order
        ``design``, ``method``, ``replicate``, ``seconds``, and each metric. pandas and polars take
        it as a table. For gpucari's estimators, ``seconds`` is an equal share of a batch's time.

    Examples
    --------
    >>> def design(rng):
    ...     return gpucari.simulate.gaussian_lbm((40, 30), [[2, -2], [-2, 2]], rng=rng)
    >>> methods = {"vem": gpucari.cluster.GaussianLBM(), "signs": lambda x: (x[:, 0] > 0, x[0] > 0)}
    >>> results = gpucari.study({"easy": design}, methods, 2, rng=0)
    >>> results["method"].tolist(), results["cari"][:2]
    (['vem', 'vem', 'signs', 'signs'], array([1., 1.]))
    """
    request, count = as_request(metrics), as_count(n_replicates, "n_replicates")
    if not request.copartition:
        name = next(iter(request.indices))
        raise ValueError(f"{name} is for plain partitions; ask for row_{name} or column_{name}")
    _check_named(designs, "designs", "a callable that takes rng=", callable)
    _check_named(methods, "methods", "an estimator or a callable", _is_method)
    check_backend_name(backend)
    names, shape = list(request.indices), (len(designs), len(methods), count)
    require_room("the results", shape, 8 * len(names) + 200, "ask for fewer replicates")
    values, key = np.full((1 + len(names), *shape), np.nan), new_keys(rng, 1)[0]
    failures: dict[Any, list[str]] = {name: [] for name in methods}
    doubts: dict[tuple[Any, type[Warning]], str] = {}
    others = not all(map(_fits_batches, methods.values()))
    with (
        _workers(n_jobs if others else 1) as (run_all, jobs),
        progress_bar(progress, values[0].size, "fit") as advance,
    ):
        for d, (title, design) in enumerate(designs.items()):
            for chunk in _chunks(title, design, count, key, jobs):
                if not d and not chunk[0].number:
                    _start_backend(chunk[0].table, methods, len(designs) * count, backend)
                for m, (name, method) in enumerate(methods.items()):
                    if _fits_batches(method):
                        with warnings.catch_warnings(record=True) as caught:
                            warnings.simplefilter("always")
                            fits = _fit_together(method, chunk, backend)
                        for x in caught:
                            doubts.setdefault(
                                (name, x.category), f"on design {title!r}, {x.message}"
                            )
                    else:
                        fits = run_all([(method, x.table, x.seed) for x in chunk])
                    for replicate, fit in zip(chunk, fits, strict=True):
                        own = values[:, d, m, replicate.number]
                        own[0] = fit.seconds
                        if cause := _score_into(own[1:], replicate.truth, fit, names, backend):
                            where = f"replicate {replicate.number} of design {title!r}"
                            failures[name].append(f"{where}: {cause}")
                    advance(len(chunk))
    for (name, category), text in doubts.items():
        warn(f"method {name!r}: {text}", category)
    for name, causes in failures.items():
        if causes:
            warn(
                f"method {name!r} failed on {len(causes)} of {len(designs) * count} tables, whose "
                f"scores are NaN; the first was {causes[0]}",
                RuntimeWarning,
            )
    of_design, of_method, number = np.indices(shape).reshape(3, -1)
    labels = {"design": _column(designs)[of_design], "method": _column(methods)[of_method]}
    columns = zip(["seconds", *names], values.reshape(len(values), -1), strict=True)
    return {**labels, "replicate": number, **dict(columns)}


def _is_method(method: Any) -> bool:
    return not isinstance(method, type) and (callable(method) or hasattr(method, "fit"))


def _fits_batches(method: Any) -> bool:
    """Tell one of our estimators, unless a subclass has a `fit` of its own."""
    ours = is_instance(method, "gpucari.cluster._fitting", "CoClusterer")
    return ours and type(method).fit.__module__ == "gpucari.cluster._fitting"


def _check_named(things: Any, name: str, kind: str, is_valid: Callable[[Any], bool]) -> None:
    if not isinstance(things, Mapping) or not things:
        raise TypeError(f"{name} must be a dict with at least one entry, whose keys name them")
    for key, thing in things.items():
        if not is_valid(thing):
            raise TypeError(f"{name}[{key!r}] must be {kind}, not {thing!r:.60}")
    if len(set(map(str, things))) < len(things):
        raise ValueError(f"two keys of {name} are written alike; give them different names")


def _column(things: Mapping[Any, Any]) -> np.ndarray:
    """Return the names as numbers if all are, and otherwise as text."""
    numeric = all(isinstance(key, int | float | np.number) for key in things)
    return np.array([key if numeric else str(key) for key in things])


def _chunks(
    title: Any, design: Any, count: int, key: int, least: int
) -> Iterator[list[_Replicate]]:
    """Draw a design's replicates, and yield as many at a time as are worth holding."""
    name = int.from_bytes(hashlib.sha256(ascii(str(title)).encode()).digest()[:8])

    def draw(number: int) -> _Replicate:
        generator = np.random.default_rng([key, name, number])
        seed, drawn = int(generator.integers(2**31 - 1)), design(rng=generator)
        if not (isinstance(drawn, tuple) and len(drawn) == 2 and split_copartition(drawn[1])):
            raise TypeError(f"designs[{title!r}] must return (table, (row labels, column labels))")
        if len(np.shape(drawn[0])) != 2:
            raise ValueError(f"designs[{title!r}] must draw one table, not {np.shape(drawn[0])}")
        return _Replicate(number, drawn[0], drawn[1], seed)

    # Our simulators are safe on several threads. A user's function may not be.
    ours = getattr(getattr(design, "func", None), "__module__", None) == "gpucari.simulate"
    chunk = [draw(0)]
    for run in slices(count, max(_CHUNK_CELLS // max(stored_size(chunk[0].table), 1), least)):
        numbers = range(run.start + len(chunk), run.stop)
        run_tasks(lambda i: chunk.append(draw(i)), numbers, thread_count() if ours else 1)
        yield sorted(chunk, key=lambda replicate: replicate.number)
        chunk.clear()


def _start_backend(table: Any, methods: Mapping[Any, Any], tables: int, name: str | None) -> None:
    """Let the whole study, and not its first chunk, decide which backend is worth starting."""
    starts = [x.n_init for x in methods.values() if _fits_batches(x) and isinstance(x.n_init, int)]
    choose(name, estimate(Work(fitted=tables * stored_size(table) * sum(starts)), is_sparse(table)))


@contextlib.contextmanager
def _workers(n_jobs: int | None) -> Iterator[tuple[Callable[[list[Any]], list[_Fit]], int]]:
    """Yield a function that runs `_fit_alone` on each tuple of arguments, and its workers."""
    joblib = None
    with contextlib.suppress(*[ImportError] * (n_jobs is None)):
        joblib = None if n_jobs == 1 else import_extra("joblib", "cluster", "n_jobs")
    if joblib is None:
        yield lambda tasks: [_fit_alone(*task) for task in tasks], 1
        return
    with joblib.Parallel(n_jobs) as parallel:
        run = joblib.delayed(_fit_alone)
        yield lambda tasks: parallel(run(*task) for task in tasks), joblib.effective_n_jobs(n_jobs)


def _cause(error: Exception) -> str:
    return f"{type(error).__name__}: {error}"


def _fit_together(estimator: Any, chunk: Sequence[_Replicate], backend: str | None) -> list[_Fit]:
    """Fit one of our estimators to all the tables, or to each alone if that fails."""
    start = time.perf_counter()
    try:
        seeded = estimator.random_state is not None
        keys = copy.deepcopy(estimator)._keys(1) * len(chunk) if seeded else [x.seed for x in chunk]
        fits = estimator._fit_batch([x.table for x in chunk], keys, backend, with_icl=False)
    except Exception as error:  # the study goes on, whatever a method raises
        if len(chunk) == 1:
            return [_Fit(_cause(error), time.perf_counter() - start)]
        return [fit for x in chunk for fit in _fit_together(estimator, [x], backend)]
    seconds = (time.perf_counter() - start) / len(chunk)
    return [_Fit(x, seconds) for x in zip(fits.row_labels_, fits.column_labels_, strict=True)]


def _fit_alone(method: Any, table: Any, seed: int) -> _Fit:
    """Run a user's method, on a copy of the table, which it may change."""
    table, start = copy.deepcopy(table), time.perf_counter()
    try:
        if hasattr(method, "fit"):
            result = _seeded(method, seed)
            result.fit(table)
        else:
            result = method(table, **_generator_for(method, seed))
        result = result[-1] if is_instance(result, "sklearn.pipeline", "Pipeline") else result
        if (labels := split_copartition(result)) is None and hasattr(result, "biclusters_"):
            labels = from_indicators(*result.biclusters_)
        if labels is None:
            raise TypeError(f"it gave a {type(result).__name__}, and not the tuple (rows, columns)")
    except Exception as error:  # the study goes on, whatever a method raises
        return _Fit(_cause(error), time.perf_counter() - start)
    return _Fit(labels, time.perf_counter() - start)


def _seeded(estimator: Any, seed: int) -> Any:
    """Return a copy of an estimator, in which every random_state that is None has the seed."""
    own = copy.deepcopy(estimator)
    if hasattr(own, "get_params"):
        unset = (name for name, value in own.get_params().items() if value is None)
        own.set_params(**{name: seed for name in unset if name.split("__")[-1] == "random_state"})
    return own


def _generator_for(function: Any, seed: int) -> dict[str, Any]:
    with contextlib.suppress(TypeError, ValueError, KeyError):  # no signature, or no rng in it
        default = inspect.signature(function).parameters["rng"].default
        if default is None or default is inspect.Parameter.empty:
            return {"rng": np.random.default_rng(seed)}
    return {}


def _score_into(out: np.ndarray, truth: Any, fit: _Fit, metrics: list[str], backend: Any) -> str:
    """Write a fit's scores, or else return why it has none."""
    if isinstance(fit.labels, str):
        return fit.labels
    try:
        scores = list(score(truth, fit.labels, metrics, backend=backend).values())
        if np.ndim(scores[0]):
            raise ValueError("it gave a batch, and not one co-partition")
        out[:] = list(map(float, scores))
    except (ValueError, TypeError) as error:
        return f"{_cause(error)} (a is the truth, and b the method's result)"
    return ""
