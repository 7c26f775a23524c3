"""One partition that stands for many runs."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpucari._backends.loading import steps_down
from gpucari._backends.protocol import Backend
from gpucari._engine.consensus import Runs, Search, rank_runs
from gpucari._engine.placement import backend_for
from gpucari._indices.formulas import clusters
from gpucari._indices.requests import Request, one_metric
from gpucari._inputs.arguments import CoPartition, default_metrics, self_comparable_axes
from gpucari._inputs.dropping import as_droppings
from gpucari._inputs.names import sorted_stack, with_new_names
from gpucari._inputs.scalars import as_count, per_axis
from gpucari._inputs.stacks import Axes, Stack, batch_shape
from gpucari._support.arrays import label_dtype, to_host, using
from gpucari._support.chunks import slices
from gpucari._support.docstrings import shares_parameters
from gpucari._support.limits import require_room
from gpucari.typing import AverageMethod, BackendName, CoPartitionLike, Ignored, PartitionLike

_LABEL_BYTES = 6  # a code of up to two bytes, and two copies of it in the search


@dataclasses.dataclass(frozen=True)
class ConsensusResult:
    """What `consensus` returns.

    Attributes
    ----------
    labels : array of shape (n,), or a CoPartition
        The consensus, under the medoid's labels, and others for the clusters that the medoid lacks.
        An item that all runs drop is masked.
    score : float
        The mean of the metric between `labels` and all runs.
    medoid : int
        The position of the run with the best such mean.
    support : float64 array of shape (n,), or a CoPartition of two
        For each item, the share of the aligned runs that give it its label, among those that did
        not drop it: from 0 to 1, or NaN if all did.

    Examples
    --------
    >>> gpucari.consensus([[0, 0, 1, 1], [1, 1, 0, 0]]).support
    array([1., 1., 1., 1.])
    """

    labels: Any
    score: float
    medoid: int
    support: Any


@shares_parameters
@steps_down
def consensus(
    runs: PartitionLike | CoPartitionLike,
    metric: str | None = None,
    *,
    max_clusters: int | tuple[int, int] | None = None,
    average_method: AverageMethod = "arithmetic",
    drop_missing: bool = False,
    ignore: Ignored = None,
    backend: BackendName | None = None,
    progress: bool = False,
) -> ConsensusResult:
    """Find a partition or co-partition whose mean score against many runs is as good as possible.

    The runs are aligned to their medoid, and each item takes its commonest label, for as long as
    the mean gets better. For ``ari``, ``cari`` and the other indices that count pairs, single items
    are then moved, to a new cluster too, until no move improves it. That search also starts from
    the next-best runs. Pairs that share no item are left out of the means. Time grows with the
    square of the number of runs, and in proportion to the items.

    Parameters
    ----------
    runs : batch of partitions, shape (runs, n), or of co-partitions
        At least one.
    {metric}
    max_clusters : int or (int, int), optional
        The most clusters that the consensus may have, or the most on each axis. Without a limit,
        items on which the runs disagree may end in clusters of their own.
    {average_method}
    {dropping}
    {backend}
    progress : bool, default False
        Show a progress bar on standard error.

    Returns
    -------
    ConsensusResult
        With NumPy arrays.

    Examples
    --------
    >>> runs = [[0, 0, 0, 1, 1, 0], [1, 1, 0, 0, 0, 0], [1, 0, 0, 1, 1, 1]]
    >>> result = gpucari.consensus(runs)
    >>> result.labels, result.support.round(2)
    (array([0, 0, 0, 1, 1, 1]), array([0.67, 1.  , 0.67, 1.  , 1.  , 0.67]))
    """
    request = one_metric(metric or default_metrics(runs)[0], average_method)
    if isinstance(ignore, Mapping):
        raise TypeError("consensus has no sides; give ignore a label or a list of labels")
    droppings = as_droppings(drop_missing, ignore)
    stacks = self_comparable_axes(runs, "runs", request.copartition, request.caller, droppings)
    limits = _limits(max_clusters, len(stacks))
    chosen = backend_for(backend, stacks, stacks, request, True)
    return _consensus_of(stacks, request, limits, chosen, progress)


def _limits(max_clusters: Any, n_axes: int) -> list[float]:
    if max_clusters is None:
        return [math.inf] * n_axes
    given = per_axis(max_clusters, "max_clusters") if n_axes == 2 else [max_clusters]
    return [as_count(limit, "max_clusters") for limit in given]


def _consensus_of(
    stacks: Axes, request: Request, limits: list[float], backend: Backend, progress: bool
) -> ConsensusResult:
    if any(index.formula is clusters for index in request.indices.values()):
        raise ValueError(
            f"{request.caller} is a count, and a consensus needs an index of agreement"
        )
    batch = batch_shape(stacks)
    if len(batch) != 1 or not batch[0]:
        raise ValueError(f"a consensus needs a batch of runs on one axis, not one of shape {batch}")
    require_room("the runs", (*batch, sum(x.n for x in stacks)), _LABEL_BYTES, "take fewer")
    names, axes = zip(*(_coded(stack, batch, backend) for stack in stacks), strict=True)
    ranking = rank_runs(list(axes), request, backend, progress)
    medoid = int(ranking[0])
    codes, support, score = Search(list(axes), ranking, request, backend).best(limits)
    labels = list(map(_named, codes, names, stacks))
    if len(stacks) == 1:
        return ConsensusResult(labels[0], score, medoid, support[0])
    return ConsensusResult(CoPartition(*labels), score, medoid, CoPartition(*support))


def _named(codes: np.ndarray, names: np.ndarray, stack: Stack) -> np.ndarray:
    """Turn codes into labels. 0 is masked, and the clusters that no run has get new names."""
    names = with_new_names(names, int(codes.max()) - len(names), stack, "new")
    labels = names.take(codes - 1, mode="clip") if len(names) else np.zeros(len(codes), names.dtype)
    return labels if codes.all() else np.ma.array(labels, mask=codes == 0)


def _coded(stack: Stack, batch: tuple[int, ...], backend: Backend) -> tuple[np.ndarray, Runs]:
    names, places = sorted_stack(stack, backend)
    codes = np.empty((*batch, stack.n), label_dtype(len(names) + 1))
    with using(stack.device):
        for part in slices(len(codes), max(2**20 // stack.n, 1)):
            codes[part] = to_host(places.read_broadcast(batch, part, backend))
    codes += not stack.dropping  # so that 0 is never a label
    return names, Runs(codes, len(names) + 1, bool(stack.dropping))
