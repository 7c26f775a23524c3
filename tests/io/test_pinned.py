"""The readers give what they gave before, on generated files: results, warnings and errors.

These pins show that a reading has changed, and not that it is right. If a change is meant, read the
new outcomes that the failure shows, and then run ``python -m tests.io.test_pinned``.
"""

import contextlib
import tempfile

import pytest

from tests.io.generated import digest_of, outcome_of, written_case
from tests.support import DATA

PINS = DATA / "readings.txt"
LINES = 120
CASES_ON_A_LINE = 14


def outcomes_on(line):
    numbers = range(line * CASES_ON_A_LINE, (line + 1) * CASES_ON_A_LINE)
    return {number: outcome_of(written_case(number)) for number in numbers}


@pytest.mark.parametrize("part", range(4))
def test_generated_files_are_read_as_before(tmp_path, monkeypatch, part):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("GPUCARI_BACKEND", "numpy")
    pins = PINS.read_text("ascii").split()
    changed = {}
    for line in range(part, LINES, 4):
        changed |= {n: x for n, x in outcomes_on(line).items() if digest_of(x) != pins[n]}
    assert changed == {}


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        lines = [" ".join(map(digest_of, outcomes_on(line).values())) for line in range(LINES)]
    PINS.write_text("\n".join([*lines, ""]), "ascii")
