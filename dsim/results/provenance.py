"""What produced a run: versions, machine and time."""

from __future__ import annotations

import hashlib
import platform
from datetime import UTC, datetime
from functools import cache
from importlib import metadata
from pathlib import Path

from dsim.version import __version__


def now() -> str:
    """The time in UTC."""
    return datetime.now(UTC).isoformat(timespec="milliseconds")


@cache
def versions() -> dict[str, str]:
    """The versions that decide a run's bytes. `source` is a digest of dsim's own code."""
    digest, package = hashlib.sha256(), Path(__file__).parent.parent
    for path in sorted(package.rglob("*.py")):
        digest.update(path.read_bytes())
    found = {
        "dsim": __version__,
        "source": digest.hexdigest()[:12],
        "python": platform.python_version(),
    }
    return found | {name: metadata.version(name) for name in ("numpy", "scipy", "numba")}


def machine() -> str:
    """The operating system and the processor's architecture."""
    return f"{platform.system()} {platform.machine()}"
