"""The errors with which a damaged or ambiguous file is refused. Code tells them apart by type."""

import contextlib
import shlex
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

from gpucari._support.limits import NoRoomError

_LONGEST_QUOTE = 40  # characters of a file that a message shows
_MOST_LISTED = 12
_SPECIAL_IN_A_SHELL = set(" *?;|&()")


class Refusal(ValueError):  # noqa: N818
    """A fault whose message lacks only the file's name, which `reading` adds."""


class RaggedLine(ValueError):  # noqa: N818
    """A line has more or fewer cells than the others."""


class Ambiguous(ValueError):  # noqa: N818
    """A file can be read in several ways. An `option` with one of the `answers` settles it."""

    def __init__(self, path: Path, question: str, option: str, *answers: str) -> None:
        super().__init__(f"{path}: {question} Say {advice(option, *answers, path=path)}")
        self.path = path
        self.question = question
        self.option = option
        self.answers = answers

    def __reduce__(self) -> Any:
        return type(self), (self.path, self.question, self.option, *self.answers)


@contextlib.contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a parser raises on a damaged file into a ValueError that names the file."""
    try:
        yield
    except Refusal as refusal:
        raise ValueError(f"{path}: {refusal}") from None
    except (Ambiguous, TooLarge, ImportError, MemoryError, PermissionError, FileNotFoundError):
        raise
    except NoRoomError as error:
        raise TooLarge(f"{path}: {error}") from None
    except Exception as error:  # zipfile, zlib, ast and XML parsers each have their own kinds
        raise ValueError(f"{path} is damaged or is not {kind} ({error})") from error


class TooLarge(NoRoomError):  # noqa: N818
    """A file, which the message names, needs more memory than there is."""


def advice(option: str, *answers: str, path: Path | None = None) -> str:
    """Spell an option's values as flags, for one file if a `path` is given, and as keywords."""
    flags = []
    keywords = []
    for answer in answers:
        word = answer if path is None else f"{path}={answer}"
        flags.append(
            f'--{option} "{word}"' if set(word) & _SPECIAL_IN_A_SHELL else f"--{option} {word}"
        )
        value: Any = {"yes": True, "no": False}.get(answer, answer)
        if answer.isdecimal() and option != "select":
            value = int(answer)
        keywords.append(f"{option}={value!r}")
    return f"{' or '.join(flags)} (in Python, {' or '.join(keywords)})"


def list_advice(**lists: Iterable[str]) -> str:
    """Spell options that take lists, as flags and as keywords."""
    flags = []
    keywords = []
    for keyword, given in lists.items():
        values = list(dict.fromkeys(given))
        flags.append(f"--{keyword.replace('_', '-')}={shlex.quote(','.join(values))}")
        keywords.append(f"{keyword}={values}")
    return f"{' '.join(flags)} (in Python, {', '.join(keywords)})"


def quoted(text: str) -> str:
    """Return the start of a piece of a file, for a message."""
    return repr(text if len(text) <= _LONGEST_QUOTE else f"{text[: _LONGEST_QUOTE - 3]}...")


def listed(names: Sequence[str]) -> str:
    """Return the first of some names, for a message."""
    shown = ", ".join(map(quoted, names[:_MOST_LISTED]))
    n_more = len(names) - _MOST_LISTED
    return f"{shown} and {n_more:,} more" if n_more > 0 else shown
