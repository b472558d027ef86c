"""The data and the clock that every benchmark uses."""

import statistics
import time
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np

import rankaft

Key = TypeVar("Key")


def draw(n: int, p: int, **options: Any) -> rankaft.simulate.Sample:
    """The paper's design, with β alternating between 1 and -1."""
    return rankaft.simulate.draw(n, (-1.0) ** np.arange(p), **{"rng": 0, **options})


def seconds(task: Callable[[], object], least: float = 0.05) -> float:
    """The mean time of a call, over at least `least` seconds."""
    start, calls = time.perf_counter(), 0
    while calls == 0 or time.perf_counter() - start < least:
        task()
        calls += 1
    return (time.perf_counter() - start) / calls


def race(tasks: Mapping[Key, Callable[[], object]], rounds: int = 7) -> dict[Key, float]:
    """Median times. The tasks take turns, so that a busy spell slows them all alike."""
    laps = [[seconds(task) for task in tasks.values()] for _ in range(rounds)]
    return dict(zip(tasks, map(statistics.median, zip(*laps, strict=True)), strict=True))


def duration(value: float) -> str:
    if value < 1e-3:
        return f"{value * 1e6:.3g} µs"
    return f"{value * 1e3:.3g} ms" if value < 0.9995 else f"{value:.3g} s"
