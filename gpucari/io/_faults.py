"""The errors with which a damaged or ambiguous file is refused."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from gpucari._support.limits import NoRoomError


class Refusal(ValueError):  # noqa: N818
    """A fault that already has its message."""


@contextlib.contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a parser raises on a damaged file into a ValueError that names the file."""
    try:
        yield
    except Refusal as refusal:
        raise ValueError(f"{path}: {refusal}") from None
    except (ImportError, MemoryError, PermissionError, FileNotFoundError):
        raise
    except NoRoomError as error:
        if str(error).startswith(str(path)):
            raise
        raise NoRoomError(f"{path}: {error}") from None
    except Exception as error:  # zipfile, zlib, ast and XML parsers each have their own kinds
        raise ValueError(f"{path} is damaged or is not {kind} ({error})") from error


def ambiguity(path: Path, question: str, flag: str, *answers: str) -> ValueError:
    """Return the error that stops at a question, and names the flag that answers it."""
    flags = " or ".join(f"--{flag} {path}={answer}" for answer in answers)
    return ValueError(f"{path}: {question} Say {flags} (in Python, the keyword {flag})")


def quoted(text: str) -> str:
    """Return the start of a piece of a file, for a message."""
    return repr(text if len(text) <= 40 else f"{text[:37]}...")
