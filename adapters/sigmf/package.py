"""The `sigmf` package, which is an extra."""

from typing import Any

from ductwatch.adapters.errors import UsageError


def sigmf_package() -> Any:
    try:
        import sigmf
    except ImportError:
        raise UsageError("SigMF files need an extra: pip install 'ductwatch[sigmf]'") from None
    return sigmf
