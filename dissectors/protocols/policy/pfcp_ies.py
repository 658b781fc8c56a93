"""The IEs of PFCP (TS 29.244 clause 8) that concern QoS, tunnels and filters."""

from typing import Any, Final

from dissectors.model.filters import FilterDirection
from dissectors.model.steps import CORE_END, FORWARDING_END, RADIO_END, Far, FarAction, TunnelEnd
from dissectors.protocols.common.addresses import addresses, tunnel_ends
from dissectors.protocols.common.filters import Flow
from dissectors.protocols.policy.grouped import Grouped
from scapy_layers.codings import KBPS_40
from scapy_layers.findings import IE_LENGTH, IeFinding, MalformedError
from scapy_layers.identities import decode_digits
from scapy_layers.rates import Sender

PDRS: Final = (1, 8, 9, 256)  # created or updated, in a request or a response
PDI: Final = 2
_FARS: Final = (3, 10)
FORWARDING: Final = (4, 11)
CREATE_QER: Final = 7
UPDATE_QER: Final = 14
REMOVE_PDR: Final = 15
REMOVE_FAR: Final = 16
REMOVE_QER: Final = 18
CAUSE: Final = 19
SOURCE_INTERFACE: Final = 20
F_TEID: Final = 21
SDF_FILTER: Final = 23
GATE_STATUS: Final = 25
PRECEDENCE: Final = 29
DESTINATION_INTERFACE: Final = 42
UP_FEATURES: Final = 43
APPLY_ACTION: Final = 44
PDR_ID: Final = 56
F_SEID: Final = 57
OUTER_HEADER: Final = 84
CP_FEATURES: Final = 89
UE_ADDRESS: Final = 93
RECOVERY_TIME_STAMP: Final = 96
FAR_ID: Final = 108
QER_ID: Final = 109
PDN_TYPE: Final = 113
QFI: Final = 124
ENDPOINTS: Final = (127, 128, 129)  # traffic endpoints: to create, created, and to update
ENDPOINT_ID: Final = 131
USER_ID: Final = 141
APN: Final = 159
INTERFACE_TYPE: Final = 160
S_NSSAI: Final = 257

_RATES: Final = {"mbr": (26, "TS 29.244 8.2.8"), "gbr": (27, "TS 29.244 8.2.9")}
_RATE_OCTETS: Final = 10
_ACCESS: Final = 0
# By the source interface, 8.2.2
DIRECTIONS: Final[dict[bytes, FilterDirection]] = {b"\0": "uplink", b"\1": "downlink", b"\2": "downlink"}
_INTERFACES: Final = {  # 8.2.118
    0: "S1-U",
    1: "S5/S8",
    2: "S4",
    3: "S11-U",
    4: "S12",
    5: "Gn",
    6: "S2a",
    7: "S2b",
    19: "S5/S8",
    20: "Gn",
    22: "Iu",
    **dict.fromkeys((11, 12, 13), "N3"),
    **dict.fromkeys((15, 21), "N9"),
}
_ACTIONS: Final[dict[int, FarAction]] = {2: "forward", 4: "buffer", 1: "drop"}  # by their flags, 8.2.26
_FORWARDING_TYPES: Final = (8, 9, 10, 14, 23)


class Ies(Grouped):
    def __init__(self, data: bytes, at: int = 0) -> None:
        while at < len(data):
            kind, end = int.from_bytes(data[at : at + 2]), at + 4 + int.from_bytes(data[at + 2 : at + 4])
            if end > len(data):
                raise MalformedError(f"IE {kind} runs past the end")
            self.setdefault(kind, []).append(data[at + 4 : end])
            at = end

    def qfi(self) -> int | None:
        return value[0] & 63 if (value := self.first(QFI)) else None


def rates(qer: Ies) -> dict[str, Any]:
    """8.2.8, 8.2.9: uplink, then downlink."""
    return {
        f"{name}_{direction}": KBPS_40.decode((int.from_bytes(value[at : at + 5]),), Sender.NETWORK)
        for name, (kind, _) in _RATES.items()
        if len(value := qer.first(kind)) >= _RATE_OCTETS
        for direction, at in (("ul", 0), ("dl", 5))
    }


