"""A whole fit with standard errors, against whichever peers are installed."""

import importlib.metadata
import os
import platform
import re
import statistics
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

import rankaft
from benchmarks.r_session import Clock, r_session, r_version
from benchmarks.timing import draw, duration, seconds
from validation.report import new_figure, table

SIZES = [(200, 2), (2000, 5), (10**4, 5), (10**5, 10), (10**6, 10)]
# Each peer's package, and the most rows that it fits in reasonable time.
PEERS = {
    "survreg": ("survival", 10**6),
    "lifelines": ("lifelines", 10**5),
    "aftsrr": ("aftgee", 2000),
    "RAFT": ("RAFT", 200),
}


def whole_fits() -> dict[str, Any]:
    versions = {peer: _version(package) for peer, (package, _) in PEERS.items()}
    installed = [peer for peer in PEERS if versions[peer]]
    times = [_race(n, p, [peer for peer in installed if n <= PEERS[peer][1]]) for n, p in SIZES]
    rows = [
        [f"{n:,} × {p}", duration(row["rankaft"]), duration(row["one thread"])]
        + [
            f"{duration(row[peer])} ({_ratio(row[peer] / row['rankaft'])})" if peer in row else ""
            for peer in installed
        ]
        for (n, p), row in zip(SIZES, times, strict=True)
    ]
    text = table(["rows × covariates", "rankaft", "with `n_jobs=1`", *installed], rows)
    software = [f"{PEERS[peer][0]} {versions[peer]}" for peer in installed]
    text += f"\n\n{_machine()}; {', '.join([f'NumPy {np.__version__}', *software])}."
    if absent := [peer for peer in PEERS if peer not in installed]:
        text += f" Not installed, so not timed: {', '.join(absent)}."
    return {"peers": text, "speed": _figure(times, installed)}


def _ratio(value: float) -> str:
    return f"{value:.1f}×" if value < 20 else f"{float(f'{value:.2g}'):,.0f}×"


def _race(n: int, p: int, peers: list[str]) -> dict[str, float]:
    sample = draw(n, p)
    clocks: dict[str, Clock] = {
        "rankaft": lambda: seconds(lambda: rankaft.RankAFT(*sample).fit()),
        "one thread": lambda: seconds(lambda: rankaft.RankAFT(*sample).fit(n_jobs=1)),
    }
    with ExitStack() as stack:
        for peer in peers:
            if peer == "lifelines":
                clocks[peer] = _lifelines(sample)
            else:
                clocks[peer] = stack.enter_context(r_session(peer, sample))
        laps: dict[str, list[float]] = {name: [] for name in clocks}
        for lap in range(10):
            for name, clock in clocks.items():
                if lap < 2 or sum(laps[name]) < 4:
                    laps[name].append(clock())
    # The first lap is a warm-up, so a peer that takes seconds is timed once.
    return {name: statistics.median(times[1:]) for name, times in laps.items()}


def _lifelines(sample: rankaft.simulate.Sample) -> Clock:
    import lifelines
    import pandas

    frame = pandas.DataFrame(sample.X).add_prefix("x").assign(time=sample.time, event=sample.event)
    return lambda: seconds(lambda: lifelines.WeibullAFTFitter().fit(frame, "time", "event"))


def _version(package: str) -> str | None:
    if package == "lifelines":
        try:
            return importlib.metadata.version(package)
        except importlib.metadata.PackageNotFoundError:
            return None
    return r_version(package)


def _machine() -> str:
    info = Path("/proc/cpuinfo")
    model = info.exists() and re.search(r"model name\s*: (.*)", info.read_text())
    name = model[1] if model else platform.machine()
    return f"{os.cpu_count()} cores of {name}; Python {platform.python_version()}"


def _figure(times: list[dict[str, float]], peers: list[str]) -> Any:
    figure = new_figure(6.4, 3.8)
    ax = figure.subplots()
    for name in ["rankaft", *peers]:
        points = [(n, row[name]) for (n, _), row in zip(SIZES, times, strict=True) if name in row]
        (line,) = ax.loglog(*zip(*points, strict=True), "o-", lw=3 if name == "rankaft" else 1.5)
        offset = {"xytext": (0, 7), "textcoords": "offset points", "ha": "center"}
        ax.annotate(name, points[-1], color=line.get_color(), **offset)
    ax.set(xlabel="Rows (with 2 to 10 covariates)", ylabel="Seconds for a fit with standard errors")
    ax.margins(0.08)
    ax.grid(color="0.9")
    ax.spines[["top", "right"]].set_visible(False)
    return figure


STUDIES = {"peers": whole_fits}
