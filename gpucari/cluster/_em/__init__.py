"""EM from given starts, on arrays and compiled by Numba. It knows nothing of the search."""