def short_rates(qer: Ies) -> list[IeFinding]:
    """For those that `rates` leaves out."""
    return [
        IE_LENGTH(f"PFCP {name.upper()} has {size} octets, not {_RATE_OCTETS}", clause)
        for name, (kind, clause) in _RATES.items()
        if kind in qer and (size := len(qer[kind][0])) < _RATE_OCTETS
    ]


def _both_addresses(octets: bytes, at: int, has_ipv4: int, has_ipv6: int) -> bytes:
    return octets[at : at + (4 if has_ipv4 else 0) + (16 if has_ipv6 else 0)]


def session_addresses(f_seid: bytes) -> tuple[str, ...]:
    """8.2.37: where the later requests of the session may go."""
    return addresses(_both_addresses(f_seid, 9, f_seid[0] & 2, f_seid[0] & 1))


def _ends(end: str, holder: Ies, address: bytes, teid: bytes) -> tuple[TunnelEnd, ...]:
    kind = (holder.first(INTERFACE_TYPE) or b"\x3f")[0] & 63
    return tunnel_ends(FORWARDING_END if kind in _FORWARDING_TYPES else end, _INTERFACES.get(kind), address, teid)


def own_tunnels(holder: Ies, direction: str | None) -> tuple[TunnelEnd, ...]:
    """8.2.3. Where it is not said, the tunnel is taken for an uplink one."""
    f_teid = holder.first(F_TEID)
    if len(f_teid) < 9 or f_teid[0] & 4:
        return ()
    address = _both_addresses(f_teid, 5, f_teid[0] & 1, f_teid[0] & 2)
    return _ends(RADIO_END if direction == "downlink" else CORE_END, holder, address, f_teid[1:5])


def _peer_tunnels(far: Ies) -> tuple[TunnelEnd, ...]:
    """8.2.56: where a FAR sends GTP-U. An update that does not say which way is for the downlink, as a UE moves."""
    ends: tuple[TunnelEnd, ...] = ()
    for forwarding in far.groups(*FORWARDING):
        if len(header := forwarding.first(OUTER_HEADER)) >= 10 and header[0] & 3:
            is_downlink = (forwarding.number(DESTINATION_INTERFACE) or _ACCESS) & 15 == _ACCESS
            address = _both_addresses(header, 6, header[0] & 1, header[0] & 2)
            ends += _ends(RADIO_END if is_downlink else CORE_END, forwarding, address, header[2:6])
    return ends


def fars(ies: Ies) -> tuple[Far, ...]:
    found = [Far(far.number(FAR_ID) or 0, "removed", ()) for far in ies.groups(REMOVE_FAR)]
    for far in ies.groups(*_FARS):
        flags = int.from_bytes(far.first(APPLY_ACTION)[:1])
        action = next((action for flag, action in _ACTIONS.items() if flags & flag), None)
        found.append(Far(far.number(FAR_ID) or 0, action, _peer_tunnels(far)))
    return tuple(found)


def user_ids(user: bytes) -> tuple[str, ...]:
    """8.2.101: the digits of the IMSI, the IMEI and the MSISDN; empty for each that is left out."""
    found, at = [], 1
    for flag in (1, 2, 4):
        end = at + 1 + user[at] if at < len(user) and user[0] & flag else at
        found.append(decode_digits(user[at + 1 : end]))
        at = end
    return tuple(found)


def ue_addresses(holder: Ies) -> tuple[str, ...]:
    """8.2.62."""
    found: tuple[str, ...] = ()
    for given in filter(None, holder.get(UE_ADDRESS, ())):
        at = 1 + 2 * (given[0] & 2)
        found += addresses(given[1:at]) + (addresses(given[at : at + 16]) if given[0] & 1 else ())
    return found


def flows(pdi: Ies, direction: FilterDirection | None) -> tuple[Flow, ...]:
    """8.2.5. A filter that only refers to another by its id is that one's other direction, and is left out."""
    found = []
    for value in pdi.get(SDF_FILTER, ()):
        if len(value) < 2 or not value[0] & 15:
            continue
        at = 4 + int.from_bytes(value[2:4]) if value[0] & 1 else 2
        description, numbers = value[4:at].decode("ascii", "backslashreplace") if value[0] & 1 else None, []
        for flag, size in ((2, 2), (4, 4), (8, 3)):
            numbers.append(int.from_bytes(value[at : at + size]) if value[0] & flag else None)
            at += size if value[0] & flag else 0
        found.append(Flow(description, "both" if value[0] & 16 else direction, *numbers))
    return tuple(found)
