"""Refusing work that cannot fit, before any of it is allocated."""

import sys
from pathlib import Path

import psutil

from minorant.core.errors import TooLarge

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def available() -> float:
    """Bytes that this process may use: the machine's, a container's or a `ulimit`."""
    limits = [psutil.virtual_memory().total]
    if sys.platform == "linux":
        soft, _ = psutil.Process().rlimit(psutil.RLIMIT_AS)
        limits += [soft] if soft > 0 else []
        for path in map(Path, _CONTAINER_LIMITS):
            if path.is_file() and (text := path.read_text().strip()).isdigit():
                limits.append(int(text))
    return 0.85 * min(limits)


def in_units(size: float) -> str:
    if size < 1e9:
        return f"{max(1, round(size / 1e6))} MB"
    return f"{size / 1e9:.3g} GB" if size < 1e100 else "more than 1e91 GB"


def require(size: float, what: str, remedy: str) -> None:
    """Raise `TooLarge` unless `size` bytes fit."""
    if size > (limit := available()):
        need = in_units(min(size, 1e100))
        raise TooLarge(
            f"{what} needs about {need} of memory, and {in_units(limit)} is usable", remedy
        )
