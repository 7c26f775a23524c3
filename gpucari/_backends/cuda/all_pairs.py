"""All pairs: each block is renumbered once, and with few clusters packed into bit masks."""

from typing import Any, NamedTuple

import numpy as np

from gpucari._backends.cuda.counting import summarize_sides
from gpucari._backends.cuda.device import THREADS, TILE_A, TILE_B, TILE_PITCH, WARP, current_gpu
from gpucari._backends.cuda.reducing import DeviceTables, reduce_tables
from gpucari._backends.cuda.sides import Side, uploaded
from gpucari._record import Needs
from gpucari._support.arrays import Array, cupy, label_dtype

_MOST_CLUSTERS = 12  # then a pair's masks take 4.5 popcounts an item, about the cost of scattering
_MOST_ITEMS = 2**17  # longer partitions come in blocks too small to fill the device with tiles


class Prepared(NamedTuple):
    """Gapless partitions on the device, and `k` masks for each if all have few clusters."""

    codes: Array
    k: int
    masks: Array = None


def prepare(labels: Array, needs: Needs) -> Prepared:
    """Do, once, the work on a block of partitions that all its pairs share."""
    (rows, n), drops = labels.shape, needs.drops
    side, k = Side(uploaded(labels, drops)).without_gaps(drops)
    codes = side.labels.astype(label_dtype(k))
    if k > _MOST_CLUSTERS + drops or n > _MOST_ITEMS:
        return Prepared(codes, k)
    words = -(-n // WARP)
    masks = cupy().empty((rows * k, words), np.uint32)
    current_gpu().launch("pack_masks", rows * words, WARP, *Side(codes).arguments(), n, k, masks)
    return Prepared(codes, k, masks)


def summarize_all_pairs(a: Prepared, b: Prepared, needs: Needs, memo: dict[int, Any]) -> Array:
    """Return the record of all pairs of two prepared blocks, in row-major order."""
    pairs = len(a.codes) * len(b.codes)
    if a.masks is None or b.masks is None:
        return summarize_sides(Side(a.codes, repeat=len(b.codes)), Side(b.codes), pairs, needs)
    tables = DeviceTables.zeros(pairs, a.k, b.k)
    tiles = -(-len(a.masks) // TILE_A) * -(-len(b.masks) // TILE_B)
    sides = a.masks, len(a.masks), a.k, b.masks, len(b.masks), b.k, a.masks.shape[1]
    room = (TILE_A + TILE_B) * TILE_PITCH
    current_gpu().launch("intersect_masks", tiles, THREADS, *sides, tables.counts, words=room)
    return reduce_tables(tables, needs)
