"""The parts of docstrings that the index functions share."""

import re
import textwrap
from collections.abc import Callable
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])

_PARTS = {
    "partitions": """a, b : array_like, shape (..., n)
    Labels of any type for the same n items. Leading axes broadcast, as in NumPy. A data frame
    holds one partition per column, and a fitted clustering serves as its labels.""",
    "copartitions": """a, b : tuple (rows, columns) of array_like, shapes (..., I) and (..., J)
    Labels of any type for the rows and columns of one matrix. Leading axes broadcast, as in
    NumPy. A fitted biclustering estimator also serves, and a list of co-partitions is a batch.""",
    "average_method": """average_method : {"arithmetic", "geometric", "min", "max"}, optional
    The mean of the two entropies that normalises mutual information; by default arithmetic.""",
    "axis": """axis : int or tuple of int, default -1
    The axes that hold the items, as in NumPy: ``(-2, -1)`` scores whole images. A single partition
    has only those axes, and so have any weights. It is not for co-partitions or data frames.""",
    "dropping": """drop_missing : bool, default False
    Leave out, pair by pair, the items whose label is NaN, None, NA, null or masked on either side.
    By default they are an error. A pair with no item left scores NaN, with a warning.
ignore : label, list of labels, or dict, optional
    Also leave out the items with these labels. ``{"a": 0}`` applies to one side.""",
    "weights": """weights : array_like, shape (n,), or for co-partitions a tuple of two, optional
    A weight for each item, shared by all pairs; either part of a tuple may be None. A whole weight
    counts its item so many times, up to a total of 2**53, and 0 drops it. Fractions suit only the
    indices that do not depend on their scale, such as nmi.""",
    "metric": """metric : str, optional
    Any one name that `score` takes; by default "cari" for co-partitions, and else "ari".""",
    "backend": """backend : "cuda", "numba" or "numpy", optional
    By default, the best for the job; see `get_backend`.""",
    "result": "float for one pair, otherwise float64 array of the broadcast batch shape",
    "table": """x : array_like, DataFrame or SciPy sparse array, shape (I, J)
    Counts, or other non-negative weights. All-zero rows and columns are ignored.""",
    "tables": """x : array_like, DataFrame or SciPy sparse array, shape (I, J), or array (..., I, J)
    Counts, or other non-negative weights; or a stack of tables.
    All-zero rows and columns are ignored.""",
    "copartition": """copartition : tuple (rows, columns) of shapes (..., I) and (..., J)
    One co-partition of the table, a fitted estimator, or a batch. Clusters are in the sorted order
    of the labels of the whole batch.""",
    "file_hints": """header : bool, optional
    Whether the first line holds names. Like the following, it is detected by default.
ids : bool, int, str or list, optional
    Whether the first column holds ids; or the name of the column that does, or its number from 1;
    or several columns, whose cells together are the id.
delimiter : "comma", "semicolon", "tab", "pipe", "space" or "none", optional
decimal : "point" or "comma", optional
encoding, sheet : str, optional""",
    "select": """select : str, int or list, optional
    The partitions or variables to read, by name or by a pattern such as ``"run_*"``. A number that
    is no name is that of a column in the file, from 1.""",
    "one_copartition": """copartition : tuple (rows, columns) of shapes (I,) and (J,)
    Or a fitted estimator.""",
    "order_and_absent": """order : {"label", "size", "similarity"}, default "label"
    The order of the clusters: by their labels, from the largest down, or with similar ones side by
    side, which shows the structure among many. It is the same in `reordered` and in `blocks`.
absent : {"zero", "missing"}, optional
    What a cell is that a sparse table does not store: by default as in the fit, or else 0.""",
    "axis_names": """row_names, column_names : sequence, lengths I and J, optional
    Shown as far as there is room; by default those of a DataFrame.""",
    "rng": """rng : int or numpy.random.Generator, optional
    The source of randomness.""",
    "lazy": """lazy : bool, default False
    Return `LazyLabels`, which are drawn where they are scored and never stored. Their distribution
    is the same, but for one seed the labels are others.""",
    "ax": """ax : matplotlib.axes.Axes, optional
    Where to draw; by default a new figure.""",
    "estimator_parameters": """n_row_clusters, n_column_clusters : int, default 2
    H and L: at most the numbers of rows and of columns that take part.
n_init : int, default 10
    The number of starts. They run in parallel, and the best is kept.
init : "random" or co-partition, optional
    By default every other start comes from k-means on the table's leading singular vectors, and the
    best start is improved by splitting and merging clusters. "random" leaves both out. From a
    co-partition EM runs once.
max_iter : int, default 100
    The most iterations, each on both axes. If the best start needs more, there is a warning.
tol : float, default 5e-5
    A start stops when an iteration raises the criterion by less than this share of the association
    that the blocks keep, or in VEM with the default ``init`` four times that. The best start then
    goes on: in VEM until an iteration raises the ELBO by less than 100 * tol, and otherwise until
    it gains less than this share for one item.
random_state : int, numpy.random.Generator or RandomState, optional
    An int gives the same result for any number of threads.
progress : bool, default False
    Count the starts and then the moves on standard error, beside the best criterion so far.""",
    "estimator_attributes": """row_labels_, column_labels_ : ndarray, shapes (I,) and (J,)
    Labels from 0, in the order of their first use unless ``init`` gave labels. A row or column
    with no observed cell takes no part in the fit, and joins the largest cluster. So does an
    all-zero one, where a model corrects for the margins.
criterion_, criterion_history_ : float, and ndarray
    The best start's criterion, and its value at first and after each step or move that it took.
runs_, run_criteria_ : CoPartition of shapes (n_init, I) and (n_init, J), and ndarray
    Where every start ended, or was given up because it could not reach the best.
n_iter_, converged_ : int, and bool
    The iterations of the best start or its last move, and whether it met ``tol``.""",
    "delta": """delta_ : ndarray, shape (H, L)
    Each block's sum divided by the sum expected under independence.""",
    "model_parameters": """algorithm : {"vem", "cem"}, default "vem"
    Variational EM, with soft memberships, or classification EM, with hard ones.
equal_proportions : bool, default False
    Hold the clusters' probabilities equal.
absent : {"zero", "missing"}, default "zero"
    What a cell means that a sparse table does not store. With "missing", a stored 0 is an observed
    0. NaN, masked and null cells are always missing. Only the observed cells are fitted.""",
    "new_rows": """X : array_like, DataFrame or SciPy sparse array, shape (n, J)
    Rows with the columns of the fitted table. They may have missing cells if that table could.""",
    "model_attributes": """row_proportions_, column_proportions_ : ndarray, shapes (H,) and (L,)
    The clusters' probabilities.
row_memberships_, column_memberships_ : ndarray, shapes (I, H) and (J, L)
    Each row's and column's probabilities, of which its label is the largest; 0 or 1 for ``"cem"``.
    With ``"vem"`` a cluster may be nobody's likeliest.
icl_ : float
    The integrated completed likelihood, for choosing H and L; higher is better. It is the complete
    log-likelihood of the hard labels, minus (H - 1)/2 log I, (L - 1)/2 log J, and for each
    parameter of the blocks half the log of the number of observed cells. I and J count only the
    rows and columns that take part.""",
    "planted": """shape : (I, J)
    The numbers of rows and columns.""",
    "planting": """size : int, optional
    Draw so many tables, each with its own labels.
proportions : (array_like, array_like), shapes (H,) and (L,), optional
    The weights of the row clusters and of the column clusters; by default equal.""",
}


def with_parts(docstring: str) -> str:
    """Expand each line that holds only a part's name in braces."""
    return re.sub(
        r"^( *)\{(\w+)\}$",
        lambda line: textwrap.indent(_PARTS[line[2]], line[1]),
        docstring,
        flags=re.MULTILINE,
    )


def shares_parameters(function: Function) -> Function:
    """Fill the shared parts into a function's docstring."""
    if function.__doc__:  # python -OO drops docstrings
        function.__doc__ = with_parts(function.__doc__)
    return function
