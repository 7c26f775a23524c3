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


def advice(option: str, *answers: str, path: Path | None = None) -> str:
    """Spell an option's values as flags, for one file if a `path` is given, and as keywords."""
    words = (x if path is None else f"{path}={x}" for x in answers)
    flags = (f'--{option} "{x}"' if set(x) & set(" *?;|&()") else f"--{option} {x}" for x in words)
    numbers = {x: int(x) for x in answers if x.isdecimal() and option != "select"}
    values = ({"yes": True, "no": False, **numbers}.get(x, x) for x in answers)
    return f"{' or '.join(flags)} (in Python, {' or '.join(f'{option}={x!r}' for x in values)})"


def ambiguity(path: Path, question: str, flag: str, *answers: str) -> ValueError:
    """Return the error that stops at a question, and names the flag that answers it."""
    return ValueError(f"{path}: {question} Say {advice(flag, *answers, path=path)}")


def quoted(text: str) -> str:
    """Return the start of a piece of a file, for a message."""
    return repr(text if len(text) <= 40 else f"{text[:37]}...")
