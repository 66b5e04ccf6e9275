"""Measuring the time and the peak memory of calls, and printing Markdown tables."""

import ctypes
import platform
import re
import statistics
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from geoseg import _ext

# These are calls to compare, by the names that a table gives them.
Calls: TypeAlias = Mapping[str, Callable[[], Any]]

# Writing this to /proc/self/clear_refs resets the peak resident set size to the present size.
_RESET_PEAK = "5"


class Measurement(NamedTuple):
    """What a call returned, its median time, and the memory that it added at its peak."""

    answer: Any
    seconds: float
    peak_bytes: float


def _status_bytes(field: str) -> float:
    """Read one of this process's memory sizes, which Linux gives in KiB."""
    found = re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())
    assert found
    return 1024 * float(found[1])


def with_peak_memory(call: Callable[[], Any]) -> tuple[Any, float]:
    """Return a call's answer, and the bytes of resident memory that it added at its peak.

    The memory is NaN except on Linux with glibc.
    """
    if sys.platform != "linux" or platform.libc_ver()[0] != "glibc":
        return call(), float("nan")
    # Return the heap's free pages to the system. Otherwise they would stay resident, and the call
    # could use them without being counted.
    ctypes.CDLL(None).malloc_trim(0)
    Path("/proc/self/clear_refs").write_text(_RESET_PEAK)
    before = _status_bytes("VmRSS")
    answer = call()
    return answer, _status_bytes("VmHWM") - before


def measure(calls: Calls, repeats: int = 5) -> dict[str, Measurement]:
    """Make each call once for its answer and its memory, and `repeats` more times for its time.

    The calls take turns, so that a change in the machine's load affects them all alike.
    """
    first_runs = {name: with_peak_memory(call) for name, call in calls.items()}
    times: dict[str, list[float]] = {name: [] for name in calls}
    for _ in range(repeats):
        for name, call in calls.items():
            start = time.perf_counter()
            call()
            times[name].append(time.perf_counter() - start)
    return {
        name: Measurement(answer, statistics.median(times[name]), peak_bytes)
        for name, (answer, peak_bytes) in first_runs.items()
    }


def print_heading(title: str, *columns: str) -> None:
    """Start a table."""
    print(f"\n### {title}\n")
    print_row(*columns)
    print_row(*["---"] * len(columns))


def print_row(*cells: object) -> None:
    """Print a row of a table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_machine() -> None:
    """Name the processor, and the vector instructions that geoseg is using."""
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    print(f"{found[1] if found else platform.machine()}, {_ext.INSTRUCTION_SET}")
