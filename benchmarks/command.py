"""The command on a large CSV file, beside `pandas.read_csv` and a formula."""

import re
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.timing import draw, duration
from validation.report import table

_COMMAND = """
from rankaft.cli import main
assert main(["fit", sys.argv[1], "--time", "time", "--event", "event", "--drop-missing"]) == 0
"""
_PANDAS = """
import pandas, rankaft
data = pandas.read_csv(sys.argv[1])
print(rankaft.RankAFT.from_formula("Surv(time, event) ~ .", data, missing="drop").fit())
"""
# A child's ru_maxrss starts at its parent's, so it reads its own peak where Linux keeps it.
_PEAK = """
if os.path.exists("/proc/self/status"):
    print(open("/proc/self/status").read())
"""


def write(path: Path, n: int, digits: int, gaps: bool) -> None:
    """A time, an event, eight numbers and a factor. With `gaps`, 1 in 1,000 numbers is missing."""
    sample, rng = draw(n, 8), np.random.default_rng(0)
    sites = rng.choice(["north", "south", "west"], n).tolist()
    X = np.where(gaps & (rng.random(sample.X.shape) < 1e-3), np.nan, sample.X)
    line = f"%.{digits}g,%d," + f"%.{digits}g," * 8 + "%s\n"
    rows = zip(sample.time.tolist(), sample.event.tolist(), *X.T.tolist(), sites, strict=True)
    with path.open("w") as file:
        print("time,event", *(f"x{j}" for j in range(8)), "site", sep=",", file=file)
        file.writelines((line % row).replace("nan", "") for row in rows)


def measure(script: str, path: Path) -> tuple[float, float]:
    """The seconds and peak megabytes of a new Python that runs the script."""
    command = [sys.executable, "-c", f"import os, sys{script}{_PEAK}", path]
    start = time.perf_counter()
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    peak = re.search(r"VmHWM:\s*(\d+) kB", output)
    return time.perf_counter() - start, int(peak[1]) * 1024 / 1e6 if peak else np.nan


def large_file(n: int = 10**6, rounds: int = 3) -> dict[str, str]:
    files = {"6 digits": (6, False), "17 digits": (17, False), "6 digits, with gaps": (6, True)}
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.csv")
        for name, (digits, gaps) in files.items():
            write(path, n, digits, gaps)
            laps = [(*measure(_COMMAND, path), *measure(_PANDAS, path)) for _ in range(rounds)]
            ours, memory, theirs, their_memory = map(statistics.median, zip(*laps, strict=True))
            times = duration(ours), duration(theirs), f"{ours / theirs:.2f}"
            rows.append([name, *times, f"{memory:.0f} MB", f"{their_memory:.0f} MB"])
    header = [
        f"{n:,} × 11",
        "command",
        "pandas route",
        "ratio",
        "command's memory",
        "pandas route's",
    ]
    return {"command": table(header, rows)}


STUDIES = {"command": large_file}
