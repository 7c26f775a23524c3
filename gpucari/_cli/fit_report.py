"""What the command fit tells about its result: as remarks, in an archive, and as a chart."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

import gpucari
from gpucari._cli.chart import save_chart
from gpucari._cli.options import remark
from gpucari.io import CountFile

_SHOWN_AROUND = 3
_MOST_SHOWN = 12
_MOST_CLASSES = 10
_PANEL_INCHES = 6.5
_SAVED = (
    "criterion icl means variances gamma delta row_proportions column_proportions "
    "row_memberships column_memberships"
).split()


def _show(heads: Iterable[Any], lines: dict[Any, Sequence[str]]) -> None:
    width = max(4, *(len(str(name)) for name in lines))
    for name, cells in [("", heads), *lines.items()]:
        remark((f"{name:>{width}}" + "".join(f" {cell:>11}" for cell in cells)).rstrip())


def show_icl(search: Any, whole: bool) -> None:
    """Show how far each size's ICL lies below the best: the `whole` table, or that around it."""
    best = search.best_estimator_
    rows, columns, values = (x.tolist() for x in search.results_.values())
    icl = {(k, l): f"{x - best.icl_:.1f}" for k, l, x in zip(rows, columns, values, strict=True)}
    if not whole:
        rows = [k for k in rows if abs(k - best.n_row_clusters) <= _SHOWN_AROUND]
        columns = [l for l in columns if abs(l - best.n_column_clusters) <= _SHOWN_AROUND]
    rows, columns = sorted(set(rows)), sorted(set(columns))
    remark(f"ICL minus the best, {best.icl_:.1f}; row clusters down, column clusters across")
    _show(columns, {k: [icl.get((k, l), "") for l in columns] for k in rows})
    remark(f"chose {best.n_row_clusters} x {best.n_column_clusters} clusters")


def show_blocks(fit: Any, counts: Any) -> None:
    """Show the blocks' means, with each cluster's size in brackets."""
    rows = np.bincount(fit.row_labels_, minlength=fit.n_row_clusters)
    columns = np.bincount(fit.column_labels_, minlength=fit.n_column_clusters)
    means = getattr(fit, "means_", None)
    if means is None:  # These methods take no gaps, so the mean is that of all a block's cells.
        from scipy.sparse import eye_array

        by_row = eye_array(len(rows), format="csr")[fit.row_labels_]
        by_column = eye_array(len(columns), format="csr")[fit.column_labels_]
        sums = by_row.T @ counts @ by_column
        sums = sums.toarray() if hasattr(sums, "toarray") else sums
        n_cells = np.outer(rows, columns)
        means = sums / np.where(n_cells, n_cells, np.nan)
    form = ".3f" if 0.1 <= np.nanmax(abs(means)) < 1e6 else ".3g"
    part = f", of the first {_MOST_SHOWN} clusters" if max(means.shape) > _MOST_SHOWN else ""
    remark(f"the blocks' means{part}; row clusters (size) down, column clusters (size) across")
    _show(
        (f"{l} ({size})" for l, size in enumerate(columns[:_MOST_SHOWN])),
        {
            f"{k} ({size})": [format(x, form) for x in means[k, :_MOST_SHOWN]]
            for k, size in enumerate(rows[:_MOST_SHOWN])
        },
    )


def fitted_arrays(fit: Any, search: Any) -> dict[str, Any]:
    """Return what an archive holds besides the labels. `search` is None if the size was given."""
    arrays = {name: getattr(fit, f"{name}_") for name in _SAVED if hasattr(fit, f"{name}_")}
    if search is not None:
        arrays |= {f"search_{name}": values for name, values in search.results_.items()}
    return arrays


def save_figure(target: Path, table: CountFile, fit: Any, search: Any) -> None:
    """Draw the table, with the first excluded column as classes, its blocks, and any search."""
    classes = next(iter((table.excluded or {}).values()), None)
    if classes is not None and len(np.unique(classes)) > _MOST_CLASSES:
        classes = None

    def draw(left: Any, middle: Any, right: Any = None) -> None:
        if search is not None:
            gpucari.plot.icl(search, ax=right)
        gpucari.plot.blocks(table.counts, fit, order="similarity", ax=middle)
        gpucari.plot.reordered(
            table.counts,
            fit,
            order="similarity",
            row_names=table.row_ids,
            column_names=table.column_ids,
            row_classes=classes,
            ax=left,
        )

    panels = 2 if search is None else 3
    save_chart(target, draw, panels, (panels * _PANEL_INCHES, _PANEL_INCHES))
