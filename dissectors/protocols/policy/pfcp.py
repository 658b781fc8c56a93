"""PFCP (TS 29.244): the rates that the user plane is told to enforce, and the tunnels that they are for."""

from collections.abc import Iterator
from dataclasses import field
from typing import Any, Final

from dissectors.capture.frames import Payload
from dissectors.model import limits
from dissectors.model.messages import Key, Message, Protocol, Side, Step
from dissectors.model.names import CREATE, MENTION, MODIFY, RELEASE
from dissectors.model.recent import Recent
from dissectors.model.record import record
from dissectors.model.values import Action
from dissectors.protocols.common.addresses import CORE_END, GATEWAY_END, tunnel_keys, ue_address
from dissectors.protocols.common.identities import set_imsi
from dissectors.protocols.common.readings import reading_of
from dissectors.protocols.policy.grouped import Grouped
from dissectors.protocols.table import Context, Dissector, named_faults, register
from scapy_layers.codings import KBPS_40
from scapy_layers.findings import MalformedError
from scapy_layers.identities import decode_apn, decode_digits
from scapy_layers.qci import rate_findings
from scapy_layers.rates import Sender

PFCP: Final = Protocol("pfcp", "5gs", Side.USER_PLANE)

_ESTABLISHMENT_REQUEST: Final = 50
_DELETION_REQUEST: Final = 54
_MESSAGES: Final = {
    _ESTABLISHMENT_REQUEST: "Session Establishment Request",
    51: "Session Establishment Response",
    52: "Session Modification Request",
    53: "Session Modification Response",
}
_FOLLOW_ON_FLAG: Final = 0x04
_HEADER_OCTETS: Final = 16
_REPEAT_SECONDS: Final = 60

_PDRS: Final = (1, 8, 9, 256)  # created or updated, in a request or a response
_PDI: Final = 2
_CREATE_QER: Final = 7
_UPDATE_QER: Final = 14
_REMOVE_QER: Final = 18
_F_TEID: Final = 21
_RATES: Final = {"mbr": 26, "gbr": 27}
_PDR_ID: Final = 56
_F_SEID: Final = 57
_UE_ADDRESS: Final = 93
_QER_ID: Final = 109
_QFI: Final = 124
_USER_ID: Final = 141
_APN: Final = 159


class Ies(Grouped):
    def __init__(self, data: bytes, at: int = 0) -> None:
        while at < len(data):
            kind, end = int.from_bytes(data[at : at + 2]), at + 4 + int.from_bytes(data[at + 2 : at + 4])
            if end > len(data):
                raise MalformedError(f"IE {kind} runs past the end")
            self.setdefault(kind, []).append(data[at + 4 : end])
            at = end


@record
class _Session:
    qers_of: dict[bytes, list[bytes]] = field(default_factory=dict)  # by PDR
    ambr_qer: bytes | None = None
    guaranteed: set[bytes] = field(default_factory=set)  # an update of such a QER need not repeat its GBR


def _rates(qer: Ies) -> dict[str, Any]:
    """8.2.8, 8.2.9: uplink, then downlink."""
    return {
        f"{name}_{direction}": KBPS_40.decode((int.from_bytes(value[at : at + 5]),), Sender.NETWORK)
        for name, kind in _RATES.items()
        if len(value := qer.first(kind)) >= 10
        for direction, at in (("ul", 0), ("dl", 5))
    }


def _is_guaranteed(rates: dict[str, Any]) -> bool:
    return bool(rates.get("gbr_ul") or rates.get("gbr_dl"))


def _tunnels(f_teid: bytes) -> tuple[Key, ...]:
    """8.2.3. Nothing here says whether the tunnel is the radio side's or an SGW's, so it is offered as both."""
    if len(f_teid) < 9 or f_teid[0] & 4:
        return ()
    address = f_teid[5 : 5 + 4 * (f_teid[0] & 1) + 8 * (f_teid[0] & 2)]
    return tunnel_keys(CORE_END, address, f_teid[1:5]) + tunnel_keys(GATEWAY_END, address, f_teid[1:5])


def _detection(session: _Session, pdr: Ies) -> Iterator[Step]:
    """Where a PDR applies: for the session as a whole, and for each of its QERs."""
    qers = session.qers_of[pdr.first(_PDR_ID)] = pdr.get(_QER_ID) or session.qers_of.get(pdr.first(_PDR_ID), [])
    pdi = pdr.group(_PDI) if _PDI in pdr else pdr
    given = pdi.first(_UE_ADDRESS)
    address = ue_address(given[1:5] if given[0] & 2 else given[1:17]) if given else None
    for alias in (None, *qers):
        yield Step(MENTION, alias=alias, address=address, tunnels=_tunnels(pdi.first(_F_TEID)))


