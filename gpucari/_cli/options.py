"""Flags that several commands share, and their remarks on standard error."""

import argparse
import secrets
import sys
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, get_args

from gpucari.io._writing import check_target
from gpucari.typing import AverageMethod, BackendName


def printable(text: str) -> str:
    """Put text on one line, without the control characters that would steer a terminal."""
    return "".join(c if c.isprintable() else " " for c in text)


def remark(text: str) -> None:
    """Write one line to standard error."""
    print(f"gpucari: {printable(text)}", file=sys.stderr)


def at_least(minimum: int) -> Callable[[str], int]:
    """Return a parser of integers from `minimum` on."""

    def parse(text: str) -> int:
        if not text.isdecimal() or int(text) < minimum:
            raise argparse.ArgumentTypeError(f"{text!r} is not an integer of at least {minimum}")
        return int(text)

    return parse


def one_or_two(
    flag: str, words: list[str] | None, parse: Callable[[str], float]
) -> tuple[Any, list[Path]]:
    """Return a flag's number or its pair, and any files that argparse has taken for more."""
    if words is None:
        return None, []
    numbers = []
    for word in words[:2]:
        try:
            numbers.append(parse(word))
        except ValueError:
            break
    if not numbers:
        raise ValueError(f"{flag} takes one number, or two with a space between, not {words[0]!r}")
    files = list(map(Path, words[len(numbers) :]))
    return numbers[0] if len(numbers) == 1 else tuple(numbers), files


def comma_separated(text: str) -> list[str]:
    """Parse a list of names."""
    return [name.strip() for name in text.split(",") if name.strip()]


def add_progress(parser: argparse.ArgumentParser) -> None:
    """Add the flag for a progress bar."""
    parser.add_argument("--progress", action="store_true", help="show a progress bar")


def add_plot(parser: argparse.ArgumentParser, subject: str) -> None:
    """Add the flag for a figure."""
    purpose = f"draw {subject} as .png, .pdf or .svg"
    parser.add_argument("--plot", type=Path, metavar="FILE", help=purpose)


def add_seed(parser: argparse.ArgumentParser) -> None:
    """Add the flag for a seed."""
    parser.add_argument("--seed", type=at_least(0), help="default: a new one, reported")


def seed(arguments: argparse.Namespace) -> int:
    """Return the seed that was given, or else draw one and report it."""
    if arguments.seed is None:
        arguments.seed = secrets.randbelow(10**9)
        remark(f"--seed {arguments.seed} repeats this run")
    return int(arguments.seed)


def add_metric(parser: argparse.ArgumentParser) -> None:
    """Add the flag for a single metric."""
    parser.add_argument("--metric", help="default: cari for co-partitions, and otherwise ari")


def add_scoring_options(parser: argparse.ArgumentParser) -> None:
    """Add the flags of every command that scores."""
    parser.add_argument(
        "--average-method",
        choices=get_args(AverageMethod),
        default="arithmetic",
        help="the mean of the entropies in nmi and ami (default: arithmetic)",
    )
    parser.add_argument(
        "--backend", choices=get_args(BackendName), help="default: the quickest for the job"
    )
    parser.add_argument(
        "--output", "-o", type=Path, metavar="FILE", help="write the results as CSV, or as .npz"
    )
    add_progress(parser)


def check_results_target(target: Path | None) -> None:
    """Refuse a name for the results that promises a format they will not have."""
    if target and target.suffix.lower() in (".npy", ".xlsx", ".xls", ".gz", ".tsv", ".json"):
        raise ValueError(f"--output writes CSV or .npz, not {target.suffix}")


def check_archive_target(flag: str, target: Path | None) -> None:
    """Refuse a name for an archive that promises another format."""
    if target and target.suffix.lower() != ".npz":
        raise ValueError(f"{flag} writes a .npz archive, not {target}")


def check_targets(targets: Iterable[Path | None], inputs: Iterable[Path] = ()) -> None:
    """Refuse, before any work, targets that cannot be written or that are otherwise in use."""
    used = list(inputs)
    for target in filter(None, targets):
        check_target(target, used)
        used.append(target)
