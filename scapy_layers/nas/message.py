"""The base of the NAS message layers. It reads and writes by the same formats as the walker."""

import re
from collections.abc import Iterator
from typing import Any, ClassVar, Final

from scapy.fields import RawVal
from scapy.packet import Packet

import scapy_layers
from scapy_layers.drawing import Derived, Filled
from scapy_layers.fields import OffWireField, require_fields
from scapy_layers.findings import IeFinding, MalformedError
from scapy_layers.ie import QosIe
from scapy_layers.ies.eps import ExtendedIe, combine
from scapy_layers.nas.fields import LayerField
from scapy_layers.nas.format import Element, MessageFormat
from scapy_layers.nesting import Nesting
from scapy_layers.rates import RATE_LABELS, Rate, Rounding, format_rate, parse_rate, rate_pairs

# Ordinary IEs, each with the IE that takes the rates beyond it. The first that a message has holds its rates.
EXTENDED_BY: Final = {"eps_qos": "extended_eps_qos", "apn_ambr": "extended_apn_ambr", "gprs_qos": "extended_qos"}
_MESSAGES: Final = "scapy_layers.nas.layers"
_ABSENT: Final = re.compile(r"=(\x1b\[[\d;]*m| )+None(\x1b\[[\d;]*m)*$")


class ListField(OffWireField):
    islist = 1

    def i2repr(self, pkt: Any, x: Any) -> str:
        return repr([each.hex() if isinstance(each, bytes) else each for each in x] if x else None)


class ShortcutField(OffWireField):
    """The QCI or a rate of the message as a whole, with its ordinary and extended IEs combined."""

    __slots__ = ["ordinary"]

    def __init__(self, name: str, ordinary: str) -> None:
        super().__init__(name)
        self.ordinary = ordinary

    def i2repr(self, pkt: Any, x: Any) -> str:
        return format_rate(x) if isinstance(x, int | str) and self.name in RATE_LABELS else repr(x)


class ShortShow(Packet):
    """For a layer with a score of optional fields: `show()` leaves out those that are absent."""

    def _show_or_dump(self, dump: bool = False, *args: Any, **options: Any) -> str | None:
        first_call = options.get("first_call", True)
        options["first_call"] = False
        text = super()._show_or_dump(dump, *args, **options) or ""
        text = "".join(line for line in text.splitlines(keepends=True) if not _ABSENT.search(line))
        if dump or not first_call:
            return text
        print(text)
        return None


class Compound(Filled, Nesting, ShortShow):
    """An IE that is a list of entries, each of which may hold QoS."""

    clause: ClassVar[str]

    def findings(self) -> list[IeFinding]:
        return []


