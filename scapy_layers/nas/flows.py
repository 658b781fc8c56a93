"""The 5GS IEs whose entries are lists of parameters: QoS flow descriptions and mapped EPS bearer contexts."""

import random
from collections.abc import Iterator
from functools import partial
from typing import Any, ClassVar, Final

from scapy.fields import BitEnumField, BitField, PacketListField, ShortField

from scapy_layers.codings import RATE_5GS, Codes
from scapy_layers.drawing import Filled, is_varied, some, varied
from scapy_layers.fields import SenderField
from scapy_layers.findings import IE_LENGTH, QCI_GBR_WITHOUT_RATES, IeFinding, MalformedError
from scapy_layers.ies.eps import ApnAmbr, EpsQos, ExtendedApnAmbr, ExtendedEpsQos
from scapy_layers.nas.fields import LayerField, NumberField, OctetsField
from scapy_layers.nas.format import MessageFormat, tlv
from scapy_layers.nas.message import Compound, ListField, NasMessage, ShortcutField
from scapy_layers.nas.tft import Tft
from scapy_layers.qci import FIVE_QI_TYPES, NON_GBR, explain_qci, qci_findings, rate_findings
from scapy_layers.rates import BEARER_RATES, RATE_LABELS, Rounding, Sender, format_rate, parse_rate, rate_pairs
from scapy_layers.tree import FieldRow

CREATE: Final = 1
DELETE: Final = 2
MODIFY: Final = 3
_OPERATIONS: Final = {CREATE: "create", DELETE: "delete", MODIFY: "modify"}


class _Entry(NasMessage):
    """A header that ends in a count, then that many parameters, each with an id and a length."""

    header_octets: ClassVar[int]
    count_mask: ClassVar[int]

    @classmethod
    def split(cls, octets: bytes) -> Iterator[bytes]:
        at = 0
        while at < len(octets):
            start, at = at, at + cls.header_octets
            for _ in range(octets[at - 1] & cls.count_mask if at <= len(octets) else 0):
                at += 2 + int.from_bytes(octets[at + 1 : at + 2])
            if at > len(octets):
                raise MalformedError(f"a {cls.format.name} runs past the end of its IE")
            yield octets[start:at]

    def do_dissect(self, s: bytes) -> bytes:
        own = next(self.split(s))
        super().do_dissect(own)
        del self.fields["count"]
        return s[len(own) :]

    def self_build(self) -> bytes:
        octets = bytearray(super().self_build())
        if self.count is None:
            octets[self.header_octets - 1] |= len([*self._ies(), *(self.other_ies or ())]) & self.count_mask
        return bytes(octets)

    def extract_padding(self, s: bytes) -> tuple[bytes, bytes | None]:
        return b"", s


class _FlowRate(OctetsField):
    """Holds the unit and the value as octets; reads and takes a rate."""

    def any2i(self, pkt: Any, x: Any) -> Any:
        return _held_rate(self.name, None, x)

    def i2h(self, pkt: Any, x: Any) -> Any:
        return RATE_5GS.decode(codes, Sender.NETWORK) if (codes := _codes(x)) else x

    def i2repr(self, pkt: Any, x: Any) -> str:
        return format_rate(self.i2h(pkt, x)) if _codes(x) else super().i2repr(pkt, x)


def _codes(octets: object) -> Codes | None:
    return (octets[0], int.from_bytes(octets[1:])) if isinstance(octets, bytes) and len(octets) == 3 else None


def _held_rate(name: str, rounding: Rounding | None, written: object) -> Any:
    """The octets, or a list or random value of them."""
    if written is None or isinstance(written, bytes):
        return written
    if is_varied(written):
        return varied(written, partial(_held_rate, name, rounding))
    try:
        unit, value = RATE_5GS.encode(parse_rate(written), rounding)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    return bytes([unit]) + value.to_bytes(2)


_FLOW_RATES: Final = {2: "gbr_ul", 3: "gbr_dl", 4: "mbr_ul", 5: "mbr_dl"}
_FLOW: Final = MessageFormat(
    0,
    "QoS flow description",
    None,
    tlv(1, "qci", 1, 1),
    *(tlv(number, name, 3, 3) for number, name in _FLOW_RATES.items()),
    tlv(6, "averaging_window", 2, 2),
    tlv(7, "ebi_octet", 1, 1),
    long_ieis=range(0),
)
_FLOW_HEADER: Final[list[Any]] = [
    BitField("spare_1", 0, 2),
    BitField("qfi", 1, 6),
    BitEnumField("operation", CREATE, 3, _OPERATIONS),
    BitField("spare_2", 0, 6),
    BitField("e", None, 1),
    BitField("count", None, 6),
]


