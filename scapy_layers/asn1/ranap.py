"""The RANAP messages and IEs that concern packet-switched RABs (TS 25.413 9.3), and the RUA around them (TS 25.468)."""

from collections.abc import Mapping
from typing import Any, Final

from scapy_layers.asn1.containers import (
    IGNORE,
    INITIATING,
    OUTCOME,
    REJECT,
    SUCCESSFUL,
    UNSUCCESSFUL,
    Container,
    Extensions,
    Ie,
    MessageType,
    crafting_only,
    record,
)  # fmt: skip
from scapy_layers.asn1.per import (
    Address,
    Bits,
    Boolean,
    Choice,
    Enumerated,
    Integer,
    ListOf,
    OctetString,
    Reader,
    Sequence,
    Type,
    Unread,
    Writer,
    decode,
    encode,
)  # fmt: skip
from scapy_layers.rates import GBPS, MBPS

HIGHEST_BIT_RATE: Final = 16 * MBPS
HIGHEST_EXTENDED_BIT_RATE: Final = 256 * MBPS

MESSAGES: Final = {
    (INITIATING, 0): MessageType("RAB assignment request", True, (54, 41)),
    (OUTCOME, 0): MessageType("RAB assignment response", False, (52, 43, 38, 35, 39)),
    (INITIATING, 1): MessageType("Iu release command", True, (4,)),
    (SUCCESSFUL, 1): MessageType("Iu release complete", False, ()),
    (INITIATING, 2): MessageType("Relocation required", False, (4,)),
    (SUCCESSFUL, 2): MessageType("Relocation command", True, ()),
    (UNSUCCESSFUL, 2): MessageType("Relocation preparation failure", True, (4,)),
    (INITIATING, 3): MessageType("Relocation request", True, (23, 4, 3, 49)),
    (SUCCESSFUL, 3): MessageType("Relocation request acknowledge", False, (50, 35)),
    (UNSUCCESSFUL, 3): MessageType("Relocation failure", False, (4,)),
    (INITIATING, 4): MessageType("Relocation cancel", False, (4,)),
    (SUCCESSFUL, 4): MessageType("Relocation cancel acknowledge", True, ()),
    (INITIATING, 10): MessageType("RAB release request", False, (41,), IGNORE),
    (INITIATING, 11): MessageType("Iu release request", False, (4,), IGNORE),
    (INITIATING, 15): MessageType("Common ID", True, (23,), IGNORE),
    (INITIATING, 19): MessageType("Initial UE message", False, (3, 15, 55, 58, 16, 79, 86), IGNORE),
    (INITIATING, 20): MessageType("Direct transfer", None, (16, 59), IGNORE),
    (INITIATING, 22): MessageType("Error indication", None, (4,), IGNORE),
}


class _Items:
    """A list of containers, each of which holds one item."""

    def __init__(self, item_id: int, item: Type) -> None:
        self._list = ListOf(Container({item_id: Ie("item", item)}), 256)

    def read(self, reader: Reader) -> list[Any]:
        return [container["item"] for container in self._list.read(reader) if "item" in container]

    def write(self, writer: Writer, value: list[Any]) -> None:
        self._list.write(writer, [{"item": item} for item in value])


class _FirstOfPair:
    """A container of one pair of values, of which the second does not concern QoS."""

    def __init__(self, item_id: int, first: Type) -> None:
        self._id, self._first = item_id, first

    def read(self, reader: Reader) -> Any:
        found = None
        for _ in range(int.from_bytes(reader.octets(2))):
            item_id, first = int.from_bytes(reader.octets(3)[:2]), reader.open()
            reader.octets(1)  # the second value's criticality
            reader.open()
            found = decode(self._first, first) if item_id == self._id else found
        return found

    def write(self, writer: Writer, value: Mapping[str, Any]) -> None:
        writer.octets(b"\0\1" + self._id.to_bytes(2) + b"\0")
        writer.open(encode(self._first, value))
        writer.octets(b"\x40\1\0")


class _Imsi:
    """A CHOICE of one OCTET STRING (SIZE (3..8))."""

    def read(self, reader: Reader) -> bytes:
        return reader.octets(3 + (reader.bits(4) & 7))

    def write(self, writer: Writer, value: bytes) -> None:
        writer.bits(len(value) - 3, 4)
        writer.octets(value)


def _rates(low: int, high: int, extensible: bool = False) -> ListOf:
    return ListOf(Integer(low, high, extensible), 2)


def _extended_rates(gbr: int, mbr: int, supported_gbr: int, supported_mbr: int) -> Extensions:
    extended, supported = _rates(HIGHEST_BIT_RATE + 1, HIGHEST_EXTENDED_BIT_RATE), _rates(1, GBPS, extensible=True)
    return Extensions(
        {
            116: Ie("signalling", Enumerated("yes", later="")),
            gbr: Ie("extended_gbr", extended, REJECT),
            mbr: Ie("extended_mbr", extended, REJECT),
            supported_gbr: Ie("supported_gbr", supported, REJECT),
            supported_mbr: Ie("supported_mbr", supported, REJECT),
        }
    )


