"""The message types and IEs of GTPv2-C (TS 29.274 clauses 6.1 and 8)."""

import struct
from typing import Final, NamedTuple

from dissectors.model.steps import (
    CORE_END,
    FORWARDING_END,
    GATEWAY_END,
    RADIO_END,
    SERVING_END,
    TunnelEnd,
)
from dissectors.protocols.common.addresses import tunnel_ends
from dissectors.protocols.gtp.tunnels import ACCESS, GATEWAY, PEER, MessageType
from scapy_layers.findings import MalformedError

MESSAGES: Final = {
    32: MessageType("Create Session Request", GATEWAY),
    33: MessageType("Create Session Response", None, answers=32),
    34: MessageType("Modify Bearer Request", GATEWAY),
    35: MessageType("Modify Bearer Response", None, answers=34),
    36: MessageType("Delete Session Request", GATEWAY),
    37: MessageType("Delete Session Response", None, answers=36),
    64: MessageType("Modify Bearer Command", GATEWAY),
    65: MessageType("Modify Bearer Failure Indication", None, answers=64),
    66: MessageType("Delete Bearer Command", GATEWAY),
    67: MessageType("Delete Bearer Failure Indication", None, answers=66),
    68: MessageType("Bearer Resource Command", GATEWAY),
    69: MessageType("Bearer Resource Failure Indication", None, answers=68),
    95: MessageType("Create Bearer Request", ACCESS, triggered_by=(68,)),
    96: MessageType("Create Bearer Response", None, answers=95),
    97: MessageType("Update Bearer Request", ACCESS, triggered_by=(64, 68)),
    98: MessageType("Update Bearer Response", None, answers=97),
    99: MessageType("Delete Bearer Request", ACCESS, triggered_by=(64, 66, 68)),
    100: MessageType("Delete Bearer Response", None, answers=99),
    130: MessageType("Context Request", PEER),
    131: MessageType("Context Response", None, answers=130),
    133: MessageType("Forward Relocation Request", PEER),
    134: MessageType("Forward Relocation Response", None, answers=133),
    139: MessageType("Relocation Cancel Request", PEER),
    140: MessageType("Relocation Cancel Response", None, answers=139),
    170: MessageType("Release Access Bearers Request", GATEWAY),
    171: MessageType("Release Access Bearers Response", None, answers=170),
    176: MessageType("Downlink Data Notification", ACCESS),
    177: MessageType("Downlink Data Notification Acknowledge", None, answers=176),
    211: MessageType("Modify Access Bearers Request", GATEWAY),
    212: MessageType("Modify Access Bearers Response", None, answers=211),
}

IMSI: Final = 1
CAUSE: Final = 2
RECOVERY: Final = 3
APN: Final = 71
AMBR: Final = 72
EBI: Final = 73
IP_ADDRESS: Final = 74
MSISDN: Final = 76
INDICATION: Final = 77
PAA: Final = 79
BEARER_QOS: Final = 80
FLOW_QOS: Final = 81
TFT: Final = 84
TRAFFIC_AGGREGATE: Final = 85
F_TEID: Final = 87
BEARER_CONTEXT: Final = 93
PDN_TYPE: Final = 99
PTI: Final = 100
PDN_CONNECTION: Final = 109
GUTI: Final = 117
RAN_NAS_CAUSE: Final = 172