class QosFlowDescription(_Entry):
    """TS 24.501 9.11.4.12. `qci` is the 5QI. On a modification, e=0 merges the parameters and e=1 replaces them."""

    name = "QoS flow description"
    clause = "TS 24.501 9.11.4.12"
    format = _FLOW
    header = _FLOW_HEADER
    header_octets = 3
    count_mask = 63
    fields_desc = [
        *_FLOW_HEADER,
        NumberField("qci", None, _FLOW.elements[0], 8, FIVE_QI_TYPES),
        *(_FlowRate(element.name, None, element) for element in _FLOW.elements[1:5]),
        OctetsField("averaging_window", None, _FLOW.elements[5]),
        NumberField("ebi_octet", None, _FLOW.elements[6], 8, {}),
        ListField("other_ies"),
        ListField("ie_order"),
        SenderField("sender"),
        Filled.FUZZED,
    ]

    def __init__(self, _pkt: bytes = b"", *args: Any, rounding: Rounding | None = None, **fields: Any) -> None:
        for name in BEARER_RATES:
            if rounding and name in fields:
                fields[name] = _held_rate(name, rounding, fields[name])
        super().__init__(_pkt, *args, **fields)

    def drawn(self) -> dict[str, Any]:
        rates = random.sample(BEARER_RATES, random.randint(0, len(BEARER_RATES)))
        return {"qci": random.randrange(256)} | {
            name: bytes([random.randrange(32)]) + random.randbytes(2) for name in rates
        }

    def _command(self, json: bool = False) -> list[tuple[str, Any]]:
        """A rate is written as its octets where the sender chose another unit than we would."""
        fields = dict(super()._command(json))
        for name in () if json else BEARER_RATES:
            if _codes(octets := self.fields.get(name)) and _held_rate(name, "down", getattr(self, name)) != octets:
                fields[name] = repr(octets)
        return list(fields.items())

    def self_build(self) -> bytes:
        octets = bytearray(super().self_build())
        if self.e is None and self.operation != DELETE:
            octets[2] |= 0x40
        return bytes(octets)

    @property
    def sent_by(self) -> Sender:
        return Sender(self.fields.get("sender") or Sender.NETWORK)

    @property
    def merges(self) -> bool:
        return bool(self.operation == MODIFY and self.e == 0)

    def qos(self) -> dict[str, Any]:
        return {name: value for name in ("qci", *BEARER_RATES) if isinstance(value := getattr(self, name), int)}

    def effective_qos(self) -> dict[str, Any]:
        qos = self.qos()
        return {"qci": qos["qci"]} if FIVE_QI_TYPES.get(qos.get("qci", 0)) == NON_GBR else qos

    def findings(self) -> list[IeFinding]:
        qos, found = self.qos(), []
        for name, label in (("qci", "5QI"), *((name, RATE_LABELS[name]) for name in BEARER_RATES)):
            octets = self.fields.get(name)
            if octets is not None and name not in qos:
                found.append(IE_LENGTH(f"{label} has a length of {len(octets)}", self.clause))
            elif codes := _codes(octets):
                found += [kind(f"{label}: {text}", self.clause) for kind, text in RATE_5GS.faults(codes, self.sent_by)]
        if "qci" in qos:
            of_class = qci_findings(qos, self.sent_by, self.clause, FIVE_QI_TYPES)
            # A UE asks for its subscribed rates by leaving them out.
            may_omit = self.merges or self.sent_by is Sender.UE
            found += [each for each in of_class if not (may_omit and each.code == QCI_GBR_WITHOUT_RATES.code)]
        return [*found, *rate_findings(self.effective_qos(), self.sent_by is Sender.UE, self.clause)]

    def rows(self) -> Iterator[FieldRow]:
        octets, first = bytes(self), 4
        yield FieldRow.of("qfi", "QFI", first, 2, 6, self.qfi)
        yield FieldRow.of(
            "operation", "Operation", first, 8, 3, self.operation, _OPERATIONS.get(self.operation, "reserved")
        )
        yield FieldRow.of("e", "E bit", first, 17, 1, octets[2] >> 6 & 1)
        yield FieldRow.of("count", "Number of parameters", first, 18, 6, octets[2] & 63)
        at = self.header_octets
        for element, value in self.format.read(octets, at):
            name, at = element.name or "parameter", at + len(element.wrap(value))
            label, meaning = RATE_LABELS.get(name) or name.replace("_", " ").capitalize(), ""
            if name == "qci":
                label, meaning = "5QI", explain_qci(value[0], self.sent_by, FIVE_QI_TYPES) if len(value) == 1 else ""
            elif name in BEARER_RATES and (codes := _codes(value)):
                unit, rate = (RATE_5GS.explain(codes, part, self.sent_by) for part in (0, 1))
                meaning = f"{codes[1]} x {unit} = {rate}"
            if value:
                yield FieldRow.of(
                    name, label, first, 8 * (at - len(value)), 8 * len(value), int.from_bytes(value), meaning
                )

    def mysummary(self) -> str:
        qos = self.qos()
        details = [f"5QI {qos['qci']}"] if "qci" in qos else []
        return " ".join([f"QoS flow {self.qfi}", *details, *(" ".join(pair) for pair in rate_pairs(qos).items())])


