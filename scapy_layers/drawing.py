"""Lists, random values and `fuzz()` for what Scapy would pass over: derived rates, absent fields and empty lists."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

from scapy.base_classes import Gen
from scapy.packet import Packet, fuzz
from scapy.volatile import RandNum, VolatileValue

from scapy_layers.fields import OffWireField
from scapy_layers.rates import Rounding


class _Drawn(VolatileValue[Any]):
    def __init__(self, source: Any, convert: Callable[[Any], Any]) -> None:
        self.source, self.convert = source, convert

    def _fix(self) -> Any:
        drawn = self.source._fix()
        return self.convert(drawn)

    def __repr__(self) -> str:
        return repr(self.source)

    def command(self, json: bool = False) -> Any:
        return self.source.command(json)


def is_varied(value: object) -> bool:
    """Whether it stands for several values, as a list or a RandChoice does in any field of Scapy's."""
    return isinstance(value, list | range | VolatileValue | Gen)


def varied(value: Any, convert: Callable[[Any], Any]) -> Any:
    """A list is converted at once, so that a bad value shows now; a random one each time that it is drawn."""
    if isinstance(value, VolatileValue):
        return _Drawn(value, convert)
    if not (values := [varied(each, convert) if isinstance(each, VolatileValue) else convert(each) for each in value]):
        raise ValueError("the list is empty")
    return values


class _FuzzMark(OffWireField):
    """0, until `fuzz()` makes it 1. `fuzz()` passes over lists that are empty, and fields that are absent."""

    def __init__(self) -> None:
        super().__init__("fuzzed")
        self.default = 0

    def randval(self) -> Any:
        return RandNum(1, 1)

    def i2repr(self, pkt: Any, x: Any) -> str:
        return repr(True if x else None)


class Filled(Packet):
    """A layer that has `FUZZED` among its fields: after `fuzz()`, each packet drawn gets `drawn()` where it has nothing."""

    FUZZED: ClassVar[Any] = _FuzzMark()

    def drawn(self) -> dict[str, Any]:
        return {}

    def post_dissect(self, s: bytes) -> bytes:
        self.fields.pop("fuzzed", None)
        return s

    def clone_with(self, payload: Any = None, **fields: Any) -> Any:
        clone: Filled = super().clone_with(payload, **fields)
        if clone.fields.get("fuzzed"):
            clone.fields = clone.fields | {"fuzzed": 0}
            for name, value in clone.drawn().items():
                if clone.getfieldval(name) in (None, []):
                    clone.setfieldval(name, value)
            clone.explicit = 1
        return clone


def some(layer: type[Packet], most: int = 3) -> list[Packet]:
    """Random entries for a list."""
    return [next(iter(fuzz(layer()))) for _ in range(int(RandNum(1, most)))]


class Derived(Filled):
    """A layer with fields that stand for others, as a rate does for its octets.

    A list or a random value waits in `fields`, where Scapy looks for it, and is written into each packet that is drawn.
    """

    def is_derived(self, name: str) -> bool:
        raise NotImplementedError

    def derived(self, name: str) -> Any:
        raise NotImplementedError

    def set_derived(self, name: str, value: Any, rounding: Rounding | None) -> None:
        """None takes the value away."""
        raise NotImplementedError

    def set_rates(self, rounding: Rounding | None = None, **rates: object) -> None:
        """Assign rates. One that has no code is a ValueError, unless `rounding` is 'down', 'up' or 'nearest'."""
        for name, value in rates.items():
            if is_varied(value):
                self.fields[name] = varied(value, partial(self._rounded, name, rounding))
                self.explicit, self.raw_packet_cache = 0, None
            else:
                self.set_derived(name, value, rounding)
                self.fields.pop(name, None)

    def _rounded(self, name: str, rounding: Rounding | None, value: object) -> Any:
        trial = type(self)()
        trial.set_derived(name, value, rounding)
        return value if (held := trial.derived(name)) is None else held

    def getfieldval(self, attr: str) -> Any:
        if attr not in self.fields and self.is_derived(attr):
            return self.derived(attr)
        return super().getfieldval(attr)

    def getfield_and_val(self, attr: str) -> Any:
        if self.is_derived(attr):
            return self.fieldtype[attr], self.getfieldval(attr)
        return super().getfield_and_val(attr)

    def setfieldval(self, attr: str, val: Any) -> None:
        if self.is_derived(attr):
            self.set_rates(None, **{attr: val})
        else:
            super().setfieldval(attr, val)

    def delfieldval(self, attr: str) -> None:
        if self.is_derived(attr):
            self.set_rates(None, **{attr: None})
        else:
            super().delfieldval(attr)

    def clone_with(self, payload: Any = None, **fields: Any) -> Any:
        waiting = {name: fields.pop(name) for name in list(fields) if self.is_derived(name)}
        if waiting:  # the clones share their inner layers, and each is about to write to them
            fields = {name: value.copy() if isinstance(value, Packet) else value for name, value in fields.items()}
        clone: Derived = super().clone_with(payload, **fields)
        clone.set_rates(None, **waiting)
        clone.explicit = 1
        return clone
