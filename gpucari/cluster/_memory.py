"""Estimates of the memory that a fit takes, so that one that cannot fit is refused at once."""

import math
from typing import Any

from gpucari._inputs.table_forms import is_sparse
from gpucari._support.limits import require_room
from gpucari._support.threads import thread_count
from gpucari.cluster._search.settings import Settings

# All are in bytes, and rough. They only have to stop a fit that is far too large.
_PER_DENSE_CELL = 24  # a float64 copy, its transpose, and one temporary
_PER_SPARSE_ENTRY = 56  # values and indices: as COO to be checked, as CSR, and transposed
_PER_MEMBERSHIP_AT_WORK = 96  # twelve float64 arrays: statistics, scores, and trial moves
_PER_MEMBERSHIP_KEPT = 16  # the best start's, and the fitted attribute
_PER_ITEM = 48  # its exposure, margin, label and index
_PER_LIKELIHOOD = 32  # of a new row in one cluster, with the temporaries of the softmax


def bytes_to_fit(X: Any, settings: Settings, absent_is_missing: bool) -> int:
    """Estimate the memory for the copies of a table, the starts at work and the kept labels."""
    shape = tuple(getattr(X, "shape", ()))
    if len(shape) != 2:
        return 0  # the checks refuse it, or it is a list that already lies in memory
    n_clusters = min(max(settings.n_clusters), max(shape))
    n_items = n_fitted = sum(shape)
    if is_sparse(X) and X.nnz and settings.removes_margins:
        n_fitted = min(n_items, 2 * X.nnz)  # all-zero rows and columns take no part
    starts_at_work = min(settings.n_starts, thread_count())
    at_work = _PER_MEMBERSHIP_AT_WORK * n_clusters * (n_fitted + n_clusters) * starts_at_work
    label_bytes = settings.n_starts
    kept = n_items * (_PER_ITEM + label_bytes + _PER_MEMBERSHIP_KEPT * min(n_clusters, n_fitted))
    return at_work + kept + _bytes_of_copies(X, absent_is_missing)


def require_room_to_fit(X: Any, settings: Settings, absent_is_missing: bool) -> None:
    """Refuse a fit that would need more memory than there is."""
    needed = bytes_to_fit(X, settings, absent_is_missing)
    if needed:
        require_room("a fit", X.shape, 0, "ask for fewer clusters or starts", besides=needed)


def require_room_to_place(X: Any, n_clusters: tuple[int, ...], absent_is_missing: bool) -> None:
    """Refuse new rows whose likelihoods would need more memory than there is."""
    needed = _PER_LIKELIHOOD * X.shape[0] * sum(n_clusters) + _bytes_of_copies(X, absent_is_missing)
    require_room("placing X", X.shape, 0, "pass fewer rows at a time", besides=needed)


def _bytes_of_copies(X: Any, absent_is_missing: bool) -> int:
    """Estimate the memory that it takes to check a table and bring it into its best form."""
    copies = _PER_SPARSE_ENTRY * X.nnz if is_sparse(X) else _PER_DENSE_CELL * math.prod(X.shape)
    return 2 * copies if absent_is_missing else copies  # then each cell also has a count
