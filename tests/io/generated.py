"""Small files in the many forms that people save, and a record of what the readers make of each.

A case follows from its number alone, so the record of one release can be compared with another's.
"""

import contextlib
import hashlib
import io
import json
import random
import warnings
from pathlib import Path

import numpy as np
from scipy import sparse

from gpucari._cli import main
from gpucari.io import read_counts, read_labels, read_matched_labels

LABELS = [
    ["0", "1", "2"],
    ["1", "2", "3", "4"],
    ["1.0", "2.0"],
    ["B", "T cell", "NK"],
    ["01", "1", "2"],
    ["-1", "0", "x"],
    ["1.1", "1.10"],
    ["none", "some", "#a"],
]
VALUES = [
    ["0", "1", "2", "3", "7", "12"],
    [str(x) for x in range(400)],
    ["0", "1"],
    ["yes", "no"],
    ["0.5", "1.25", "-2.75", "3"],
    ["1.234", "2.000", "5"],
]
ID_NAMES = ["id", "", "", "sample", "gene_id", "Unnamed: 0", "X", "Region", "barcode"]
GAPS = ["", "NA", "nan", "?", "null"]
ABOVE = ["Table 1", "# made by a tool", "", "% remark", "@Version:1", "#tag", "# a b", "7"]
AMID = ["", "# note", "#7", "%x", "stray"]


class Writer(random.Random):
    def sometimes(self, share):
        return self.random() < share

    def ids(self, count):
        forms = ["s{}", "s{}", "{:03}", "cell {}", "V{}", "{}", "{}", "{}"]
        form = self.choice(forms)
        first = self.choice([0, 1, 1, 2001])
        ids = [form.format(first + i) for i in range(count)]
        if self.sometimes(0.3):
            self.shuffle(ids)
        if self.sometimes(0.05):
            ids[-1] = ids[0]
        return ids

    def names(self, count):
        form = self.choice(["run{}", "c{}", "c{}", "{}", "200{}", "X{}", "cluster_{}"])
        first = self.choice([0, 1])
        return [form.format(first + j) for j in range(count)]

    def table(self, n_rows, pools):
        """Return rows of cells from a pool for each column, perhaps with names and gaps."""
        rows = [[self.choice(pool) for pool in pools] for _ in range(n_rows)]
        header = self.names(len(pools))
        if self.sometimes(0.15):
            self.choice(rows)[self.randrange(len(pools))] = self.choice(GAPS)
        for _ in range(self.choice([0, 1, 1, 1, 2])):
            place = 0 if self.sometimes(0.85) else len(header)
            header.insert(place, self.choice(ID_NAMES))
            for row, name in zip(rows, self.ids(n_rows), strict=True):
                row.insert(place, name)
        if self.sometimes(0.05):
            header = header[1:]
        return [header, *rows] if header and self.sometimes(0.75) else rows

    def labels(self, n_rows):
        pools = [self.choice(LABELS[:4] * 3 + LABELS)] * self.choice([1, 1, 2, 3, 9])
        if self.sometimes(0.1):
            pools.append(self.choice(LABELS + VALUES))
        rows = self.table(n_rows, pools)
        if self.sometimes(0.1):
            return [list(column) for column in zip(*rows, strict=False)]
        if self.sometimes(0.03):
            return [[f"m{i}-{j}" for j in range(self.randint(1, 4))] for i in range(3)]
        return rows

    def counts(self):
        rows = self.table(self.choice([2, 3, 5, 8, 40]), [self.choice(VALUES)] * self.randint(1, 8))
        is_whole = all(x.isdigit() for row in rows[1:] for x in row[1:])
        if len(rows) > 1 and is_whole and self.sometimes(0.3):
            totals = [str(sum(map(int, x))) for x in zip(*(x[1:] for x in rows[1:]), strict=True)]
            rows.append([self.choice(["Total", "All", "sum", "Both"]), *totals])
        elif self.sometimes(0.05):
            rows[-1][0] = "All"
        return rows

    def triplets(self):
        n_rows, n_columns, first = self.randint(2, 9), self.randint(2, 9), self.choice([0, 1, 50])
        row, column = (self.choice(["{}", "{}", "{}", "n{}", "0{}"]) for _ in range(2))
        rows = [
            [row.format(i + first), column.format(j + first), str(self.randint(0, 9)), "99"]
            for i in range(n_rows)
            for j in range(n_columns)
            if i + j == 0 or self.sometimes(0.6)
        ]
        if self.sometimes(0.3):
            self.shuffle(rows)
        if self.sometimes(0.1):
            rows += [rows[0], ["0" + rows[0][0], *rows[0][1:]]]
        headers = [["row", "col", "count", "t"], ["source", "target", "w", "t"], list("abcd")]
        if self.sometimes(0.5):
            rows.insert(0, self.choice(headers))
        order = self.choice([[0, 1, 2]] * 6 + [[0, 1], [0, 1, 2, 3], [2, 0, 1]])
        rows = [[cells[j] for j in order] for cells in rows]
        if self.sometimes(0.25):
            rows.insert(0, [str(n_rows), str(n_columns), str(len(rows))][: self.choice([2, 3])])
        return rows

    def save(self, name, rows):
        """Write rows in some dialect, perhaps with other lines around them."""
        rows = list(rows)
        for _ in range(self.choice([0, 0, 0, 0, 1, 2])):
            rows.insert(0, [self.choice(ABOVE)] + [""] * self.choice([0, len(rows[-1]) - 1]))
        if self.sometimes(0.1):
            rows.insert(self.randint(1, len(rows)), [self.choice(AMID)])
        if self.sometimes(0.04):
            return self.save_sheet(Path(f"{name}.xlsx"), rows)
        delimiter = self.choice([",", ",", ",", ";", "\t", " ", "|"])
        has_commas = delimiter != "," and self.sometimes(0.3)
        quotes = self.choice(["none", "none", "none", "words", "all"])

        def written(cell):
            cell = cell.replace(".", ",") if has_commas else cell
            is_word = not cell[-1:].isdigit() or cell[0].isalpha()
            is_quoted = quotes == "all" or (quotes == "words" and is_word)
            return f'"{cell}"' if is_quoted and cell[:1] not in "#%@" else cell

        lines = [delimiter.join(map(written, row)) for row in rows]
        if self.sometimes(0.05):
            lines[0] = self.choice(["#", "# "]) + lines[0]
        path = Path(name + self.choice([".csv", ".csv", ".txt", ".tsv"]))
        text = self.choice(["\n", "\r\n"]).join([*lines, ""])
        path.write_bytes(text.encode(self.choice(["utf-8"] * 8 + ["utf-8-sig", "utf-16"])))
        return path

    def save_sheet(self, path, rows):
        import openpyxl

        book = openpyxl.Workbook()
        for row in rows:
            book.active.append([int(x) if x.isdigit() and x[0] != "0" else x or None for x in row])
        book.save(path)
        return path

    def options(self, **own):
        choices = {
            "header": [True, False],
            "ids": [True, False, 2, "id"],
            "decimal": ["comma", "point"],
            "missing": [["?"], ["NA", "0"]],
            "select": ["c*", "run1"],
            **own,
        }
        return {name: self.choice(x) for name, x in choices.items() if self.sometimes(0.1)}


