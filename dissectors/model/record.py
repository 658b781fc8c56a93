"""The form of the classes that hold inner state."""

from dataclasses import dataclass, field
from typing import TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(eq_default=False, field_specifiers=(field,))
def record(cls: type[T]) -> type[T]:
    """A dataclass with slots that is compared by identity. It has no repr, as these refer to each other."""
    return dataclass(cls, slots=True, eq=False, repr=False)
