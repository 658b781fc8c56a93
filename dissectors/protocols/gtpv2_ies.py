"""The message types and IEs of GTPv2-C (TS 29.274 clauses 6.1 and 8)."""

from typing import Final, NamedTuple

from dissectors.protocols.gtp_tunnels import End, MessageType
from scapy_layers.findings import MalformedError

MESSAGES: Final = {
    32: MessageType("Create Session Request", End.GATEWAY),
    33: MessageType("Create Session Response", None, answers=32),
    34: MessageType("Modify Bearer Request", End.GATEWAY),
    35: MessageType("Modify Bearer Response", None, answers=34),
    36: MessageType("Delete Session Request", End.GATEWAY),
    37: MessageType("Delete Session Response", None, answers=36),
    64: MessageType("Modify Bearer Command", End.GATEWAY),
    65: MessageType("Modify Bearer Failure Indication", None, answers=64),
    66: MessageType("Delete Bearer Command", End.GATEWAY),
    67: MessageType("Delete Bearer Failure Indication", None, answers=66),
    68: MessageType("Bearer Resource Command", End.GATEWAY),
    69: MessageType("Bearer Resource Failure Indication", None, answers=68),
    95: MessageType("Create Bearer Request", End.ACCESS, triggered_by=(68,)),
    96: MessageType("Create Bearer Response", None, answers=95),
    97: MessageType("Update Bearer Request", End.ACCESS, triggered_by=(64, 68)),
    98: MessageType("Update Bearer Response", None, answers=97),
    99: MessageType("Delete Bearer Request", End.ACCESS, triggered_by=(64, 66, 68)),
    100: MessageType("Delete Bearer Response", None, answers=99),
    130: MessageType("Context Request", End.PEER),
    131: MessageType("Context Response", None, answers=130),
    133: MessageType("Forward Relocation Request", End.PEER),
    134: MessageType("Forward Relocation Response", None, answers=133),
    170: MessageType("Release Access Bearers Request", End.GATEWAY),
    171: MessageType("Release Access Bearers Response", None, answers=170),
    176: MessageType("Downlink Data Notification", End.ACCESS),
    177: MessageType("Downlink Data Notification Acknowledge", None, answers=176),
    211: MessageType("Modify Access Bearers Request", End.GATEWAY),
    212: MessageType("Modify Access Bearers Response", None, answers=211),
}

IMSI: Final = 1
CAUSE: Final = 2
APN: Final = 71
AMBR: Final = 72
EBI: Final = 73
IP_ADDRESS: Final = 74
INDICATION: Final = 77
PAA: Final = 79
BEARER_QOS: Final = 80
FLOW_QOS: Final = 81
TFT: Final = 84
F_TEID: Final = 87
BEARER_CONTEXT: Final = 93
PTI: Final = 100
PDN_CONNECTION: Final = 109
GUTI: Final = 117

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


class FTeid(NamedTuple):
    interface_type: int
    teid: bytes
    address: bytes


class Ies(dict[int, bytes]):
    """The first value of each IE in a message or a grouped IE. The key is the type, plus 256 times the instance."""

    __slots__ = ("_repeated",)

    def __init__(self, data: bytes, at: int = 0) -> None:
        self._repeated: list[tuple[int, bytes]] = []
        size = len(data)
        while at < size:
            end = at + 4 + (data[at + 1] << 8 | data[at + 2] if at + 4 <= size else 0)
            if end > size:
                raise MalformedError(f"IE {data[at]} runs past the end")
            key = data[at] | (data[at + 3] & 15) << 8
            if key in self:
                self._repeated.append((key, data[at + 4 : end]))
            else:
                self[key] = data[at + 4 : end]
            at = end

    def every(self, kind: int, instance: int = 0) -> list[bytes]:
        key = kind | instance << 8
        if key not in self:
            return []
        return [self[key], *[value for each, value in self._repeated if each == key]] if self._repeated else [self[key]]

    def octet(self, kind: int, instance: int = 0) -> int | None:
        value = self.get(kind | instance << 8)
        return value[0] if value else None

    def ebi(self, instance: int = 0) -> int | None:
        """None also for 0, which stands for one not yet assigned."""
        value = self.get(EBI | instance << 8)
        return value[0] & 15 or None if value else None

    def groups(self, kind: int, instance: int = 0) -> list["Ies"]:
        return list(map(Ies, self.every(kind, instance)))

    def f_teid(self, instance: int) -> FTeid | None:
        return _f_teid(self.get(F_TEID | instance << 8, b""))

    def f_teids(self) -> list[FTeid]:
        return [found for key, value in self.items() if key & 255 == F_TEID and (found := _f_teid(value))]


def _f_teid(value: bytes) -> FTeid | None:
    if len(value) < 5:
        return None
    return FTeid(value[0] & 0x3F, value[1:5], value[5 : 5 + 4 * (value[0] >> 7) + 16 * (value[0] >> 6 & 1)])
