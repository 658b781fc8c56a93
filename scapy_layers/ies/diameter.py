"""The QoS AVPs of Diameter: TS 29.212 5.3, TS 29.214 5.3 and TS 29.272 7.3."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar, Final, NamedTuple

from scapy.volatile import RandNum

from scapy_layers.codings import KBPS_32
from scapy_layers.fields import OffWireField, RestField, SenderField, require_fields
from scapy_layers.findings import IeFinding, MalformedError
from scapy_layers.ie import qos_summary
from scapy_layers.ies.avp_codes import ARP, ARP_DEFAULTS, IN_ARP, NUMBER_OCTETS, QCI, RATE_AVPS, VENDOR_3GPP, wrong_size
from scapy_layers.nesting import View
from scapy_layers.qci import explain_qci, policy_findings
from scapy_layers.rates import KBPS, RATE_LABELS, Rounding, Sender, format_rate, parse_rate
from scapy_layers.tree import FieldRow

_FLAGS: Final = {"yes": True, "true": True, "1": True, "no": False, "false": False, "0": False}
_MANDATORY: Final = (515, 516, 1025, 1026, QCI)  # these are sent with the M bit
_LABELS: Final = {
    "qci": "QCI",
    "priority": "Priority level",
    "may_preempt": "May pre-empt",
    "preemptable": "Pre-emptable",
}
_LARGEST: Final = 2**32 - 1


class Avp(NamedTuple):
    code: int | None  # None for one that is not 3GPP's
    start: int
    value_start: int
    end: int  # without the padding

    @property
    def padded_end(self) -> int:
        return self.end + (self.start - self.end) % 4


def split_avps(octets: bytes, at: int = 0, stop: int | None = None) -> Iterator[Avp]:
    stop = len(octets) if stop is None else stop
    while at < stop:
        code, end = int.from_bytes(octets[at : at + 4]), at + int.from_bytes(octets[at + 5 : at + 8])
        value_start = at + (12 if int.from_bytes(octets[at + 4 : at + 5]) & 0x80 else 8)
        if not value_start <= end <= stop:
            raise MalformedError(f"AVP {code} runs past the end")
        is_ours = int.from_bytes(octets[at + 8 : value_start]) == VENDOR_3GPP
        yield (avp := Avp(code if is_ours else None, at, value_start, end))
        at = avp.padded_end


def _find(octets: bytes, code: int) -> Avp | None:
    return next((avp for avp in split_avps(octets) if avp.code == code), None)


def _value(octets: bytes, code: int) -> bytes:
    avp = _find(octets, code)
    return octets[avp.value_start : avp.end] if avp else b""


def _number(octets: bytes, code: int) -> int | None:
    return int.from_bytes(value) if len(value := _value(octets, code)) == NUMBER_OCTETS else None


def _with(octets: bytes, code: int, value: bytes | int | None) -> bytes:
    """With this AVP changed where it stands, added at the end, or left out for None."""
    old = _find(octets, code)
    before, after = (octets[: old.start], octets[old.padded_end :]) if old else (octets + bytes(-len(octets) % 4), b"")
    if value is None:
        return before + after if old else octets
    value = value.to_bytes(4) if isinstance(value, int) else value
    flags = octets[old.start + 4] if old else 0xC0 if code in _MANDATORY else 0x80
    header = code.to_bytes(4) + bytes([flags]) + (12 + len(value)).to_bytes(3) + VENDOR_3GPP.to_bytes(4)
    return before + header + value + bytes(-len(value) % 4) + after


class _AvpField(OffWireField):
    def i2repr(self, pkt: Any, x: Any) -> str:
        if isinstance(x, int) and self.name == "qci":
            return f"{x} ({explain_qci(x, Sender.NETWORK)})"
        return format_rate(x) if isinstance(x, int) and self.name in RATE_LABELS else repr(x)


class _AvpRun(View):
    """The AVPs inside a grouped one. `avps` has their octets; the other fields read and change them, and None is absent."""

    clause: ClassVar[str]
    groups: ClassVar[tuple[int, ...]]  # the AVPs that hold such a run
    rates: ClassVar[Mapping[str, tuple[int, int]]]

    def __init__(self, _pkt: bytes = b"", *args: Any, rounding: Rounding | None = None, **fields: Any) -> None:
        require_fields(self, fields)
        values = {name: fields.pop(name) for name in list(fields) if self.is_derived(name)}
        super().__init__(_pkt, *args, **fields)
        self.set_rates(rounding, **values)

    @classmethod
    def is_derived(cls, name: str) -> bool:
        return any(field.name == name and isinstance(field, _AvpField) for field in cls.fields_desc)

    @classmethod
    def settable(cls) -> list[str]:
        return [field.name for field in cls.fields_desc if isinstance(field, _AvpField)]

    @property
    def sent_by(self) -> Sender:
        return Sender(self.fields.get("sender") or Sender.NETWORK)

    def do_dissect(self, s: bytes) -> bytes:
        for run in (s, _value(s, ARP)):
            list(split_avps(run))  # raises for what is no run of AVPs
        self.fields["avps"] = s
        return b""

    def derived(self, name: str) -> Any:
        avps = self.avps
        if name in self.rates:
            ordinary, extended = (_number(avps, code) for code in self.rates[name])
            return extended * KBPS if extended else ordinary
        if name == "qci":
            return _number(avps, QCI)
        number = _number(_value(avps, ARP), IN_ARP[name])
        return number if number is None or name == "priority" else number == 0  # TS 29.212 5.3.46, 5.3.47

    def set_derived(self, name: str, value: Any, rounding: Rounding | None) -> None:
        avps = self.avps
        if name in self.rates:
            for code, number in zip(self.rates[name], _rate_numbers(name, value, rounding), strict=True):
                avps = _with(avps, code, number)
        elif name == "qci":
            avps = _with(avps, QCI, _code(name, value))
        else:
            avps = _with(avps, ARP, _with(_value(avps, ARP), IN_ARP[name], _code(name, value)) or None)
        self.setfieldval("avps", avps)

    def drawn(self) -> dict[str, Any]:
        tops = {"qci": 255, "priority": 15, "may_preempt": 1, "preemptable": 1}
        return {name: int(RandNum(0, tops.get(name, _LARGEST))) for name in self.settable()}

    def qos(self) -> dict[str, Any]:
        values = {name: value for name in self.settable() if (value := self.derived(name)) is not None}
        arp = {name: values.pop(name) for name in IN_ARP if name in values}
        if "priority" in arp:
            values["arp"] = {"priority": arp["priority"]} | ARP_DEFAULTS | arp
        return values

    def effective_qos(self) -> dict[str, Any]:
        return self.qos()

    def _named(self) -> Iterator[tuple[Avp, str]]:
        """Each AVP, with those of the ARP in its place, and the field that it gives."""
        names = {code: name for name, codes in self.rates.items() for code in codes}
        names |= {code: name for name, code in (IN_ARP | {"qci": QCI}).items() if self.is_derived(name)}
        for avp in split_avps(self.avps):
            for each in split_avps(self.avps, avp.value_start, avp.end) if avp.code == ARP else [avp]:
                yield each, names.get(each.code or 0, "")

    def findings(self) -> list[IeFinding]:
        sizes = [(avp.code, avp.end - avp.value_start) for avp, name in self._named() if name]
        found = [wrong_size(code or 0, size, self.clause) for code, size in sizes if size != NUMBER_OCTETS]
        return [*found, *policy_findings(self.qos(), Sender.NETWORK, self.clause)]

    def rows(self) -> Iterator[FieldRow]:
        for avp, name in self._named():
            value = self.avps[avp.value_start : avp.end]
            code = int.from_bytes(self.avps[avp.start : avp.start + 4])
            if not name or len(value) != NUMBER_OCTETS:
                yield FieldRow.of_octets(
                    "avps", f"AVP {code}", avp.start + 1, self.avps[avp.start : avp.end], "not read"
                )
                continue
            number, label = int.from_bytes(value), f"{_LABELS.get(name) or RATE_LABELS[name]} (AVP {code})"
            if name in self.rates:
                meaning = format_rate(number * (KBPS if code == self.rates[name][1] else 1))
            elif name == "qci":
                meaning = explain_qci(number, Sender.NETWORK)
            else:
                meaning = "" if name == "priority" else "no" if number else "yes"
            yield FieldRow.of(name, label, avp.value_start + 1, 0, 32, number, meaning)

    def mysummary(self) -> str:
        return qos_summary(str(self.name), self.qos())

    def __repr__(self) -> str:
        values = {name: value for name in self.settable() if (value := self.getfieldval(name)) is not None}
        shown = "".join(f" {name}={self.get_field(name).i2repr(self, value)}" for name, value in values.items())
        return f"<{type(self).__name__} {shown} |{self.payload!r}>"


def _rate_numbers(name: str, written: object, rounding: Rounding | None) -> tuple[int | None, int | None]:
    """TS 29.212 4.5.30: beyond 32 bits of bit/s, the ordinary AVP is at its top and the extended one has the rate."""
    if written is None:
        return None, None
    try:
        rate = parse_rate(written)
        if isinstance(rate, int) and rate <= _LARGEST:
            return rate, None
        return _LARGEST, KBPS_32.encode(rate, rounding)[0]
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def _code(name: str, written: object) -> int | None:
    word = str(written).lower()
    if written is None:
        return None
    if name in ("may_preempt", "preemptable"):
        if word not in _FLAGS:
            raise ValueError(f"{name} takes yes or no, not {written!r}")
        return int(not _FLAGS[word])
    if not word.isdecimal() or int(word) > _LARGEST:
        raise ValueError(f"{name} takes a number, not {written!r}")
    return int(word)


def _fields(*names: str) -> list[Any]:
    return [*map(_AvpField, names), RestField("avps"), SenderField("sender"), View.FUZZED]


class DiameterQos(_AvpRun):
    """What QoS-Information holds (TS 29.212 5.3.16), or a default bearer's or subscribed QoS, or a media component."""

    name = "Diameter QoS"
    clause = "TS 29.212 5.3.16"
    # Media-Component-Description, Media-Sub-Component, QoS-Information, Default-EPS-Bearer-QoS,
    # EPS-Subscribed-QoS-Profile, Default-QoS-Information, Conditional-APN-Aggregate-Max-Bitrate
    groups = (517, 519, 1016, 1049, 1431, 2816, 2818)
    rates = RATE_AVPS
    fields_desc = _fields("qci", *RATE_AVPS, *IN_ARP)


class DiameterAmbr(_AvpRun):
    """What the AMBR of a subscription holds (TS 29.272 7.3.41): the UE-AMBR, or in an APN's configuration its AMBR."""

    name = "Diameter AMBR"
    clause = "TS 29.272 7.3.41"
    groups = (1435,)
    rates = {"ambr_ul": RATE_AVPS["mbr_ul"], "ambr_dl": RATE_AVPS["mbr_dl"]}
    fields_desc = _fields(*rates)
