"""What the IEs of PFCP and the AVPs of Diameter have in common: each may repeat, and may hold further ones."""

from typing import Self


class Grouped(dict[int, list[bytes]]):
    """The values in a message or a group, by type. A subclass reads them from the octets."""

    def __init__(self, data: bytes, at: int = 0) -> None:
        raise NotImplementedError

    def first(self, kind: int) -> bytes:
        return self[kind][0] if kind in self else b""

    def number(self, kind: int) -> int | None:
        return int.from_bytes(self[kind][0]) if kind in self else None

    def group(self, kind: int) -> Self:
        return type(self)(self.first(kind))

    def groups(self, *kinds: int) -> list[Self]:
        return [type(self)(value) for kind in kinds for value in self.get(kind, ())]
