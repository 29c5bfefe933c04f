"""Amounts of memory: as users write them, and as the machine has them."""

import math
import numbers
import os
import re
from pathlib import Path
from typing import Any

_SIZE = re.compile(r"\s*(\d+\.?\d*|\.\d+)(e[+-]?\d+)?\s*(?:([kmgt])(i?))?(b|bytes?)?\s*", re.IGNORECASE)


def parse_size(memory: Any) -> int:
    """Bytes, from a number or from text such as "64MB" or "1.5 GiB"."""
    if isinstance(memory, str):
        match = _SIZE.fullmatch(memory)
        if match is None:
            raise ValueError(
                f'memory={memory!r} is not a size: give a positive number of bytes, or text such as "64MB"'
            )
        number, exponent, prefix, binary, _ = match.groups()
        unit = (1024 if binary else 1000) ** (1 + "kmgt".index(prefix.lower())) if prefix else 1
        size = float(number + (exponent or "")) * unit
    elif isinstance(memory, numbers.Real) and not isinstance(memory, bool):
        size = float(memory)
    else:
        raise TypeError(f'memory must be a number of bytes, or text such as "64MB", but it is {memory!r}')
    if not 0 < size < math.inf:
        raise ValueError(f"memory must be positive and finite, but it is {memory!r}")
    return round(size)


def format_size(size: int) -> str:
    """Three digits, rounded up, so that the text is always enough."""
    step = 10 ** max(len(str(size)) - 3, 0)
    size = -(-size // step) * step
    thousands = min((len(str(size)) - 1) // 3, 4)
    return f"{size / 1000**thousands:g}{['B', 'kB', 'MB', 'GB', 'TB'][thousands]}"


def available_memory(root: Path = Path("/")) -> int:
    """What this process could still take, within its own limits and those of its container."""
    limits = [_physical_memory(root)]
    ceiling = re.search(r"^Max address space\s+(\d+)", _read(root / "proc/self/limits"), re.MULTILINE)
    if ceiling and (mapped := re.search(r"^VmSize:\s*(\d+) kB", _read(root / "proc/self/status"), re.MULTILINE)):
        limits.append(int(ceiling[1]) - 1024 * int(mapped[1]))
    for line in _read(root / "proc/self/cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        base = root / "sys/fs/cgroup" / ("memory" if controllers else "")
        files = ("memory.limit_in_bytes", "memory.usage_in_bytes") if controllers else ("memory.max", "memory.current")
        inner = Path(group.lstrip("/"))
        for folder in (base / part for part in (inner, *inner.parents)):
            limit, used = (_read(folder / name).strip() for name in files)
            if limit.isdigit():
                # The kernel gives cached files back on demand.
                cached = re.search(r"^(?:total_)?inactive_file (\d+)", _read(folder / "memory.stat"), re.MULTILINE)
                limits.append(int(limit) - int(used or 0) + (int(cached[1]) if cached else 0))
    return max(min(limits), 0)


def _physical_memory(root: Path) -> int:
    available = re.search(r"MemAvailable:\s*(\d+) kB", _read(root / "proc/meminfo"))
    if available:
        return 1024 * int(available[1])
    if "SC_PHYS_PAGES" in getattr(os, "sysconf_names", ()):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2
    return 4 << 30  # Windows has neither; checkpointing too early costs only time.


def _read(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:  # Each system has only some of these files.
        return ""