def _ratio(highest_exponent: int) -> Sequence:
    return record({"mantissa": Integer(1, 9), "exponent": Integer(1, highest_exponent)}, extensible=False)


_SDU: Final = record(
    {
        "error_ratio?": _ratio(6),
        "residual_ber": _ratio(8),
        "erroneous_sdus": Enumerated("yes no no-detect"),
        "formats?": ListOf(record({"size?": Integer(0, 4095), "rate?": Integer(0, HIGHEST_BIT_RATE)}), 64),
    }
)
_PARAMETERS: Final = Sequence(
    {
        "traffic_class": Enumerated("conversational streaming interactive background", later=""),
        "asymmetry": Enumerated("symmetric downlink uplink asymmetric", later=""),
        "mbr": _rates(1, HIGHEST_BIT_RATE),
        "gbr?": _rates(0, HIGHEST_BIT_RATE),
        "delivery_order": Enumerated("yes no"),
        "max_sdu_bits": Integer(0, 32768),
        "sdus": ListOf(_SDU, 7),
        "transfer_delay_ms?": Integer(0, 65535),
        "traffic_handling_priority?": Integer(0, 15),
        "arp?": record(
            {"priority": Integer(0, 15), **dict.fromkeys(("may_preempt", "preemptable", "queuing"), Boolean())}
        ),
        "source_statistics?": Enumerated("speech unknown", later=""),
        "relocation?": Enumerated("lossless none", later="realtime"),
        "extensions?": _extended_rates(176, 177, 218, 219),
    }
)
_ID: Final[dict[str, Type]] = {"id": Bits(8)}
_USER_PLANE: Final = record({"mode": Enumerated("transparent support", later=""), "versions": Bits(16)})
_ASSOCIATION: Final = Choice(teid=OctetString(4), binding=OctetString(4))
_SETUP: Final = Sequence(
    {
        **_ID,
        "synchronisation?": Bits(4),
        "parameters?": _PARAMETERS,
        "user_plane?": _USER_PLANE,
        "transport?": record({"address": Address(), "association": _ASSOCIATION}),
        "handover?": Unread(),
        "extensions?": Unread(),
    }
)
_RELOCATION: Final = Sequence(
    {
        **_ID,
        "synchronisation?": Bits(4),
        "parameters": _PARAMETERS,
        "volume_reporting?": Boolean(),
        "pdp_types?": ListOf(Enumerated("empty ppp osp-ihoss ipv4 ipv6", later=""), 2),
        "user_plane": _USER_PLANE,
        "address": Address(),
        "association": _ASSOCIATION,
        "handover?": Unread(),
        "extensions?": Unread(),
    }
)
_ASSIGNED: Final = Sequence(
    {
        "mbr?": _rates(1, HIGHEST_BIT_RATE),
        "gbr?": _rates(0, HIGHEST_BIT_RATE),
        "extensions?": _extended_rates(174, 175, 216, 217),
    }
)
_DONE: Final = Sequence(
    {
        **_ID,
        "address?": Address(),
        "association?": _ASSOCIATION,
        "volumes?": ListOf(record({"volume": Integer(0, 2**32 - 1), "reference?": Integer(0, 255)}), 2),
        "extensions?": Extensions({90: Ie("assigned", _ASSIGNED)}),
    }
)
_RELEASED: Final = Sequence({**_ID, **{f"{name}?": Unread() for name in ("volumes", "dl", "ul", "extensions")}})
_CAUSE: Final = Choice(
    radio_network=Integer(1, 64),
    transport=Integer(65, 80),
    nas=Integer(81, 96),
    protocol=Integer(97, 112),
    misc=Integer(113, 128),
    non_standard=Integer(129, 256),
)
_WITH_CAUSE: Final = record({**_ID, "cause": _CAUSE})

