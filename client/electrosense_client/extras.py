"""Optional dependencies, imported when first needed."""

from importlib import import_module
from typing import Any

from electrosense import InputError


def require(module: str, extra: str) -> Any:
    try:
        return import_module(module)
    except ImportError:
        raise InputError(
            "missing_extra", f'this needs the `{extra}` extra: pip install ".[{extra}]" in a clone'
        ) from None
