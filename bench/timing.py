"""Timing in turns, peak memory, and Markdown tables."""

import ctypes
import platform
import re
import statistics
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from geoseg import _ext


class Lap(NamedTuple):
    """One runner's result."""

    answer: Any
    seconds: float
    peak: float  # bytes above what was in use before; NaN off Linux


def _status(field: str) -> float:
    found = re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())
    assert found
    return 1024 * float(found[1])


def with_peak(call: Callable[[], Any]) -> tuple[Any, float]:
    """Return a call's answer, and the resident memory that it added at its peak."""
    if sys.platform != "linux" or platform.libc_ver()[0] != "glibc":
        return call(), float("nan")
    ctypes.CDLL(None).malloc_trim(0)  # or the call could reuse pages unseen
    Path("/proc/self/clear_refs").write_text("5")
    before = _status("VmRSS")
    return call(), _status("VmHWM") - before


def race(runners: Mapping[str, Callable[[], Any]], turns: int = 5) -> dict[str, Lap]:
    """Run each once for its answer and memory, then in turns for its median time."""
    first = {name: with_peak(call) for name, call in runners.items()}
    times: dict[str, list[float]] = {name: [] for name in runners}
    for _ in range(turns):
        for name, call in runners.items():
            start = time.perf_counter()
            call()
            times[name].append(time.perf_counter() - start)
    return {n: Lap(first[n][0], statistics.median(times[n]), first[n][1]) for n in runners}


def heading(title: str, *columns: str) -> None:
    """Start a table."""
    print(f"\n### {title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells: object) -> None:
    """Print a row of a table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def machine() -> str:
    """Name the processor and the vectors in use."""
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return f"{found[1] if found else platform.machine()}, {_ext.INSTRUCTION_SET}"