def written_case(number):
    """Write the files of a case to the present folder, and return the call that reads them."""
    writer = Writer(number)
    kind = number % 6
    if kind < 2:
        path = writer.save("x", writer.triplets() if kind else writer.counts())
        options = writer.options(triplets=[True, False], exclude=["c1", "1", "t"])
        return lambda: read_counts(path, **options)
    if kind == 2:
        path = writer.save("x", writer.counts())
        return lambda: read_counts(path)
    n_rows = writer.choice([2, 3, 4, 6, 12, 20, 60])
    paths = [writer.save(name, writer.labels(n_rows)) for name in "ab"[: kind - 2]]
    options = writer.options(layout=["columns", "lines", "members"], drop_missing=[True] * 2)
    if kind == 3:
        return lambda: read_labels(*paths, **options)
    if kind == 4:
        return lambda: read_matched_labels(paths, **options)
    flags = [[], [], ["--drop-missing"], ["--ignore=1"], ["--reference", "c1"], ["--weights=c1"]]
    return lambda: printed(["score", *map(str, paths), *writer.choice(flags), "--metrics=ri"])


def printed(arguments):
    screen = io.StringIO()
    with contextlib.redirect_stdout(screen), contextlib.redirect_stderr(screen):
        main(arguments)
    return screen.getvalue()


def as_json(value):
    if sparse.issparse(value):
        return [value.shape, *map(as_json, (*value.coords, value.data))]
    if isinstance(value, np.ndarray):
        return [value.dtype.kind, value.tolist()]
    return vars(value)


def outcome_of(call):
    """Return the result or the error of a call, and its warnings, as text."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            result = call()
        except ValueError as error:
            result = f"ValueError: {error}"
    return json.dumps([result, [str(x.message) for x in caught]], default=as_json)


def digest_of(outcome):
    return hashlib.sha256(outcome.encode()).hexdigest()[:6]
