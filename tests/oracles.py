"""Every index straight from its definition, by enumeration. Nothing here uses gpucari."""

import itertools
import math
from collections import Counter


def pair_classes(a, b):
    classes = Counter(
        (a[i] == a[j], b[i] == b[j]) for i, j in itertools.combinations(range(len(a)), 2)
    )
    return classes[True, True], classes[True, False], classes[False, True], classes[False, False]


def ari(a, b):
    both, only_a, only_b, neither = pair_classes(a, b)
    if only_a == only_b == 0:
        return 1.0
    in_a, in_b = both + only_a, both + only_b
    expected = in_a * in_b / (both + only_a + only_b + neither)
    return (both - expected) / ((in_a + in_b) / 2 - expected)


def entropy(labels):
    counts = Counter(labels)
    n = counts.total()
    return -math.fsum(c / n * math.log(c / n) for c in counts.values())


def mi(a, b):
    return entropy(a) + entropy(b) - entropy(zip(a, b, strict=True))


def nmi_max(a, b):
    larger = max(entropy(a), entropy(b))
    return mi(a, b) / larger if larger else 1.0


def expected_mi(a, b):
    """Average over all permutations of the items."""
    return math.fsum(mi(a, p) for p in itertools.permutations(b)) / math.factorial(len(b))


def pami(a, b):
    """Average over all n * n swaps."""
    after = []
    for i, j in itertools.product(range(len(b)), repeat=2):
        swapped = list(b)
        swapped[i], swapped[j] = b[j], b[i]
        after.append(mi(a, swapped))
    return mi(a, b) - math.fsum(after) / len(after)


def cell_labels(copartition):
    return list(itertools.product(*copartition))


def ce(a, b):
    """Try all renamings of the row labels and of the column labels, on every cell."""
    renamings = [itertools.permutations(range(max(*x, *y) + 1)) for x, y in zip(a, b, strict=True)]
    cells = list(zip(cell_labels(a), cell_labels(b), strict=True))
    return min(
        sum(mine != (rows[theirs[0]], columns[theirs[1]]) for mine, theirs in cells)
        for rows, columns in itertools.product(*renamings)
    ) / len(cells)
