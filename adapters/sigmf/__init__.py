"""SigMF recordings, in and out."""

from typing import Any

from ductwatch.adapters.errors import UsageError


def sigmf_package() -> Any:
    """The optional `sigmf` package, or a UsageError that says how to get it."""
    try:
        import sigmf
    except ImportError:
        raise UsageError("SigMF files need an extra: pip install 'ductwatch[sigmf]'") from None
    return sigmf
