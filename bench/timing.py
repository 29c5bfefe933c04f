"""Timing and tables for every benchmark."""

import os
import platform
import time
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

import numpy as np


def pin_to_one_core():
    """Threads and processes started later inherit the core. Only Linux offers this; `hardware` shows the outcome."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def processor():
    """Its name, and its widest vectors."""
    info = Path("/proc/cpuinfo")
    text = info.read_text() if info.exists() else ""
    names = [line.split(":")[1].strip() for line in text.splitlines() if line.startswith("model name")]
    vectors = [label for flag, label in (("avx512f", "AVX-512"), ("avx2", "AVX2")) if flag in text]
    return ", ".join([names[0] if names else platform.machine(), *vectors[:1]])


def hardware(*packages):
    """One line with the processor, the cores in use, and the versions of those `packages` that are installed."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return ", ".join(
        [
            processor(),
            f"{cores} of {os.cpu_count()} cores",
            platform.system(),
            f"Python {platform.python_version()}",
            *[f"{name} {found.version}" for name in packages for found in [*metadata.distributions(name=name)][:1]],
        ]
    )


def timed(function, *args, **kwargs):
    """The seconds that a call takes, and its result."""
    start = time.perf_counter()
    result = function(*args, **kwargs)
    return time.perf_counter() - start, result


def interleaved(calls, repeats=7, summary=min):
    """Seconds for each of the named calls. They take turns, so that a slow spell of the machine falls on all alike."""
    rounds = [[timed(call)[0] for call in calls.values()] for _ in range(repeats)]
    return dict(zip(calls, map(summary, zip(*rounds, strict=True)), strict=True))


def require_agreement(what, answers, tolerance):
    """Stop unless every named answer equals the first, to a relative error in norm: a wrong answer has no time."""
    (first, reference), *others = answers.items()
    for name, answer in others:
        error = np.linalg.norm(np.subtract(answer, reference)) / np.linalg.norm(reference)
        if not error <= tolerance:
            raise SystemExit(f"{what}: {name} and {first} differ by {error:.1e}, and the limit is {tolerance:.0e}")


def duration(seconds):
    scale, unit = (1, "s") if seconds >= 1 else (1e3, "ms") if seconds >= 1e-3 else (1e6, "µs")
    return f"{seconds * scale:.3g} {unit}"


def table(header, rows):
    """A Markdown table, aligned so that it reads in a terminal too."""
    cells = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join("| " + " | ".join(map(str.ljust, row, widths)) + " |" for row in cells)


class Target(NamedTuple):
    """A measured figure that should reach `limit` or, with `at_most`, stay within it."""

    work: str
    measure: str
    value: float
    limit: float
    at_most: bool = False

    @property
    def met(self):
        return self.value <= self.limit if self.at_most else self.value >= self.limit


def target_table(targets):
    rows = [
        (t.work, t.measure, f"{t.value:.3g}", f"{'≤' if t.at_most else '≥'} {t.limit:g}", "met" if t.met else "MISSED")
        for t in targets
    ]
    return table(("Work", "Measure", "Measured", "Target", "Verdict"), rows)
