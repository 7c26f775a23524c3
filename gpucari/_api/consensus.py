"""One partition that stands for many runs."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpucari._backends.loading import steps_down
from gpucari._backends.protocol import Backend
from gpucari._engine.consensus import Runs, find_medoid, improve
from gpucari._engine.placement import backend_for
from gpucari._indices.requests import Request, one_metric
from gpucari._inputs.copartitions import CoPartition, is_copartition, self_comparable_axes
from gpucari._inputs.dropping import as_droppings
from gpucari._inputs.names import sorted_stack
from gpucari._inputs.stacks import Axes, Stack, batch_shape
from gpucari._support.arrays import label_dtype, to_host, using
from gpucari._support.chunks import slices
from gpucari._support.docstrings import shares_parameters
from gpucari._support.limits import require_room
from gpucari.typing import AverageMethod, BackendName, CoPartitionLike, Ignored, PartitionLike


@dataclasses.dataclass(frozen=True)
class ConsensusResult:
    """What `consensus` returns.

    Attributes
    ----------
    labels : array of shape (n,), or a CoPartition
        The consensus, under the medoid's labels. An item that it cannot place, because the runs
        dropped it, is masked.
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
    average_method: AverageMethod = "arithmetic",
    drop_missing: bool = False,
    ignore: Ignored = None,
    backend: BackendName | None = None,
    progress: bool = False,
) -> ConsensusResult:
    """Find the run that agrees best with all runs, and improve it by voting.

    The runs are aligned to that medoid, and each item takes its commonest label. This is repeated
    while the mean score gets better, so the result is never worse than the medoid. If the medoid
    drops items, the other runs first vote on those, and that whole partition is the one improved.
    Time grows with the square of the number of runs, and memory only with the labels.

    Parameters
    ----------
    runs : batch of partitions, shape (runs, n), or of co-partitions
        At least one.
    metric : str, optional
        Any one name that `score` takes; by default "cari" for co-partitions, and else "ari".
        Pairs of runs that share no item are left out of its means.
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
    request = one_metric(metric or ("cari" if is_copartition(runs) else "ari"), average_method)
    if isinstance(ignore, Mapping):
        raise TypeError("consensus has no sides; give ignore a label or a list of labels")
    droppings = as_droppings(drop_missing, ignore)
    stacks = self_comparable_axes(runs, "runs", request.copartition, request.asker, droppings)
    return consensus_of(
        stacks, request, backend_for(backend, stacks, stacks, request, True), progress
    )


def consensus_of(
    stacks: Axes, request: Request, backend: Backend, progress: bool
) -> ConsensusResult:
    """Do the same for checked stacks."""
    batch = batch_shape(stacks)
    if len(batch) != 1 or not batch[0]:
        raise ValueError(f"a consensus needs a batch of runs on one axis, not one of shape {batch}")
    require_room("the runs", (*batch, sum(x.n for x in stacks)), 6, "take fewer")
    names, axes = zip(*(_coded(stack, batch, backend) for stack in stacks), strict=True)
    medoid = find_medoid(list(axes), request, backend, progress)
    codes, score, support = improve(list(axes), medoid, request, backend)
    labels = [
        np.ma.array(own.take(x, mode="clip"), mask=x == len(own))
        if (x == len(own)).any()
        else own[x]
        for own, x in zip(names, codes, strict=True)
    ]
    if len(stacks) == 1:
        return ConsensusResult(labels[0], score, medoid, support[0])
    return ConsensusResult(CoPartition(*labels), score, medoid, CoPartition(*support))


def _coded(stack: Stack, batch: tuple[int, ...], backend: Backend) -> tuple[np.ndarray, Runs]:
    names, places = sorted_stack(stack, backend)
    codes = np.empty((*batch, stack.n), label_dtype(len(names) + 1))
    with using(stack.device):
        for part in slices(len(codes), max(2**20 // stack.n, 1)):
            codes[part] = to_host(places.read_broadcast(batch, part, backend))
    return names, Runs(codes, len(names), bool(stack.dropping))
