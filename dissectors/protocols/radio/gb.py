"""Gb over IP: NS (TS 48.016), BSSGP (TS 48.018) and LLC (TS 44.064), down to GMM and SM."""

from collections.abc import Iterator
from typing import Final

from dissectors.capture.frames import Payload
from dissectors.model import limits, timers
from dissectors.model.messages import CONNECTION_RANK, Label, Message
from dissectors.model.recent import Recent
from dissectors.model.steps import Key
from dissectors.protocols.common.identities import mobile_identity_digits, p_tmsi_key, set_imsi
from dissectors.protocols.common.repeats import Repeats
from dissectors.protocols.nas.ciphering import CipheringSeen, Security
from dissectors.protocols.nas.connection import Connection
from dissectors.protocols.nas.gprs import ATTACH_REQUEST, SM_PROTOCOL, NasGprs
from dissectors.protocols.table import Context, Dissector
from scapy_layers.findings import MalformedError
from scapy_layers.rates import Sender

_IES_AT: Final = 12  # behind NS-UNITDATA, and the PDU type, TLLI and QoS profile of BSSGP
_FIRST_IE: Final = {0: 0x16, 1: 0x08}  # by PDU type: the lifetime of DL-UNITDATA, the cell of UL-UNITDATA
_FOREIGN: Final = 0x80
_LOCAL: Final = 0xC0
_CELL: Final = 0x08
_IMSI: Final = 0x0D
_LLC_PDU: Final = 0x0E
_OLD_TLLI: Final = 0x1F
_SIGNALLING_SAPI: Final = 1
_LLC_HEADER_OCTETS: Final = 3
_FCS_OCTETS: Final = 3


def _ies(data: bytes) -> dict[int, bytes]:
    ies, at = {}, _IES_AT
    while at + 2 <= len(data):
        kind, is_short = data[at], data[at + 1] & 0x80
        start = at + (2 if is_short else 3)
        at = start + (data[at + 1] & 0x7F if is_short else int.from_bytes(data[at + 1 : start]))
        ies[kind] = data[start:at]
    if at != len(data) or _LLC_PDU not in ies:
        raise MalformedError("a BSSGP UNITDATA PDU is cut or has no LLC frame")
    return ies


def _is_unitdata(data: bytes) -> bool:
    return len(data) > _IES_AT and data[0] == 0 and data[4] in _FIRST_IE and int.from_bytes(data[2:4]) >= 2


class Gb(Dissector):
    @staticmethod
    def recognises_udp(data: bytes) -> bool:
        try:
            return _is_unitdata(data) and data[1] < 4 and data[_IES_AT] == _FIRST_IE[data[4]] and bool(_ies(data))
        except MalformedError:
            return False

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._nas = context.dissector(NasGprs)
        self._by_tlli: Recent[Key, Connection] = context.table("TLLIs", 2 * limits.CONNECTIONS)
        self._repeats: Repeats[bool] = Repeats(timers.LLC_COPY)
        self._last: Recent[Key, bytes] = Recent(limits.REMEMBERED_MESSAGES)

    def _is_copy(self, sender: Key, llc: bytes, now: float) -> bool:
        """A message that is sent again gets a new N(U). Where frames are not numbered, only the last can be told."""
        last = self._last.get(sender, b"")
        if self._repeats.earlier((sender, llc), now) and (llc == last or llc[1:3] != last[1:3]):
            return True
        self._repeats.note((sender, llc), now, True)
        self._last.put(sender, llc)
        return False

    def dissect(self, payload: Payload) -> Iterator[Message]:
        data, origin = payload.data, payload.origin
        ies = _ies(data) if _is_unitdata(data) else {}
        llc = ies.get(_LLC_PDU, b"")
        if len(llc) <= _LLC_HEADER_OCTETS + _FCS_OCTETS or llc[0] & 15 != _SIGNALLING_SAPI or llc[1] >> 5 != 0b110:
            self.context.other["other Gb"] += 1
            return
        is_uplink, is_ciphered, octets = bool(data[4]), llc[2] & 2, llc[_LLC_HEADER_OCTETS:-_FCS_OCTETS]
        tlli = data[5:9]
        if self._is_copy((origin.source, tlli), llc, origin.time):
            self.context.other["repeated LLC"] += 1
            return
        opens = not is_ciphered and octets.startswith(ATTACH_REQUEST)
        # Either node may use several addresses.
        names = [(node, each) for each in (tlli, ies.get(_OLD_TLLI)) for node in (origin.source, origin.destination)]
        known = None if opens else next(filter(None, map(self._by_tlli.get, names)), None)
        connection = known or Connection(
            Security(CipheringSeen()), "Gb", label=Label(CONNECTION_RANK, f"TLLI {tlli.hex()}")
        )
        # TS 23.003 2.6: a local or foreign TLLI is made of the P-TMSI, and a local one is of this routing area.
        is_unplaced = connection.rai is None and _CELL in ies and tlli[0] >= _LOCAL
        connection.p_tmsi = tlli if tlli[0] >= _FOREIGN else connection.p_tmsi
        connection.rai = ies[_CELL][:6] if _CELL in ies else connection.rai
        for name in names[:2]:
            self._by_tlli.put(name, connection)
        if is_ciphered:
            messages = [connection.message(origin, SM_PROTOCOL, "Ciphered message")]
            messages[0].ciphered = "in ciphered LLC frames"
        else:
            messages = self._nas.read(octets, origin, Sender.UE if is_uplink else Sender.NETWORK, connection)
        for message in messages:
            if is_unplaced:
                message.claimed += (p_tmsi_key(connection.rai, tlli),)
            if _IMSI in ies:
                set_imsi(message, mobile_identity_digits(ies[_IMSI]))
            message.opens = opens
            yield message