IES: Final = {
    3: Ie("is_packet_domain", Boolean()),
    4: Ie("cause", _CAUSE),
    16: Ie("nas", OctetString()),
    23: Ie("imsi", _Imsi()),
    35: Ie("failed", _Items(34, _WITH_CAUSE)),
    38: Ie("queued", _Items(37, record(_ID))),
    39: Ie("not_released", _Items(34, _WITH_CAUSE)),
    41: Ie("released", _Items(40, _WITH_CAUSE)),
    43: Ie("gone", _Items(42, _RELEASED)),
    49: Ie("rabs", _Items(47, _RELOCATION), REJECT),
    50: Ie("admitted", _Items(48, record({**_ID, "address?": Address(), "association?": _ASSOCIATION}))),
    52: Ie("done", _Items(51, _DONE)),
    54: Ie("rabs", ListOf(_FirstOfPair(53, _SETUP), 256)),
    59: Ie("sapi", Enumerated("0 3", later="")),
}
UNREAD_IES: Final = crafting_only(
    (15, "lai", IGNORE, "0000f1100001"),
    (55, "rac", IGNORE, "01"),
    (58, "sai", IGNORE, "0000f11000010001"),
    (79, "connection_id", IGNORE, "000001"),
    (86, "rnc_id", IGNORE, "00f1100001"),
)
CAUSES: Final = {  # 9.2.1.4
    1: "RAB pre-empted",
    2: "overall relocation timer expired",
    3: "relocation preparation timer expired",
    4: "relocation completion timer expired",
    5: "queuing timer expired",
    6: "relocation triggered",
    7: "relocation allocation timer expired",
    8: "unable to establish during relocation",
    9: "unknown target RNC",
    10: "relocation cancelled",
    11: "successful relocation",
    12: "requested security algorithms not supported",
    13: "conflict with existing security information",
    14: "failure in the radio interface procedure",
    15: "release due to UTRAN generated reason",
    16: "user inactivity",
    17: "time critical relocation",
    18: "requested traffic class not available",
    19: "invalid RAB parameters value",
    20: "requested maximum bit rate not available",
    21: "requested guaranteed bit rate not available",
    22: "requested transfer delay not achievable",
    23: "invalid RAB parameters combination",
    24: "condition violation for SDU parameters",
    25: "condition violation for traffic handling priority",
    26: "condition violation for guaranteed bit rate",
    27: "user plane versions not supported",
    28: "Iu user plane failure",
    29: "relocation failure in the target",
    30: "invalid RAB ID",
    31: "no remaining RAB",
    32: "interaction with other procedure",
    33: "requested maximum bit rate for downlink not available",
    34: "requested maximum bit rate for uplink not available",
    35: "requested guaranteed bit rate for downlink not available",
    36: "requested guaranteed bit rate for uplink not available",
    37: "repeated integrity checking failure",
    38: "requested request type not supported",
    39: "request superseded",
    40: "the UE released its signalling connection",
    41: "resource optimisation relocation",
    42: "requested information not available",
    43: "relocation desirable for radio reasons",
    44: "relocation not supported in the target",
    45: "directed retry",
    46: "radio connection with UE lost",
    47: "RNC unable to establish all RFCs",
    48: "deciphering keys not available",
    49: "dedicated assistance data not available",
    50: "relocation target not allowed",
    51: "location reporting congestion",
    52: "reduce load in serving cell",
    53: "no radio resources available in target cell",
    54: "GERAN Iu mode failure",
    55: "access restricted due to shared networks",
    56: "incoming relocation not supported due to PUESBINE",
    57: "traffic load higher in the target cell",
    58: "MBMS: no multicast service for this UE",
    59: "MBMS: unknown UE id",
    60: "MBMS: session started with no data bearer",
    61: "MBMS: superseded due to NNSF",
    62: "MBMS: UE linking already done",
    63: "MBMS: no UE linking to undo",
    64: "TMGI unknown",
    65: "signalling transport resource failure",
    66: "Iu transport connection failed to establish",
    81: "user restriction starts",
    82: "user restriction ends",
    83: "normal release",
    84: "CSG subscription expired",
    97: "transfer syntax error",
    98: "semantic error",
    99: "message not compatible with receiver state",
    100: "abstract syntax error (reject)",
    101: "abstract syntax error (ignore and notify)",
    102: "abstract syntax error (falsely constructed message)",
    113: "O&M intervention",
    114: "no resource available",
    115: "unspecified failure",
    116: "network optimisation",
    257: "IP multicast address and APN not valid",
    258: "MBMS: deregistration rejected",
    259: "MBMS: request superseded",
    260: "MBMS: no deregistration during a session",
    261: "MBMS: no data bearer necessary",
    262: "periodic location information not available",
    263: "GTP resources unavailable",
    264: "TMGI in use in an overlapping service area",
    265: "MBMS: no cell in the service area",
    266: "no Iu CS user plane relocation",
    267: "MBMS: IP multicast bearer established",
    268: "CS fallback triggered",
    269: "invalid CSG id",
}

RUA_PPID: Final = 19
RUA_PORT: Final = 29169
RUA_MESSAGES: Final = {
    (INITIATING, 1): MessageType("Connect", False, (7, 3, 6, 4), IGNORE),
    (INITIATING, 2): MessageType("Direct transfer", None, (7, 3, 4), IGNORE),
    (INITIATING, 3): MessageType("Disconnect", None, (7, 3, 1, 4), IGNORE),
}
RUA_IES: Final = {
    3: Ie("context", OctetString(3), REJECT),
    4: Ie("ranap", OctetString(), REJECT),
    7: Ie("is_packet_domain", Boolean(), REJECT),
}
RUA_UNREAD_IES: Final = crafting_only((1, "cause", REJECT, "00"), (6, "establishment_cause", REJECT, "40"))
