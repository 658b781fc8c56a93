"""JSON members as the common data types of TS 29.571. Nothing in a document is trusted to have its type."""

import base64
import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, Final, TypeVar

from dissectors.model.values import Arp, Qos, Slice
from dissectors.protocols.common.sessions import slice_in

T = TypeVar("T")

_SD: Final = re.compile("[0-9A-Fa-f]{6}")
_BIT_RATE: Final = re.compile(r"\s*([0-9]{1,20})(?:\.([0-9]{1,20}))? *([kKmMgGtT]?)bps\s*")
_PREFIXES: Final = {"": 1, "K": 10**3, "M": 10**6, "G": 10**9, "T": 10**12}
_MAY_PREEMPT: Final = {"MAY_PREEMPT": True, "NOT_PREEMPT": False}
_PREEMPTABLE: Final = {"PREEMPTABLE": True, "NOT_PREEMPTABLE": False}
POLICY_RATES: Final = {"mbr_ul": "maxbrUl", "mbr_dl": "maxbrDl", "gbr_ul": "gbrUl", "gbr_dl": "gbrDl"}
_SHOWN_CHARACTERS: Final = 40


def bit_rate(text: str) -> int | None:
    """5.5.2: a prefix stands for a power of 1000. OAI leaves out the space."""
    match = _BIT_RATE.fullmatch(text)
    if match is None:
        return None
    whole, decimals, prefix = match.groups("")
    return int(int(whole + decimals) * _PREFIXES[prefix.upper()] // 10 ** len(decimals))


def _octets(text: str) -> bytes | None:
    try:
        return base64.b64decode(text, validate=True)
    except ValueError:
        return None


class Members:
    """An object. A member that is absent, null or empty is None; one that cannot be read is also put in `faults`."""

    def __init__(self, value: Any, faults: list[str]) -> None:
        self.values: Mapping[str, Any] = value if isinstance(value, dict) else {}
        self.faults = faults

    def __bool__(self) -> bool:
        return bool(self.values)

    def __getitem__(self, name: str) -> "Members":
        return Members(self._typed(name, dict, "an object"), self.faults)

    def each(self, name: str) -> list["Members"]:
        """The objects of an array."""
        return [Members(item, self.faults) for item in self._typed(name, list, "an array") or () if item]

    def entries(self, name: str, read: Callable[["Members"], T]) -> dict[str, T | None]:
        """A map, in which null removes an entry."""
        return {key: None if entry is None else read(entry) for key, entry in self[name]._entries()}

    def text(self, name: str) -> str | None:
        return self._typed(name, str, "a string")

    def texts(self, name: str) -> tuple[str, ...]:
        return tuple(item for item in self._typed(name, list, "an array") or () if isinstance(item, str))

    def flag(self, name: str) -> bool | None:
        return self._typed(name, bool, "true or false")

    def number(self, name: str, highest: int = 2**32 - 1) -> int | None:
        number = self._typed(name, int, "a whole number")
        if number is not None and not 0 <= number <= highest:
            self._fault(name, f"in the range 0 to {highest}")
            return None
        return number

    def rate(self, name: str) -> int | None:
        return self._parsed(name, bit_rate, "a bit rate")

    def octets(self, name: str) -> bytes | None:
        return self._parsed(name, _octets, "base64")

    def arp(self) -> Arp | None:
        """5.5.4.1. None unless all three of its members are given."""
        arp = self["arp"]
        priority = arp.number("priorityLevel", 15)
        may_preempt = arp._parsed("preemptCap", _MAY_PREEMPT.get, "a pre-emption capability")
        preemptable = arp._parsed("preemptVuln", _PREEMPTABLE.get, "a pre-emption vulnerability")
        if priority is None or may_preempt is None or preemptable is None:
            return None
        return Arp(priority, may_preempt, preemptable)

    def _entries(self) -> Iterator[tuple[str, "Members | None"]]:
        for key, value in self.values.items():
            if value is None or isinstance(value, dict):
                yield key, None if value is None else Members(value, self.faults)
            else:
                self._fault(key, "an object")

    def _typed(self, name: str, kind: type[T], what: str) -> T | None:
        value = self.values.get(name)
        if value is None or value == "":
            return None
        if type(value) is not kind:
            self._fault(name, what)
            return None
        return value

    def _parsed(self, name: str, parse: Callable[[str], T | None], what: str) -> T | None:
        text = self._typed(name, str, what)
        value = None if text is None else parse(text)
        if text is not None and value is None:
            self._fault(name, what)
        return value

    def _fault(self, name: str, what: str) -> None:
        shown = ascii(self.values[name])[:_SHOWN_CHARACTERS]
        self.faults.append(f"{ascii(name)[1:-1][:_SHOWN_CHARACTERS]} is {shown}, which is not {what}")


def qos_of(profile: Members, ambr: Members | None = None) -> Qos:
    """Of any object with a 5QI and an ARP, with its rates under the names of N7 or of N16, and of a session's AMBR."""
    rates = profile["gbrQosFlowInfo"]
    names = ("maxFbrUl", "maxFbrDl", "guaFbrUl", "guaFbrDl") if rates else POLICY_RATES.values()
    mbr_ul, mbr_dl, gbr_ul, gbr_dl = map((rates or profile).rate, names)
    ambr_ul, ambr_dl = (ambr.rate("uplink"), ambr.rate("downlink")) if ambr else (None, None)
    return Qos(profile.number("5qi", 255), mbr_ul, mbr_dl, gbr_ul, gbr_dl, ambr_ul, ambr_dl, arp=profile.arp())


def ue_ambr_of(ambr: Members) -> Qos:
    return Qos(ue_ambr_ul=ambr.rate("uplink"), ue_ambr_dl=ambr.rate("downlink"))


def slice_of(members: Members) -> Slice | None:
    """Some cores write the SD in decimal, which leaves the slice unknown."""
    sst, sd = members.number("sst", 255), members.text("sd") or ""
    return None if sst is None or (sd and not _SD.fullmatch(sd)) else slice_in(bytes([sst]) + bytes.fromhex(sd))
