"""Cheaper forms of two tools of the standard library, for the classes that every fit builds.

A small fit is nearly all overhead, and with the standard forms each would add about a tenth to it.
Other classes use the standard ones, unless threads work on several instances at once: Python
3.11's `cached_property` holds one lock for them all.
"""

from dataclasses import MISSING, fields
from typing import TYPE_CHECKING, Any, TypeVar

T = TypeVar("T", bound=type[Any])

if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:

    class cached_property:
        """As in Python 3.12, without the lock that 3.11 shares among all instances."""

        def __init__(self, compute):
            self.compute, self.__doc__ = compute, compute.__doc__

        def __get__(self, instance, owner=None):
            if instance is None:
                return self
            value = instance.__dict__[self.compute.__name__] = self.compute(instance)
            return value


def quick_init(cls: T) -> T:
    """Let a frozen dataclass write to its dict, which costs far less than a call for each field.

    As in `dataclasses`, the source of `__init__` is built from the names of the fields alone.
    """
    given = {field.name: field for field in fields(cls)}
    lines = [f"def __init__(self, {', '.join(given)}):", "own = self.__dict__"]
    for name, field in given.items():
        if field.default_factory is not MISSING:
            lines.append(f"if {name} is MISSING: {name} = given[{name!r}].default_factory()")
        lines.append(f"own[{name!r}] = {name}")
    if hasattr(cls, "__post_init__"):
        lines.append("self.__post_init__()")
    scope: dict[str, Any] = {"given": given, "MISSING": MISSING}
    exec("\n    ".join(lines), scope)
    required = len(given) - len(cls.__init__.__defaults__ or ())
    cls.__init__ = scope["__init__"]
    cls.__init__.__defaults__ = tuple(field.default for field in given.values())[required:]
    return cls
