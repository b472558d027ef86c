"""The veteran trial as the text of a file, to be spoilt in one way at a time."""

import rankaft

DATA = rankaft.datasets.load("veteran")
HEADER = ["time", "status", "score", "cell"]
ROWS = [
    [str(time), str(status), f"{karno / 8:.3f}".rstrip("0").rstrip("."), cell.replace("ad", "äd")]
    for time, status, karno, cell in zip(
        *map(DATA.get, ["time", "status", "karno", "celltype"]), strict=True
    )
]
OUTCOME = ["--time", "time", "--event", "status"]


def text(rows=ROWS, header=HEADER, delimiter=","):
    return "".join(delimiter.join(row) + "\n" for row in [header, *rows])


def with_cell(row, column, value):
    rows = [list(cells) for cells in ROWS]
    rows[row][column] = value
    return text(rows)


def with_events(false, true):
    return text([[time, true if status == "1" else false, *rest] for time, status, *rest in ROWS])


def as_file(columns):
    rows = zip(*columns.values(), strict=True)
    return text([[str(value).replace("nan", "") for value in row] for row in rows], list(columns))
