"""The error for an optional dependency that is not installed."""

from __future__ import annotations


def missing(package: str, extra: str, purpose: str) -> ImportError:
    """An `ImportError` that carries the install command."""
    return ImportError(
        f"{purpose} needs {package}. Install it with: pip install {package} "
        f"(it is the extra wedgeflow[{extra}])."
    )
