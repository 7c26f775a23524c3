"""The flags that leave items out, and the remark on how many went."""

import argparse
import itertools

import numpy as np

from gpucari._cli.options import comma_separated, remark
from gpucari._inputs.stacks import Axes
from gpucari.io._label_files.label_file import LabelFile, ignoring


def add_dropping(parser: argparse.ArgumentParser) -> None:
    """Add the flags."""
    parser.add_argument(
        "--drop-missing",
        action="store_true",
        help="leave out, pair by pair, the items without a label and the ids that a file lacks",
    )
    parser.add_argument(
        "--ignore",
        action="append",
        metavar="LABEL,...",
        help="leave out the items with these labels; FILE=LABEL applies to one file",
    )


def drops(arguments: argparse.Namespace) -> bool:
    """Tell whether either flag was given."""
    return bool(arguments.drop_missing or arguments.ignore)


def masked(title: str, file: LabelFile, ignored: list[str], gaps: bool) -> LabelFile:
    """Mask the labels that the values of --ignore name."""
    if not ignored:
        return file
    values = np.ma.getdata(file.labels)
    if values.dtype.kind == "f" and not gaps and np.isnan(values).any():
        raise ValueError(f"{title} has missing labels; --drop-missing leaves their items out")
    return ignoring(file, itertools.chain(*map(comma_separated, ignored)))


def item_metrics(stacks: Axes) -> list[str]:
    """Return the names of the metrics that count the kept items."""
    return ["row_items", "column_items"] if len(stacks) == 2 else ["items"]


def remark_on_dropped(
    stacks: Axes, kept: dict[str, np.ndarray], weight: float | None = None
) -> None:
    """Say how many items the pairs lost, or how much of the first axis's total `weight`."""
    for stack, name in zip(stacks, item_metrics(stacks), strict=True):
        whole: float = stack.n
        what = name.replace("_item", "")
        if weight is not None and stack is stacks[0]:
            whole, what = weight, "in weight"
        kept_range = np.max(kept[name], initial=0), np.min(kept[name], initial=whole)
        fewest, most = (whole - x for x in kept_range)
        count = f"{most:,.15g}" if fewest >= most else f"{fewest:,.15g} to {most:,.15g}"
        remark(f"{count} of {whole:,.15g} {what} dropped from each pair")
