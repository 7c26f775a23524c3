"""One function for each index of plain partitions."""

from __future__ import annotations

from typing import Any

from gpucari._api.compare import score
from gpucari._support.docstrings import shares_parameters
from gpucari.typing import AverageMethod, BackendName, Ignored, PartitionLike, Scores


@shares_parameters
def ri(
    a: PartitionLike,
    b: PartitionLike,
    *,
    axis: int | tuple[int, ...] = -1,
    drop_missing: bool = False,
    ignore: Ignored = None,
    weights: Any = None,
    backend: BackendName | None = None,
) -> Scores:
    """Compute the Rand index.

    This is the share of pairs of items that both partitions put together or both put apart.

    Parameters
    ----------
    {partitions}
    {axis}
    {dropping}
    {weights}
    {backend}

    Returns
    -------
    {result}
        In [0, 1]: 1 for equal partitions, and for a single item.

    Examples
    --------
    >>> round(gpucari.ri([1, 1, 2, 1, 1, 2], [1, 1, 2, 1, 3, 2]), 4)
    0.8
    """
    return score(
        a,
        b,
        "ri",
        axis=axis,
        drop_missing=drop_missing,
        ignore=ignore,
        weights=weights,
        backend=backend,
    )["ri"]


@shares_parameters
def ari(
    a: PartitionLike,
    b: PartitionLike,
    *,
    axis: int | tuple[int, ...] = -1,
    drop_missing: bool = False,
    ignore: Ignored = None,
    weights: Any = None,
    backend: BackendName | None = None,
) -> Scores:
    """Compute the adjusted Rand index.

    This is the Rand index, rescaled so that its mean over shuffles of the items is 0.

    Parameters
    ----------
    {partitions}
    {axis}
    {dropping}
    {weights}
    {backend}

    Returns
    -------
    {result}
        In [-0.5, 1]: exactly 1 for equal partitions, and 0 if only one of them is a single cluster
        or all singletons.

    Examples
    --------
    >>> round(gpucari.ari([1, 1, 2, 1, 1, 2], [1, 1, 2, 1, 3, 2]), 4)
    0.5872
    """
    return score(
        a,
        b,
        "ari",
        axis=axis,
        drop_missing=drop_missing,
        ignore=ignore,
        weights=weights,
        backend=backend,
    )["ari"]


@shares_parameters
def fmi(
    a: PartitionLike,
    b: PartitionLike,
    *,
    axis: int | tuple[int, ...] = -1,
    drop_missing: bool = False,
    ignore: Ignored = None,
    weights: Any = None,
    backend: BackendName | None = None,
) -> Scores:
    """Compute the Fowlkes-Mallows index.

    This is the geometric mean of the precision and the recall of the pairs of items put together.

    Parameters
    ----------
    {partitions}
    {axis}
    {dropping}
    {weights}
    {backend}

    Returns
    -------
    {result}
        In [0, 1]: 0 if either partition is all singletons, and otherwise 1 for equal partitions.

    Examples
    --------
    >>> round(gpucari.fmi([1, 1, 2, 1, 1, 2], [1, 1, 2, 1, 3, 2]), 4)
    0.7559
    """
    return score(
        a,
        b,
        "fmi",
        axis=axis,
        drop_missing=drop_missing,
        ignore=ignore,
        weights=weights,
        backend=backend,
    )["fmi"]


@shares_parameters
def mi(
    a: PartitionLike,
    b: PartitionLike,
    *,
    axis: int | tuple[int, ...] = -1,
    drop_missing: bool = False,
    ignore: Ignored = None,
    weights: Any = None,
    backend: BackendName | None = None,
) -> Scores:
    """Compute the mutual information, in nats.

    This is ``H(a) + H(b) - H(a, b)``, with H the entropy.

    Parameters
    ----------
    {partitions}
    {axis}
    {dropping}
    {weights}
    {backend}

    Returns
    -------
    {result}
        From 0, for independent partitions, to the smaller entropy, where one refines the other.

    Examples
    --------
    >>> round(gpucari.mi([1, 1, 2, 1, 1, 2], [1, 1, 2, 1, 3, 2]), 4)
    0.6365
    """
    return score(
        a,
        b,
        "mi",
        axis=axis,
        drop_missing=drop_missing,
        ignore=ignore,
        weights=weights,
        backend=backend,
    )["mi"]


@shares_parameters
def nmi(
    a: PartitionLike,
    b: PartitionLike,
    *,
    average_method: AverageMethod = "arithmetic",
    axis: int | tuple[int, ...] = -1,
    drop_missing: bool = False,
    ignore: Ignored = None,
    weights: Any = None,
    backend: BackendName | None = None,
) -> Scores:
    """Compute the normalised mutual information.

    This is the mutual information divided by a mean of the two entropies.

    Parameters
    ----------
    {partitions}
    {average_method}
    {axis}
    {dropping}
    {weights}
    {backend}

    Returns
    -------
    {result}
        In [0, 1]: exactly 1 for equal partitions, and 0 if only one of them is a single cluster.

    Examples
    --------
    >>> round(gpucari.nmi([1, 1, 2, 1, 1, 2], [1, 1, 2, 1, 3, 2]), 4)
    0.7725
    """
    return score(
        a,
        b,
        "nmi",
        average_method=average_method,
        axis=axis,
        drop_missing=drop_missing,
        ignore=ignore,
        weights=weights,
        backend=backend,
    )["nmi"]


