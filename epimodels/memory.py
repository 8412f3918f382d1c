"""How much memory this process may use."""

import contextlib
import os
from pathlib import Path

_ASSUMED_BYTES = 32 * 2**30
# Where Linux keeps a container's allowance, under control groups version 2 and version 1.
_CONTROL_GROUPS = Path("/sys/fs/cgroup")
_ALLOWANCES = (("", "memory.max"), ("memory", "memory.limit_in_bytes"))
_OWN_PROCESS = Path("/proc/self")


def available_memory() -> int:
    """The least of the machine's memory, a container's allowance and what `ulimit -v` leaves."""
    return min(_physical_memory(), *_container_allowances(), *_address_space_left(), 2**62)


def _physical_memory() -> int:
    try:
        return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        return _ASSUMED_BYTES


def _text(path: Path) -> str:
    with contextlib.suppress(OSError):
        return path.read_text()
    return ""


def _container_allowances() -> list[int]:
    """A batch job's limit is set on its own group, or on one above it."""
    groups = {Path()}
    for line in _text(_OWN_PROCESS / "cgroup").splitlines():
        _, controllers, group = line.split(":", 2)
        if controllers in ("", "memory"):
            groups |= {Path(group.lstrip("/")), *Path(group.lstrip("/")).parents}
    found = (
        _text(_CONTROL_GROUPS / folder / group / name).strip()
        for folder, name in _ALLOWANCES
        for group in groups
    )
    return [int(text) for text in found if text.isdigit()]


def _address_space_left() -> list[int]:
    try:
        import resource
    except ImportError:
        return []
    allowed = resource.getrlimit(resource.RLIMIT_AS)[0]
    if allowed == resource.RLIM_INFINITY:
        return []
    pages = _text(_OWN_PROCESS / "statm").split()[:1] or ["0"]
    return [max(allowed - int(pages[0]) * resource.getpagesize(), 0)]