def _ambr_qer(session: _Session, qers: list[Ies]) -> bytes | None:
    """5.4.5: the AMBR is the MBR of a QER with no guarantee that applies to all the session's traffic."""
    rates = {qer.first(_QER_ID): _rates(qer) for qer in qers}
    limiting = {qer for qer, each in rates.items() if "mbr_dl" in each and not _is_guaranteed(each)}
    for used in session.qers_of.values():
        if used and not any(_is_guaranteed(rates.get(qer, {})) for qer in used):
            limiting &= set(used)
    of_a_flow = {qer.first(_QER_ID) for qer in qers if _QFI in qer}
    return max(limiting, key=lambda qer: (qer not in of_a_flow, rates[qer]["mbr_dl"], qer), default=None)


def _enforcement(session: _Session, qer: Ies, action: Action) -> Step:
    rates, qer_id, qfi = _rates(qer), qer.first(_QER_ID), qer.first(_QFI)
    step = Step(action, qfi[0] & 63 if qfi else None, role="granted", alias=qer_id)
    if qer_id == session.ambr_qer:
        step.kind, heeded = "default", {f"a{name}": rate for name, rate in rates.items() if name.startswith("mbr")}
    elif _is_guaranteed(rates) or (action is MODIFY and qer_id in session.guaranteed):
        session.guaranteed.add(qer_id)
        step.kind, heeded = "dedicated", rates
    else:
        heeded = {}  # the limit of one service data flow, which no other interface gives
    step.reading = reading_of(rates, heeded, rate_findings(heeded, False, "TS 29.244 8.2.9"))
    return step


@register("pfcp", udp_port=[8805])
class Pfcp(Dissector):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._sessions: Recent[Key, _Session] = context.table("PFCP sessions", limits.CONVERSATIONS)
        self._requests: Recent[Key, _Session] = Recent(limits.OPEN_TRANSACTIONS)
        self._seen: Recent[int, float] = Recent(limits.REMEMBERED_MESSAGES)

    def dissect(self, payload: Payload) -> Iterator[Message]:
        data = payload.data
        while True:
            end = 4 + int.from_bytes(data[2:4])
            if not 8 <= end <= len(data) or data[0] >> 5 != 1:
                raise MalformedError(f"a message claims {end} octets and has {len(data)}, or is not of version 1")
            if data[1] in _MESSAGES and end >= _HEADER_OCTETS:
                with named_faults(_MESSAGES[data[1]]):
                    yield self._read(payload, data[:end])
            else:
                if data[1] == _DELETION_REQUEST:
                    self._sessions.pop((payload.origin.destination, data[4:12]), None)
                yield Message(payload.origin, PFCP, f"Message type {data[1]}")
            if not data[0] & _FOLLOW_ON_FLAG or end == len(data):
                return
            data = data[end:]

    def _session(self, payload: Payload, data: bytes, ies: Ies, is_repeat: bool) -> _Session:
        _, _, _, source, destination = payload.origin
        if data[1] % 2:
            session = self._requests.get((destination, source, data[12:15])) or _Session()
            if own := ies.first(_F_SEID)[1:9]:
                self._sessions.put((source, own), session)
            return session
        known = self._requests.get((source, destination, data[12:15])) if is_repeat else None
        if data[1] != _ESTABLISHMENT_REQUEST:
            key = destination, data[4:12]
            known = self._sessions.get(key) or self._sessions.put(key, _Session())
        return self._requests.put((source, destination, data[12:15]), known or _Session())

    def _read(self, payload: Payload, data: bytes) -> Message:
        origin, ies = payload.origin, Ies(data, _HEADER_OCTETS)
        message = Message(origin, PFCP, _MESSAGES[data[1]], "N4", uplink=not data[1] % 2)
        content = hash((origin.source, origin.destination, data))
        message.repeat = abs(origin.time - self._seen.get(content, float("inf"))) < _REPEAT_SECONDS
        self._seen.put(content, origin.time)
        session = self._session(payload, data, ies, message.repeat)
        message.keys, message.leg = (session,), ("N4", origin.destination if message.uplink else origin.source)
        if len(user := ies.first(_USER_ID)) > 2 and user[0] & 1:
            set_imsi(message, decode_digits(user[2 : 2 + user[1]]))
        opens = data[1] == _ESTABLISHMENT_REQUEST
        if opens:
            message.steps.append(Step(MENTION, apn=decode_apn(ies.first(_APN)) or None, is_settled=True))
        for pdr in ies.groups(*_PDRS):
            message.steps += _detection(session, pdr)
        if opens:
            session.ambr_qer = _ambr_qer(session, ies.groups(_CREATE_QER))
        message.steps += [Step(RELEASE, alias=qer.first(_QER_ID)) for qer in ies.groups(_REMOVE_QER)]
        message.steps += [_enforcement(session, qer, CREATE) for qer in ies.groups(_CREATE_QER)]
        message.steps += [_enforcement(session, qer, MODIFY) for qer in ies.groups(_UPDATE_QER)]
        return message