class NasMessage(Derived, Nesting, ShortShow):
    """`other_ies` holds whole IEs that the format does not list; `ie_order` keeps an order other than its own."""

    format: ClassVar[MessageFormat]
    header: ClassVar[list[Any]]

    def __init__(self, _pkt: bytes = b"", *args: Any, rounding: Rounding | None = None, **fields: Any) -> None:
        names = [field.name for field in self.fields_desc if isinstance(field, ShortcutField)]
        shortcuts = {name: fields.pop(name) for name in names if name in fields}
        require_fields(self, fields)
        super().__init__(_pkt, *args, **fields)
        self.set_rates(rounding, **shortcuts)

    def init_fields(self, for_dissect_only: bool = False) -> None:
        super().init_fields(True)  # a default IE is copied on first use, so that fuzz() can replace it

    def _own(self, name: str) -> Any:
        value = super().getfieldval(name)
        if isinstance(value, Packet) and name not in self.fields:
            value = self.fields[name] = value.copy()
        return value

    def getfieldval(self, attr: str) -> Any:
        return self._own(attr) if attr in self.fieldtype and not self.is_derived(attr) else super().getfieldval(attr)

    def getfield_and_val(self, attr: str) -> Any:
        if attr in self.fieldtype:
            return self.fieldtype[attr], self.getfieldval(attr)
        return super().getfield_and_val(attr)

    def is_derived(self, name: str) -> bool:
        return isinstance(self.fieldtype.get(name), ShortcutField)

    def derived(self, name: str) -> Any:
        return self._values(self.fieldtype[name].ordinary).get(name)  # type: ignore[union-attr]

    def _values(self, name: str) -> dict[str, Any]:
        ordinary, extended = self._own(name), self.fields.get(EXTENDED_BY.get(name, ""))
        ordinary = ordinary if isinstance(ordinary, QosIe) else None
        if isinstance(extended, ExtendedIe):
            return combine(ordinary, extended)[0]
        return ordinary.qos() if ordinary else {}

    def findings(self) -> list[IeFinding]:
        """What is wrong with the message's QoS IEs."""
        ies = {name: ie for name in self.fieldtype if isinstance(ie := self.getfieldval(name), QosIe)}
        found = [each for ie in self.fields.values() if isinstance(ie, Compound) for each in ie.findings()]
        for ordinary, extension in EXTENDED_BY.items():
            if isinstance(extended := ies.pop(extension, None), ExtendedIe):
                found += combine(ies.pop(ordinary, None), extended)[1]
        return found + [each for ie in ies.values() for each in ie.findings()]

    def _ie(self, name: str) -> Any:
        """The IE in this field, added if the message lacks it."""
        field = self.fieldtype[name]
        if isinstance(field, LayerField) and not isinstance(self._own(name), QosIe):
            self.setfieldval(name, field.layer())
        return self._own(name)

    def set_derived(self, name: str, value: Any, rounding: Rounding | None) -> None:
        """A rate beyond the ordinary IE saturates it and goes into the extended one."""
        holder = self.fieldtype[name].ordinary  # type: ignore[union-attr]
        if value is None and self._own(holder) is None:
            return
        ordinary, extension = self._ie(holder), EXTENDED_BY.get(holder, "")
        if name not in RATE_LABELS:
            ordinary.delfieldval(name) if value is None else ordinary.setfieldval(name, value)
            return
        rate = 0 if value is None else parse_rate(value)
        if extension in self.fieldtype:
            rate = self._set_extended(extension, name, rate, rounding)
        ordinary.set_rates(rounding, **{name: None if value is None else rate})

    def _set_extended(self, extension: str, name: str, rate: Rate, rounding: Rounding | None) -> Rate:
        """Returns what is left for the ordinary IE."""
        extended = self.fields.get(extension) or self.fieldtype[extension].layer()  # type: ignore[union-attr]
        top: int = extended.coding.ignored_up_to
        is_beyond = isinstance(rate, int) and rate > top
        if is_beyond:
            extended.set_rates(rounding, **{name: rate})
        if not is_beyond or name not in extended.qos():  # the latter: rounded down to the top of the ordinary IE
            extended.set_rates(None, **{name: 0})
        if extended.qos():
            self.setfieldval(extension, extended)
        else:
            self.delfieldval(extension)
        return top if is_beyond else rate

    def do_dissect(self, s: bytes) -> bytes:
        body: Any = s
        for field in self.header:
            body, value = field.getfield(self, body)
            if value is not None:
                self.fields[field.name] = value
        if self.fields.get("message_type", self.format.type) != self.format.type:
            raise MalformedError(f"message type 0x{self.message_type:02X} is no {self.format.name}")
        order: list[str] = []
        others: list[bytes] = []
        used = 0
        try:
            for element, value in self.format.read(body, 0):
                whole = element.wrap(value)
                used += len(whole)
                is_other = not element.name or element.name in order
                order.append("" if is_other else element.name)
                if is_other:
                    others.append(whole)
                else:
                    self._store(element, value)
        except MalformedError:
            if len(order) < len(self.format.mandatory):
                raise
        if others:
            self.fields["other_ies"] = others
        if order != [element.name for element in self.format.elements if element.name in order] + [""] * len(others):
            self.fields["ie_order"] = order
        self.explicit = 1
        return bytes(body[used:])

    def _store(self, element: Element, value: bytes) -> None:
        if element.high_half:
            self.fields[element.high_half], self.fields[element.name] = divmod(value[0], 16)
        else:
            self.fields[element.name] = self.fieldtype[element.name].m2i(self, value)

    def _ies(self) -> Iterator[tuple[str, bytes]]:
        for element in self.format.elements:
            value, field = self._own(element.name), self.fieldtype[element.name]
            if isinstance(value, RawVal):
                yield element.name, bytes(value)
            elif element.high_half:
                yield element.name, bytes([int(self._own(element.high_half)) << 4 | int(value)])
            elif value is not None:
                yield element.name, element.wrap(field.i2m(self, value))

    def self_build(self) -> bytes:
        octets: Any = b""
        for field in self.header:
            value, top = self.getfieldval(field.name), 2 ** round(8 * field.sz) - 1
            if isinstance(value, int) and not 0 <= value <= top:  # Scapy would drop the high bits
                raise ValueError(f"{field.name} takes 0 to {top}, not {value}")
            octets = field.addfield(self, octets, value)
        ies, others = dict(self._ies()), iter(self.other_ies or ())
        ordered = [ies.pop(name, b"") if name else next(others, b"") for name in self.ie_order or ()]
        return b"".join([octets, *ordered, *ies.values(), *others])

    def command(self) -> str:
        """Messages that the package does not export by name are in its `NAS`."""
        name = type(self).__name__
        return "NAS." * (name not in scapy_layers.__all__ and type(self).__module__ == _MESSAGES) + super().command()

    def mysummary(self) -> str:
        shortcuts = [field.name for field in self.fields_desc if isinstance(field, ShortcutField)]
        qos = {name: value for name in shortcuts if (value := self.derived(name)) is not None}
        details = [f"QCI {qos['qci']}"] if "qci" in qos else []
        details += [f"{label} {pair}" for label, pair in rate_pairs(qos).items()]
        details += [inner.summary() for inner in self.fields.values() if isinstance(inner, NasMessage)]
        return self.format.name + (f" ({', '.join(details)})" if details else "")