@shares_parameters
def ami(
    a: PartitionLike,
    b: PartitionLike,
    *,
    average_method: AverageMethod = "arithmetic",
    axis: int | tuple[int, ...] = -1,
    drop_missing: bool = False,
    ignore: Ignored = None,
    weights: Any = None,
    backend: BackendName | None = None,
) -> Scores:
    """Compute the adjusted mutual information.

    This is ``(mi - E) / (mean entropy - E)``, where E is the exact mean of the mutual information
    over all shuffles of the items.

    Parameters
    ----------
    {partitions}
    {average_method}
    {axis}
    {dropping}
    {weights}
    {backend}

    Returns
    -------
    {result}
        At most 1: exactly 1 for equal partitions, and 0 for unequal ones of which either is a
        single cluster or all singletons.

    Examples
    --------
    >>> round(gpucari.ami([1, 1, 2, 1, 1, 2], [1, 1, 2, 1, 3, 2]), 4)
    0.6684
    """
    return score(
        a,
        b,
        "ami",
        average_method=average_method,
        axis=axis,
        drop_missing=drop_missing,
        ignore=ignore,
        weights=weights,
        backend=backend,
    )["ami"]


@shares_parameters
def delta_mi(
    a: PartitionLike,
    b: PartitionLike,
    *,
    axis: int | tuple[int, ...] = -1,
    drop_missing: bool = False,
    ignore: Ignored = None,
    weights: Any = None,
    backend: BackendName | None = None,
) -> Scores:
    """Compute the adjusted mutual information without normalisation, in nats.

    This is the mutual information minus its exact mean over all shuffles of the items.

    Parameters
    ----------
    {partitions}
    {axis}
    {dropping}
    {weights}
    {backend}

    Returns
    -------
    {result}
        At most the smaller entropy, and possibly negative: 0 if either partition is a single
        cluster or all singletons.

    References
    ----------
    Lazarenko and Bonald, "Pairwise Adjusted Mutual Information".

    Examples
    --------
    >>> round(gpucari.delta_mi([1, 1, 2, 1, 1, 2], [1, 1, 2, 1, 3, 2]), 4)
    0.3778
    """
    return score(
        a,
        b,
        "delta_mi",
        axis=axis,
        drop_missing=drop_missing,
        ignore=ignore,
        weights=weights,
        backend=backend,
    )["delta_mi"]


@shares_parameters
def pami(
    a: PartitionLike,
    b: PartitionLike,
    *,
    axis: int | tuple[int, ...] = -1,
    drop_missing: bool = False,
    ignore: Ignored = None,
    weights: Any = None,
    backend: BackendName | None = None,
) -> Scores:
    """Compute the pairwise adjusted mutual information, in nats.

    This is the mutual information minus its mean after two random items swap their labels. It is
    not normalised, so compare it only between partitions of the same items.

    Parameters
    ----------
    {partitions}
    {axis}
    {dropping}
    {weights}
    {backend}

    Returns
    -------
    {result}
        Of the order of log(n) / n at most, and possibly negative: 0 if either partition is a single
        cluster or all singletons.

    References
    ----------
    Lazarenko and Bonald, "Pairwise Adjusted Mutual Information".

    Examples
    --------
    >>> round(gpucari.pami([1, 1, 2, 1, 1, 2], [1, 1, 2, 1, 3, 2]), 4)
    0.2088
    """
    return score(
        a,
        b,
        "pami",
        axis=axis,
        drop_missing=drop_missing,
        ignore=ignore,
        weights=weights,
        backend=backend,
    )["pami"]


@shares_parameters
def vi(
    a: PartitionLike,
    b: PartitionLike,
    *,
    axis: int | tuple[int, ...] = -1,
    drop_missing: bool = False,
    ignore: Ignored = None,
    weights: Any = None,
    backend: BackendName | None = None,
) -> Scores:
    """Compute the variation of information, in nats.

    This is ``2 H(a, b) - H(a) - H(b)``, a distance between partitions.

    Parameters
    ----------
    {partitions}
    {axis}
    {dropping}
    {weights}
    {backend}

    Returns
    -------
    {result}
        In [0, log n]: exactly 0 for equal partitions. Lower is better.

    Examples
    --------
    >>> round(gpucari.vi([1, 1, 2, 1, 1, 2], [1, 1, 2, 1, 3, 2]), 4)
    0.3749
    """
    return score(
        a,
        b,
        "vi",
        axis=axis,
        drop_missing=drop_missing,
        ignore=ignore,
        weights=weights,
        backend=backend,
    )["vi"]


