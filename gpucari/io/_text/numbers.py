"""Which cells of a text are numbers, whichever decimal mark they have."""

import re
from collections.abc import Collection
from decimal import Decimal
from pathlib import Path

from gpucari.io._faults import ambiguity

NUMBER = re.compile(r"[-+]?(?:\d{1,99}(?:[.,]\d{0,99})?|[.,]\d{1,99})(?:[eE][-+]?\d{1,3})?", re.A)
# With the other mark, a space or an apostrophe between the thousands.
_GROUPED = {
    mark: re.compile(
        rf"[-+]?[1-9]\d{{0,2}}(?:[{other} '\xa0\u202f]\d{{3}}){{1,9}}(?:[{mark}]\d{{1,99}})?", re.A
    )
    for mark, other in (".,", ",.")
}
_THREE_DECIMALS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", re.A)
_PLAIN_DIGITS = {0x2212: "-", **{0xFF10 + digit: str(digit) for digit in range(10)}}  # full-width


def decimal_marks(path: Path, tokens: Collection[str], delimiter: str, hint: str | None) -> str:
    """Return the decimal mark or marks of a file. The other one, if any, groups thousands."""
    if hint:
        return "." if hint in ("point", ".") else ","
    numbers = [token for token in tokens if NUMBER.fullmatch(token)]
    unsure = [token for token in numbers if _THREE_DECIMALS.fullmatch(token)]
    sure = "".join(set(numbers).difference(unsure))
    if proven := "".join(mark for mark in ".," if mark in sure):
        return proven
    if not unsure or (delimiter != ";" and "," not in "".join(unsure)):
        return "."
    if len(unsure) == len(numbers) and all(token.endswith("000") for token in unsure):
        return unsure[0][-4]  # whole numbers, all written with three decimals
    question = f"does {unsure[0]} have decimals or thousands?"
    raise ambiguity(path, question, "decimal", "point", "comma")


def parse_number(token: str, marks: str) -> Decimal | None:
    """Return the exact value of a token, or None if it is no number."""
    token = token.translate(_PLAIN_DIGITS)
    if NUMBER.fullmatch(token) and all(mark in marks for mark in ".," if mark in token):
        return Decimal(token.replace(",", "."))
    if len(marks) == 1 and _GROUPED[marks].fullmatch(token):
        return Decimal(re.sub(rf"[^-\d{marks}]", "", token).replace(",", "."))
    return None
