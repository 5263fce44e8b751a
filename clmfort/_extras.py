"""Optional dependencies, imported on first use."""

from importlib import import_module
from types import ModuleType


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


def require(module: str, extra: str) -> ModuleType:
    """Import `module`, or say in one line which extra of clmfort brings it."""
    try:
        return import_module(module)
    except ModuleNotFoundError as error:
        raise MissingExtraError(
            f"this needs {error.name or module}: install clmfort[{extra}]"
            f" (in the checkout, pip install '.[{extra}]')"
        ) from None