@shares_parameters
def homogeneity(
    a: PartitionLike,
    b: PartitionLike,
    *,
    axis: int | tuple[int, ...] = -1,
    drop_missing: bool = False,
    ignore: Ignored = None,
    weights: Any = None,
    backend: BackendName | None = None,
) -> Scores:
    """Compute how far each cluster of `b` holds a single class of `a`.

    This is the mutual information divided by the entropy of `a`, the reference.

    Parameters
    ----------
    {partitions}
    {axis}
    {dropping}
    {weights}
    {backend}

    Returns
    -------
    {result}
        In [0, 1]: exactly 1 if `b` refines `a`, and so also if `a` is a single cluster.

    Examples
    --------
    >>> round(gpucari.homogeneity([1, 1, 2, 1, 1, 2], [1, 1, 2, 1, 3, 2]), 4)
    1.0
    """
    return score(
        a,
        b,
        "homogeneity",
        axis=axis,
        drop_missing=drop_missing,
        ignore=ignore,
        weights=weights,
        backend=backend,
    )["homogeneity"]


@shares_parameters
def completeness(
    a: PartitionLike,
    b: PartitionLike,
    *,
    axis: int | tuple[int, ...] = -1,
    drop_missing: bool = False,
    ignore: Ignored = None,
    weights: Any = None,
    backend: BackendName | None = None,
) -> Scores:
    """Compute how far each class of `a` stays in a single cluster of `b`.

    This is the mutual information divided by the entropy of `b`; `a` is the reference.

    Parameters
    ----------
    {partitions}
    {axis}
    {dropping}
    {weights}
    {backend}

    Returns
    -------
    {result}
        In [0, 1]: exactly 1 if `a` refines `b`, and so also if `b` is a single cluster.

    Examples
    --------
    >>> round(gpucari.completeness([1, 1, 2, 1, 1, 2], [1, 1, 2, 1, 3, 2]), 4)
    0.6293
    """
    return score(
        a,
        b,
        "completeness",
        axis=axis,
        drop_missing=drop_missing,
        ignore=ignore,
        weights=weights,
        backend=backend,
    )["completeness"]


@shares_parameters
def misclassification(
    a: PartitionLike,
    b: PartitionLike,
    *,
    axis: int | tuple[int, ...] = -1,
    drop_missing: bool = False,
    ignore: Ignored = None,
    weights: Any = None,
    backend: BackendName | None = None,
) -> Scores:
    """Compute the share of items misclassified under the best matching of clusters.

    Clusters are matched one to one, exactly, for any numbers of them. The items of a cluster left
    without a partner count as misclassified.

    Parameters
    ----------
    {partitions}
    {axis}
    {dropping}
    {weights}
    {backend}

    Returns
    -------
    {result}
        In [0, 1): exactly 0 for equal partitions. Lower is better.

    Examples
    --------
    >>> round(gpucari.misclassification([1, 1, 2, 1, 1, 2], [1, 1, 2, 1, 3, 2]), 4)
    0.1667
    """
    return score(
        a,
        b,
        "misclassification",
        axis=axis,
        drop_missing=drop_missing,
        ignore=ignore,
        weights=weights,
        backend=backend,
    )["misclassification"]


@shares_parameters
def jaccard(
    a: PartitionLike,
    b: PartitionLike,
    *,
    axis: int | tuple[int, ...] = -1,
    drop_missing: bool = False,
    ignore: Ignored = None,
    weights: Any = None,
    backend: BackendName | None = None,
) -> Scores:
    """Compute the pair-counting Jaccard index.

    Of the pairs of items that either partition puts together, this is the share that both do. It is
    not scikit-learn's ``jaccard_score``, which compares the labels' names.

    Parameters
    ----------
    {partitions}
    {axis}
    {dropping}
    {weights}
    {backend}

    Returns
    -------
    {result}
        In [0, 1]: 1 for equal partitions, also where both have only single items.

    Examples
    --------
    >>> gpucari.jaccard([0, 0, 1, 1], [0, 0, 0, 1])
    0.25
    """
    return score(
        a,
        b,
        "jaccard",
        axis=axis,
        drop_missing=drop_missing,
        ignore=ignore,
        weights=weights,
        backend=backend,
    )["jaccard"]


@shares_parameters
def purity(
    a: PartitionLike,
    b: PartitionLike,
    *,
    axis: int | tuple[int, ...] = -1,
    drop_missing: bool = False,
    ignore: Ignored = None,
    weights: Any = None,
    backend: BackendName | None = None,
) -> Scores:
    """Compute the share of the items that belong to the commonest class of their cluster.

    `a` holds the classes and `b` the clusters, as for `homogeneity`.

    Parameters
    ----------
    {partitions}
    {axis}
    {dropping}
    {weights}
    {backend}

    Returns
    -------
    {result}
        In (0, 1]: 1 if no cluster mixes classes, and so also if each item is its own cluster.

    Examples
    --------
    >>> gpucari.purity([0, 0, 1, 1], [0, 0, 0, 1])
    0.75
    """
    return score(
        a,
        b,
        "purity",
        axis=axis,
        drop_missing=drop_missing,
        ignore=ignore,
        weights=weights,
        backend=backend,
    )["purity"]
