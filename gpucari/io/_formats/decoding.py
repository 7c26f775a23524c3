"""Decoding a file's bytes into text with plain line ends."""

import codecs
import importlib
import io
import re
import unicodedata
from pathlib import Path
from typing import IO

from gpucari._support.limits import host_memory
from gpucari.io._errors import Ambiguous, TooLarge, reading

_PACKERS = {rb"\x1f\x8b": "gzip", rb"BZh\d1AY": "bz2", rb"\xfd7zXZ": "lzma"}
_GROWTH = 16  # a parsed table takes about this many times the room of its text
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # begins like UTF-16's, so it comes first
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook; save it as .xlsx or CSV",
    b"FEA1": "in the first Feather format; save it with a current version",
    b"\x80\x04\x95": "a pickle, which gpucari never loads; save the array as .npy",
    b"\x80\x05\x95": "a pickle, which gpucari never loads; save the array as .npy",
}


def check_text_size(path: Path, size: int) -> None:
    """Refuse content that is too large to parse in memory."""
    if size > host_memory() // _GROWTH:
        raise TooLarge(
            f"{path} holds over {host_memory() / _GROWTH / 1e9:,.1f} GB of data, more than this "
            "machine can parse; save it as .npy, which is streamed"
        )


def unpacked(content: bytes) -> IO[bytes] | None:
    """Return a stream of what gzip, bzip2 or xz packed, or None if none of them did."""
    name = next((name for magic, name in _PACKERS.items() if re.match(magic, content)), None)
    return None if name is None else importlib.import_module(name).open(io.BytesIO(content))


def read_bytes(path: Path) -> bytes:
    """Return a file's content, unpacked if it is compressed."""
    check_text_size(path, path.stat().st_size)
    content = path.read_bytes()
    if (stream := unpacked(content)) is None:
        return content
    whole = io.BytesIO()
    while True:
        with reading(path, "a compressed file"):
            piece = stream.read(2**24)
        if not piece:
            return whole.getvalue()
        whole.write(piece)
        check_text_size(path, whole.tell())


def decode(path: Path, content: bytes, encoding: str | None) -> tuple[str, str]:
    """Return the text of a file, and the name of its encoding."""
    for magic, kind in _FOREIGN.items():
        if content.startswith(magic):
            raise ValueError(f"{path} is {kind}")
    # Every 8-bit code page keeps distinct labels distinct, so a wrong guess only misspells names.
    known = encoding or _marked(content)
    candidates = [known] if known else ["utf-8", "cp1252", "latin-1"]
    for name in candidates:
        try:
            text = content.decode(name)
            break
        except UnicodeError as error:
            fault = error
    else:
        raise Ambiguous(path, f"it is not {name} ({fault}).", "encoding", "NAME")
    if "\0" in text:
        raise ValueError(f"{path} is neither text nor in a format that gpucari reads")
    if not text.isascii():  # the same accent can be written in two ways
        text = unicodedata.normalize("NFC", text.replace("\ufeff", "").replace("\u200b", ""))
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.rstrip("\x1a"), name  # DOS ends a file with Ctrl-Z


def _marked(content: bytes) -> str | None:
    for mark, name in _MARKS.items():
        if content.startswith(mark):
            return name
    even, odd = (content[first:4096:2].count(0) for first in (0, 1))
    if max(even, odd) > max(4 * min(even, odd), min(len(content), 4096) // 8):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
