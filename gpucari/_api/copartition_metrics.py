"""One function for each index of co-partitions."""

from __future__ import annotations

from typing import Any

from gpucari._api.compare import score
from gpucari._support.docstrings import shares_parameters
from gpucari.typing import BackendName, CoPartitionLike, Ignored, Scores


@shares_parameters
def cari(
    a: CoPartitionLike,
    b: CoPartitionLike,
    *,
    drop_missing: bool = False,
    ignore: Ignored = None,
    weights: Any = None,
    backend: BackendName | None = None,
) -> Scores:
    """Compute the co-clustering adjusted Rand index.

    This is the adjusted Rand index of the two partitions of the matrix's I x J cells into blocks.
    It costs O(I + J): neither the cells nor the table of blocks is ever formed.

    Parameters
    ----------
    {copartitions}
    {dropping}
    {weights}
    {backend}

    Returns
    -------
    {result}
        In [-0.5, 1]: exactly 1 for equal co-partitions, and near 0 for independent ones.

    References
    ----------
    Robert, Vasseur and Brault, "Comparing high dimensional partitions with the Coclustering
    Adjusted Rand Index".

    Examples
    --------
    >>> a = [1, 2, 2, 2, 1], [1, 1, 2, 1, 1, 2]
    >>> b = [1, 1, 2, 1, 1], [1, 1, 2, 1, 3, 2]
    >>> round(gpucari.cari(a, b), 4)
    0.2501
    """
    return score(
        a, b, "cari", drop_missing=drop_missing, ignore=ignore, weights=weights, backend=backend
    )["cari"]


@shares_parameters
def enmi(
    a: CoPartitionLike,
    b: CoPartitionLike,
    *,
    drop_missing: bool = False,
    ignore: Ignored = None,
    weights: Any = None,
    backend: BackendName | None = None,
) -> Scores:
    """Compute the extended normalised mutual information.

    This is the sum, over rows and columns, of the mutual information divided by the larger entropy.
    It treats the axes apart, so agreement on one alone already gives 1.

    Parameters
    ----------
    {copartitions}
    {dropping}
    {weights}
    {backend}

    Returns
    -------
    {result}
        In [0, 2]: exactly 2 for equal co-partitions. An axis with one cluster on both sides adds 1.

    References
    ----------
    Robert, Vasseur and Brault, "Comparing high dimensional partitions with the Coclustering
    Adjusted Rand Index".

    Examples
    --------
    >>> a = [1, 2, 2, 2, 1], [1, 1, 2, 1, 1, 2]
    >>> b = [1, 1, 2, 1, 1], [1, 1, 2, 1, 3, 2]
    >>> round(gpucari.enmi(a, b), 4)
    0.8054
    """
    return score(
        a, b, "enmi", drop_missing=drop_missing, ignore=ignore, weights=weights, backend=backend
    )["enmi"]


@shares_parameters
def conmi(
    a: CoPartitionLike,
    b: CoPartitionLike,
    *,
    drop_missing: bool = False,
    ignore: Ignored = None,
    weights: Any = None,
    backend: BackendName | None = None,
) -> Scores:
    """Compute the co-clustering normalised mutual information.

    This is the mutual information of the two partitions of the cells, divided by the larger of
    their entropies.

    Parameters
    ----------
    {copartitions}
    {dropping}
    {weights}
    {backend}

    Returns
    -------
    {result}
        In [0, 1]: exactly 1 for equal co-partitions, and 0 if only one of them is a single block.

    References
    ----------
    Robert, Vasseur and Brault, "Comparing high dimensional partitions with the Coclustering
    Adjusted Rand Index".

    Examples
    --------
    >>> a = [1, 2, 2, 2, 1], [1, 1, 2, 1, 1, 2]
    >>> b = [1, 1, 2, 1, 1], [1, 1, 2, 1, 3, 2]
    >>> round(gpucari.conmi(a, b), 4)
    0.4994
    """
    return score(
        a, b, "conmi", drop_missing=drop_missing, ignore=ignore, weights=weights, backend=backend
    )["conmi"]


@shares_parameters
def coami(
    a: CoPartitionLike,
    b: CoPartitionLike,
    *,
    drop_missing: bool = False,
    ignore: Ignored = None,
    weights: Any = None,
    backend: BackendName | None = None,
) -> Scores:
    """Compute `conmi` adjusted for chance.

    The mutual information expected when rows and columns are shuffled independently is taken off
    both the numerator and the denominator. This index is gpucari's own and is in no paper.

    Parameters
    ----------
    {copartitions}
    {dropping}
    {weights}
    {backend}

    Returns
    -------
    {result}
        At most 1: exactly 1 for equal co-partitions, and 0 on average for independent ones. Where
        it is 0/0 and the co-partitions differ, 0.

    Examples
    --------
    >>> a = [1, 2, 2, 2, 1], [1, 1, 2, 1, 1, 2]
    >>> b = [1, 1, 2, 1, 1], [1, 1, 2, 1, 3, 2]
    >>> round(gpucari.coami(a, b), 4)
    0.3074
    """
    return score(
        a, b, "coami", drop_missing=drop_missing, ignore=ignore, weights=weights, backend=backend
    )["coami"]


@shares_parameters
def ce(
    a: CoPartitionLike,
    b: CoPartitionLike,
    *,
    drop_missing: bool = False,
    ignore: Ignored = None,
    weights: Any = None,
    backend: BackendName | None = None,
) -> Scores:
    """Compute the classification error.

    This is the share of cells in the wrong block, once row clusters and column clusters are matched
    one to one in the best way. The matching is exact for any numbers of clusters.

    Parameters
    ----------
    {copartitions}
    {dropping}
    {weights}
    {backend}

    Returns
    -------
    {result}
        In [0, 1): exactly 0 for equal co-partitions. Lower is better.

    References
    ----------
    Robert, Vasseur and Brault, "Comparing high dimensional partitions with the Coclustering
    Adjusted Rand Index".

    Examples
    --------
    >>> a = [1, 2, 2, 2, 1], [1, 1, 2, 1, 1, 2]
    >>> b = [1, 1, 2, 1, 1], [1, 1, 2, 1, 3, 2]
    >>> round(gpucari.ce(a, b), 4)
    0.5
    """
    return score(
        a, b, "ce", drop_missing=drop_missing, ignore=ignore, weights=weights, backend=backend
    )["ce"]


@shares_parameters
def nce(
    a: CoPartitionLike,
    b: CoPartitionLike,
    *,
    drop_missing: bool = False,
    ignore: Ignored = None,
    weights: Any = None,
    backend: BackendName | None = None,
) -> Scores:
    """Compute the normalised classification error, as an agreement.

    This is ``1 - ce / (1 - 1 / (H * L))``, where H and L are the larger cluster counts on the rows
    and on the columns.

    Parameters
    ----------
    {copartitions}
    {dropping}
    {weights}
    {backend}

    Returns
    -------
    {result}
        In [0, 1]: exactly 1 for equal co-partitions, and 0 for exactly independent balanced ones.
        Higher is better.

    References
    ----------
    Robert, Vasseur and Brault, "Comparing high dimensional partitions with the Coclustering
    Adjusted Rand Index".

    Examples
    --------
    >>> a = [1, 2, 2, 2, 1], [1, 1, 2, 1, 1, 2]
    >>> b = [1, 1, 2, 1, 1], [1, 1, 2, 1, 3, 2]
    >>> round(gpucari.nce(a, b), 4)
    0.4
    """
    return score(
        a, b, "nce", drop_missing=drop_missing, ignore=ignore, weights=weights, backend=backend
    )["nce"]
