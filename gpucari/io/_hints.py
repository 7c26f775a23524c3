"""What a user can say about a text or Excel file."""

import codecs
import dataclasses
from collections.abc import Collection

DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|", "space": " ", "none": ""}


@dataclasses.dataclass(frozen=True)
class Hints:
    """Each is detected from the file if it is None."""

    header: bool | None = None
    ids: bool | None = None
    layout: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | None = None
    missing: Collection[str] | None = None

    def __post_init__(self) -> None:
        for name, allowed in (
            ("header", (True, False)),
            ("ids", (True, False)),
            ("layout", ("columns", "lines")),
            ("delimiter", (*DELIMITERS, *DELIMITERS.values())),
            ("decimal", ("point", "comma", ".", ",")),
        ):
            if (value := getattr(self, name)) is not None and value not in allowed:
                raise ValueError(f"{name} must be one of {allowed}, not {value!r}")
        if isinstance(self.missing, str):
            raise TypeError(f"missing must be a list of spellings, such as [{self.missing!r}]")
        if self.encoding is not None:
            try:
                "".encode(codecs.lookup(self.encoding).name)
            except LookupError:
                raise ValueError(f"unknown encoding {self.encoding!r}") from None
