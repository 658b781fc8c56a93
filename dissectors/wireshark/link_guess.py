"""The link type of a frame, from its octets: a Lua plugin cannot ask Wireshark for it on the first pass."""

from typing import Final

from dissectors.capture import link_layers
from dissectors.capture.frames import NOT_A_PACKET
from dissectors.capture.transport import exported
from scapy_layers.asn1.containers import read_fields, read_header
from scapy_layers.findings import MalformedError
from scapy_layers.nas.evidence import eps_evidence, fivegs_evidence

_WITH_ETHER_TYPE: Final = (1, 113, 276)  # Ethernet, Linux SLL and SLL2
_WITH_IP: Final = (*_WITH_ETHER_TYPE, 0, 101, 9, 51, 178, 179, 192, 197, 239, link_layers.PKTAP)
_MOST_PADDING: Final = 64
_BY_FIRST_IE: Final = {0: 150, 8: 150, 99: 150, 10: 152, 85: 152, 114: 152}  # the ids of a UE in S1AP and in NGAP
_NAS_EPS: Final = 148
_NAS_5GS: Final = 151


def _holds_ip(link_type: int, data: bytes) -> bool:
    try:
        ether_type, at = link_layers.LINK_TYPES[link_type](data, 0)
        version, is_ipv4 = data[at] >> 4, ether_type == link_layers.IPV4
    except IndexError:
        return False
    length = int.from_bytes(data[at + 2 : at + 4]) if is_ipv4 else 40 + int.from_bytes(data[at + 4 : at + 6])
    fits = (length >= 20 and 0 <= len(data) - at - length <= _MOST_PADDING) or link_type in _WITH_ETHER_TYPE
    return fits and version == {link_layers.IPV4: 4, link_layers.IPV6: 6}.get(ether_type)


def _bare_pdu(data: bytes) -> int | None:
    try:
        read_header(data)
        return next((_BY_FIRST_IE.get(ie_id) for ie_id, _, _ in read_fields(data)), None)
    except MalformedError:
        return None


class LinkGuesser:
    def __init__(self) -> None:
        self._last = NOT_A_PACKET

    def __call__(self, data: bytes) -> int:
        """NOT_A_PACKET for a frame that fits nothing, such as ARP."""
        candidates = (self._last, *_WITH_IP) if self._last in _WITH_IP else _WITH_IP
        guess = next((each for each in candidates if _holds_ip(each, data)), None)
        if guess is None and self._last not in _WITH_IP and len(data) > 1:
            guess = self._without_ip(data)
        self._last = self._last if guess is None else guess
        return NOT_A_PACKET if guess is None else guess

    def _without_ip(self, data: bytes) -> int | None:
        if self._last in (_NAS_EPS, _NAS_5GS):  # so that ciphered messages are counted
            return self._last
        if exported.is_exported_pdu(data):
            return exported.LINK_TYPE
        if bare := _bare_pdu(data):
            return bare
        if data[0] == 0x7E:
            return _NAS_5GS if fivegs_evidence(data[7:] if data[1] else data, None) is not None else None
        is_nas = data[0] & 0xCF == 7 and (eps_evidence(data[6:] if data[0] >> 4 else data, None) or 0) > 0
        return _NAS_EPS if is_nas else None
