"""How a standard layer 3 message is laid out (TS 24.007 11.2), and the one reader of that layout."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Final

from scapy_layers.findings import MalformedError
from scapy_layers.rates import Sender

# Clause 11.2.4: an IEI that a message does not list still tells how long its IE is.
_ONE_OCTET_IEIS: Final = 0x80
LONG_IEIS: Final = range(0x78, 0x80)
LONG_IEIS_5GS: Final = range(0x70, 0x80)


@dataclass(frozen=True)
class Element:
    name: str
    length_octets: int  # 0 for V and TV, 1 for LV and TLV, 2 for LV-E and TLV-E
    sizes: range  # of the value, in octets; range(1) for a value that shares the IEI's octet
    iei: int | None = None
    high_half: str | None = None  # where one octet holds two values: the name of bits 5 to 8

    def wrap(self, value: bytes) -> bytes:
        """The whole IE around `value`."""
        if self.iei is not None and self.iei >= _ONE_OCTET_IEIS and not self.length_octets:
            return bytes([self.iei | value[0] & 15])
        if len(value) >= 256**self.length_octets > 1:
            raise ValueError(f"{self.name} has {len(value)} octets, more than its length field can say")
        iei = b"" if self.iei is None else bytes([self.iei])
        return iei + (len(value).to_bytes(self.length_octets) if self.length_octets else b"") + value


def v(name: str, size: int = 1) -> Element:
    return Element(name, 0, range(size, size + 1))


def halves(low: str, high: str | None = None) -> Element:
    return Element(low, 0, range(1, 2), high_half=high or f"{low}_spare")


def lv(name: str, least: int, most: int) -> Element:
    return Element(name, 1, range(least, most + 1))


def lv_e(name: str, least: int) -> Element:
    return Element(name, 2, range(least, 1024))


def tv(iei: int, name: str, size: int = 1) -> Element:
    return Element(name, 0, range(1) if iei >= _ONE_OCTET_IEIS else range(size, size + 1), iei)


def tlv(iei: int, name: str, least: int = 0, most: int = 255) -> Element:
    return Element(name, 1, range(least, most + 1), iei)


def tlv_e(iei: int, name: str) -> Element:
    return Element(name, 2, range(1024), iei)


class MessageFormat:
    """One message: its mandatory elements in order, then the optional ones that it defines."""

    def __init__(
        self, type: int, name: str, sender: Sender | None, *elements: Element, long_ieis: range = LONG_IEIS
    ) -> None:
        self.type = type
        self.name = name
        self.sender = sender  # None where either side sends it
        self.elements = elements
        self.mandatory = tuple(element for element in elements if element.iei is None)
        self._long_ieis = long_ieis

    @cached_property
    def _by_first_octet(self) -> dict[int, Element]:
        return {
            element.iei + low: element
            for element in self.elements
            if element.iei is not None
            for low in range(16 if element.iei >= _ONE_OCTET_IEIS else 1)
        }

    def _unknown(self, octet: int) -> Element:
        if octet >= _ONE_OCTET_IEIS and self._long_ieis:  # in a list of parameters, each has a length
            return tv(octet & 0xF0, "")
        return tlv_e(octet, "") if octet in self._long_ieis else tlv(octet, "")

    def read(self, octets: bytes, at: int) -> Iterator[tuple[Element, bytes]]:
        """Each element from `at` on, with its value. An unknown one has an empty name."""
        mandatory = iter(self.mandatory)
        size = len(octets)
        while (element := next(mandatory, None)) or at < size:
            if element is None:
                iei = octets[at]
                element = self._by_first_octet.get(iei) or self._unknown(iei)
                at += 1
                if iei >= _ONE_OCTET_IEIS and not element.length_octets:
                    yield element, bytes([iei & 15])
                    continue
            start = at + element.length_octets
            at = start + (int.from_bytes(octets[at:start]) if element.length_octets else element.sizes.start)
            if at > size:
                what = element.name or f"0x{element.iei:02X}"
                raise MalformedError(f"{self.name} ends inside its IE {what}")
            yield element, octets[start:at]


def index_formats(
    families: Mapping[int, Iterable[MessageFormat]],
) -> dict[tuple[int, int, Sender | None], MessageFormat]:
    """By protocol discriminator, message type and sender. None stands for a sender that is not known."""
    return {
        (discriminator, message.type, sender): message
        for discriminator, formats in families.items()
        for message in formats
        for sender in (None, *Sender)
        if None in (sender, message.sender) or sender is message.sender
    }