# By the interface type of an F-TEID, 8.22.
INTERFACES: Final = {
    **dict.fromkeys((0, 1, 10, 11, 38, 39), "S11"),
    **dict.fromkeys((4, 5, 6, 7), "S5/S8"),
    **dict.fromkeys((2, 3, 15, 16, 17), "S4"),
    **dict.fromkeys((30, 31, 32, 33), "S2b"),
    **dict.fromkeys((34, 35, 36, 37), "S2a"),
    12: "S10",
    13: "S3",
    14: "S3",
    18: "S16",
    40: "N26",
}
USER_PLANE_ENDS: Final = {
    0: (RADIO_END, "S1-U"),
    1: (CORE_END, "S1-U"),
    2: (RADIO_END, "S12"),
    3: (CORE_END, "S12"),
    4: (SERVING_END, "S5/S8"),
    5: (GATEWAY_END, "S5/S8"),
    15: (SERVING_END, "S4"),
    16: (CORE_END, "S4"),
    31: (SERVING_END, "S2b"),
    33: (GATEWAY_END, "S2b"),
    34: (SERVING_END, "S2a"),
    37: (GATEWAY_END, "S2a"),
    **dict.fromkeys((19, 21, 22, 23), (FORWARDING_END, "S1-U")),
}
# By message type, then by the interface type of an F-TEID: its instance in a bearer context.
# Tables 7.2.1-2, 7.2.2-2, 7.2.3-2, 7.2.4-2, 7.2.7-2, 7.2.8-2, 7.2.24-2 and 7.2.25-2.
INSTANCES: Final = {
    32: {0: 0, 15: 1, 4: 2, 5: 3, 2: 4, 31: 5, 34: 6},
    33: {1: 0, 16: 1, 5: 2, 3: 3, 33: 4, 37: 5},
    95: {1: 0, 5: 1, 3: 2, 16: 3, 33: 4, 37: 5},
    96: {0: 0, 1: 1, 4: 2, 5: 3, 2: 4, 3: 5, 15: 6, 16: 7, 31: 8, 33: 9, 34: 10, 37: 11},
    34: {0: 0, 4: 1, 2: 2, 15: 3},
    35: {1: 0, 3: 1, 16: 2},
    211: {0: 0},
    212: {1: 0},
}

_FIRST_REJECTION: Final = 64
_IE_HEADER: Final = struct.Struct("!BHB")
_ADDRESS_ENDS: Final = (5, 21, 9, 25)  # by an F-TEID's two flags: no address, IPv6, IPv4, both


class FTeid(NamedTuple):
    interface_type: int
    teid: bytes
    address: bytes


class Ies:
    """The IEs of a message or a grouped IE. A key is the type, plus 256 times the instance."""

    __slots__ = ("_repeated", "contexts", "ebi", "f_teids", "first", "refusal", "tunnels")

    def __init__(self, data: bytes) -> None:
        first: dict[int, bytes] = {}
        self.contexts: list[Ies] = []  # the bearer contexts, of a message or a PDN connection
        self.first = first  # the first value with each key
        self.f_teids: dict[int, FTeid] = {}  # by instance
        self.tunnels: tuple[TunnelEnd, ...] = ()  # those of the user plane among them
        self._repeated: list[tuple[int, bytes]] = []
        at, size = 0, len(data)
        while (start := at + 4) <= size:
            key, length, instance = _IE_HEADER.unpack_from(data, at)
            at = start + length
            if instance:
                key |= (instance & 15) << 8
            if key in first:
                self._repeated.append((key, data[start:at]))
            else:
                first[key] = data[start:at]
                if key & 255 == F_TEID:
                    self._add_f_teid(instance & 15, first[key])
        if at != size:
            raise MalformedError(f"IE {key & 255 if at > size else data[at]} runs past the end")
        self.ebi = ebi_in(first[EBI]) if EBI in first else None
        cause = first.get(CAUSE)
        self.refusal = cause[0] if cause and cause[0] >= _FIRST_REJECTION else None

    def _add_f_teid(self, instance: int, value: bytes) -> None:
        if len(value) >= 5:
            interface_type, teid, address = found = value[0] & 0x3F, value[1:5], value[5 : _ADDRESS_ENDS[value[0] >> 6]]
            self.f_teids[instance] = FTeid(*found)
            if interface_type in USER_PLANE_ENDS:
                end, interface = USER_PLANE_ENDS[interface_type]
                self.tunnels += tunnel_ends(end, interface, address, teid)

    def every(self, kind: int, instance: int = 0) -> list[bytes]:
        key = kind | instance << 8
        if key not in self.first:
            return []
        return [self.first[key], *[value for each, value in self._repeated if each == key]]

    def octet(self, kind: int) -> int | None:
        value = self.first.get(kind)
        return value[0] if value else None

    def groups(self, kind: int, instance: int = 0) -> list["Ies"]:
        key = kind | instance << 8
        if key not in self.first:
            return []
        return list(map(Ies, self.every(kind, instance))) if self._repeated else [Ies(self.first[key])]


def with_contexts(data: bytes) -> Ies:
    ies = Ies(data)
    ies.contexts = ies.groups(BEARER_CONTEXT)
    return ies


def ebi_in(value: bytes) -> int | None:
    """None also for 0, which stands for one not yet assigned."""
    return value[0] & 15 or None if value else None