class QosFlowDescriptions(Compound):
    name = "QoS flow descriptions"
    clause = QosFlowDescription.clause
    fields_desc = [PacketListField("flows", [], QosFlowDescription), Filled.FUZZED]

    def drawn(self) -> dict[str, Any]:
        return {"flows": some(QosFlowDescription)}

    def findings(self) -> list[IeFinding]:
        return [found for flow in self.flows if isinstance(flow, QosFlowDescription) for found in flow.findings()]


_MAPPED_LAYERS: Final[dict[str, Any]] = {
    "eps_qos": EpsQos,
    "extended_eps_qos": ExtendedEpsQos,
    "tft": Tft,
    "apn_ambr": ApnAmbr,
    "extended_apn_ambr": ExtendedApnAmbr,
}
_MAPPED: Final = MessageFormat(
    0,
    "mapped EPS bearer context",
    Sender.NETWORK,
    *(tlv(number, name) for number, name in enumerate(_MAPPED_LAYERS, start=1)),
    long_ieis=range(0),
)
_MAPPED_HEADER: Final[list[Any]] = [
    BitField("ebi", 5, 4),
    BitField("spare_1", 0, 4),
    ShortField("length", None),
    BitEnumField("operation", CREATE, 2, _OPERATIONS),
    BitField("spare_2", 0, 1),
    BitField("e", 1, 1),
    BitField("count", None, 4),
]


class MappedEpsBearerContext(_Entry):
    """TS 24.501 9.11.4.8. It takes `qci` and rates as an ESM message does."""

    name = "Mapped EPS bearer context"
    format = _MAPPED
    header = _MAPPED_HEADER
    header_octets = 4
    count_mask = 15
    fields_desc = [
        *_MAPPED_HEADER,
        *(LayerField(each.name, None, each, _MAPPED_LAYERS[each.name], Sender.NETWORK) for each in _MAPPED.elements),
        ListField("other_ies"),
        ListField("ie_order"),
        *(ShortcutField(name, "eps_qos") for name in ("qci", *BEARER_RATES)),
        *(ShortcutField(name, "apn_ambr") for name in ("ambr_dl", "ambr_ul")),
        Filled.FUZZED,
    ]

    def drawn(self) -> dict[str, Any]:
        names = random.sample(list(_MAPPED_LAYERS), random.randint(1, 3))
        return {name: some(_MAPPED_LAYERS[name], 1)[0] for name in names}

    def post_dissect(self, s: bytes) -> bytes:
        if self.length == len(self.self_build()) - 3:
            del self.fields["length"]
        return s

    def post_build(self, pkt: bytes, pay: bytes) -> bytes:
        return (pkt if self.length is not None else pkt[:1] + (len(pkt) - 3).to_bytes(2) + pkt[3:]) + pay


class MappedEpsBearerContexts(Compound):
    name = "Mapped EPS bearer contexts"
    clause = "TS 24.501 9.11.4.8"
    fields_desc = [PacketListField("contexts", [], MappedEpsBearerContext), Filled.FUZZED]

    def drawn(self) -> dict[str, Any]:
        return {"contexts": some(MappedEpsBearerContext)}

    def findings(self) -> list[IeFinding]:
        return [
            found for each in self.contexts if isinstance(each, MappedEpsBearerContext) for found in each.findings()
        ]
