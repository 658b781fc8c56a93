"""Layers inside the fields of others, ours or Scapy's: finding them, and noticing when they are edited."""

import re
from collections.abc import Callable
from types import ModuleType
from typing import Any, Final

from scapy.fields import PacketListField
from scapy.packet import Packet

from scapy_layers.drawing import Derived, is_varied
from scapy_layers.rates import Rounding

_DIRECTIVE: Final = re.compile(r"%[%()]|%(?:([^%,{}]*),)?(?:(\w+)(?::(\d+))?\.)?(\w+)%")
_ESCAPES: Final = str.maketrans({"%": "%%", "{": "%(", "}": "%)"})


def sprintf_within(self: Packet, fmt: str, relax: int = 1) -> str:
    """`sprintf` that also finds the layers inside fields, as `packet[Layer]` does."""
    chain = {type(layer).__name__ for layer in self.iterpayloads()}

    def filled(directive: re.Match[str]) -> str:
        form, name, number, field = directive.groups()
        layer = self.getlayer(name, int(number or 1)) if name and name not in chain else None
        if layer is None:
            return directive[0]
        return Packet.sprintf(layer, f"%{form or 's'},{field}%", relax).translate(_ESCAPES)

    return Packet.sprintf(self, _DIRECTIVE.sub(filled, fmt), relax)


def _built(self: Packet, fld: Any, val: Any, copy: bool = False) -> Any:
    if not fld.holds_packets:
        return Packet._raw_packet_cache_field_value(self, fld, val, copy)
    return [bytes(each) for each in (val if isinstance(val, list) else [val]) if each is not None]


class Nesting(Packet):
    """A layer that has layers in its fields."""

    sprintf = sprintf_within
    _raw_packet_cache_field_value = _built


def _clear_cache(self: Packet) -> None:
    """Some of Scapy's own IEs cannot build what they dissected. Those keep their octets while they are untouched."""
    lists = [self.fields.get(field.name) or () for field in self.packetfields if field.islist]
    dissected = [(ie, ie.raw_packet_cache) for ies in lists for ie in ies if ie.raw_packet_cache]
    Packet.clear_cache(self)
    for ie, octets in dissected:
        try:
            is_built_again = bytes(ie) == octets + bytes(ie.payload)
        except Exception:
            is_built_again = False
        if not is_built_again and type(ie)(octets).fields == ie.fields:
            ie.raw_packet_cache = octets


def watch(carrier: Any) -> None:
    """Makes one of Scapy's layers notice an edit at any depth of its fields, and look into them for `sprintf`.

    Scapy keeps the octets that it dissected while a copy of the fields, one level deep, compares equal.
    """
    carrier._raw_packet_cache_field_value = _built
    carrier.clear_cache = _clear_cache
    carrier.sprintf = sprintf_within


def refit_lists(module: ModuleType, dispatcher: object, kind: type[PacketListField]) -> None:
    """Makes each list of IEs in a module of Scapy's one of `kind`, and watches the layers that have one."""
    for holder in vars(module).values():
        for field in holder.fields_desc if isinstance(holder, type) and issubclass(holder, Packet) else ():
            if type(field) in (PacketListField, kind) and field.cls is dispatcher:  # type: ignore[union-attr]
                field.__class__ = kind
                watch(holder)


def offer(carrier: Any, find: Callable[[Any, str | type], Packet | None]) -> None:
    """Lets `Layer in packet` and `packet[Layer]` find what `find(layer, wanted)` gives for a layer of this class."""

    def getlayer(self: Packet, cls: Any, nb: int = 1, _track: Any = None, _subclass: Any = None, **values: Any) -> Any:
        wanted, _, field = cls.partition(".") if isinstance(cls, str) else (cls, "", "")
        found = find(self, wanted)
        if found is not None and all(found.getfieldval(name) == value for name, value in values.items()):
            if nb == 1:
                return found.getfieldval(field) if field else found
            if found is self:  # so that it does not count twice
                return self.payload.getlayer(cls, nb - 1, _track, _subclass, **values)
            nb -= 1
        return Packet.getlayer(self, cls, nb, _track, _subclass, **values)

    def haslayer(self: Packet, cls: Any, _subclass: Any = None) -> Any:
        return find(self, cls) is not None or Packet.haslayer(self, cls, _subclass)

    carrier.getlayer, carrier.haslayer = getlayer, haslayer


def is_asked(layer: Any, wanted: object) -> bool:
    return wanted is layer or (isinstance(wanted, str) and wanted in (layer.__name__, layer._name))


class View(Derived):
    """A layer that can stand for a part of one of Scapy's own: it reads that part, and writes to it."""

    _link: tuple[Callable[[], bytes], Callable[[bytes], None]] | None = None

    @classmethod
    def over(cls, read: Callable[[], bytes], write: Callable[[bytes], None]) -> Any:
        view = cls(read())
        object.__setattr__(view, "_link", (read, write))
        return view

    def _pull(self) -> None:
        if self._link and (octets := self._link[0]()) != self.original:
            self.original, self.fields = octets, {}
            self.do_dissect(octets)

    def _push(self) -> None:
        if self._link:
            self._link[1](bytes(self))
            self.original = self._link[0]()

    def getfieldval(self, attr: str) -> Any:
        self._pull()
        return super().getfieldval(attr)

    def getfield_and_val(self, attr: str) -> Any:
        self._pull()
        return super().getfield_and_val(attr)

    def do_build(self) -> bytes:
        self._pull()
        return super().do_build()

    def set_rates(self, rounding: Rounding | None = None, **rates: object) -> None:
        if self._link and any(map(is_varied, rates.values())):
            raise ValueError(f"one of Scapy's own layers holds this {self.name}, and takes only one value at a time")
        super().set_rates(rounding, **rates)

    def setfieldval(self, attr: str, val: Any) -> None:
        self._pull()
        super().setfieldval(attr, val)
        self._push()

    def delfieldval(self, attr: str) -> None:
        self._pull()
        super().delfieldval(attr)
        self._push()
