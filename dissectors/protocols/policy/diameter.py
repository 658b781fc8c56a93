"""Diameter (RFC 6733): the subscription on S6a (TS 29.272), and the policy on Gx (TS 29.212)."""

from collections.abc import Iterator
from typing import Any, Final

from dissectors.capture.frames import Payload
from dissectors.model import limits
from dissectors.model.messages import Message, Protocol, Reading, Side, Step
from dissectors.model.names import ASK, CREATE, MENTION, MODIFY, RELEASE
from dissectors.model.recent import Recent
from dissectors.model.values import Role
from dissectors.protocols.common.addresses import ue_address
from dissectors.protocols.common.identities import set_imsi
from dissectors.protocols.common.readings import reading_of
from dissectors.protocols.nas.deciphering import KeyRing
from dissectors.protocols.policy.grouped import Grouped
from dissectors.protocols.table import Context, Dissector, named_faults, register
from scapy_layers.findings import MalformedError
from scapy_layers.rates import KBPS

DIAMETER: Final = Protocol("diameter", "eps", Side.POLICY)

_HEADER_OCTETS: Final = 20
_S6A: Final = 16777251
_GX: Final = 16777238
_INTERFACES: Final = {_S6A: "S6a", _GX: "Gx"}
# By application and command: the name, and whether the request goes towards the HSS or the PCRF.
_COMMANDS: Final = {
    (_S6A, 316): ("Update-Location", True),
    (_S6A, 318): ("Authentication-Information", True),
    (_S6A, 319): ("Insert-Subscriber-Data", False),
    (_GX, 272): ("Credit-Control", True),
    (_GX, 258): ("Re-Auth", False),
}
_AUTHENTICATION: Final = 318

USER_NAME: Final = 1
FRAMED_IP_ADDRESS: Final = 8
CALLED_STATION_ID: Final = 30
SESSION_ID: Final = 263
CC_REQUEST_TYPE: Final = 416
SUBSCRIPTION_ID: Final = 443
SUBSCRIPTION_ID_DATA: Final = 444
SUBSCRIPTION_ID_TYPE: Final = 450
SERVICE_SELECTION: Final = 493
RULE_INSTALL: Final = 1001
RULE_REMOVE: Final = 1002
RULE_DEFINITION: Final = 1003
RULE_NAME: Final = 1005
QOS_INFORMATION: Final = 1016
RULE_REPORT: Final = 1018
RULE_STATUS: Final = 1019
QCI: Final = 1028
ARP: Final = 1034
PRIORITY_LEVEL: Final = 1046
PRE_EMPTION_CAPABILITY: Final = 1047
PRE_EMPTION_VULNERABILITY: Final = 1048
DEFAULT_BEARER_QOS: Final = 1049
SUBSCRIPTION_DATA: Final = 1400
AUTHENTICATION_INFO: Final = 1413
E_UTRAN_VECTOR: Final = 1414
APN_PROFILE: Final = 1429
APN_CONFIGURATION: Final = 1430
SUBSCRIBED_QOS: Final = 1431
AMBR: Final = 1435
RAND: Final = 1447
KASME: Final = 1450
# Each rate's AVP in bit/s, and the extended one in kbit/s that replaces it.
_RATES: Final = {
    "mbr_dl": (515, 554),
    "mbr_ul": (516, 555),
    "gbr_dl": (1025, 2850),
    "gbr_ul": (1026, 2851),
    "ambr_dl": (1040, 2848),
    "ambr_ul": (1041, 2849),
}
_3GPP: Final = (10415).to_bytes(4)
_IMSI_TYPE: Final = 1
_INITIAL_REQUEST: Final = 1
_INACTIVE: Final = 1


class Avps(Grouped):
    """Those of other vendors than 3GPP are left out."""

    def __init__(self, data: bytes, at: int = 0) -> None:
        size = len(data)
        while at < size:
            length = int.from_bytes(data[at + 5 : at + 8])
            start = at + (12 if length >= 8 and data[at + 4] & 0x80 else 8)
            if not start <= at + length <= size:
                raise MalformedError(f"AVP {int.from_bytes(data[at : at + 4])} runs past the end")
            if start == at + 8 or data[at + 8 : start] == _3GPP:
                self.setdefault(int.from_bytes(data[at : at + 4]), []).append(data[start : at + length])
            at += length + 3 & ~3

    def number(self, code: int) -> int | None:
        return int.from_bytes(self[code][0]) if code in self else None

    def text(self, code: int) -> str | None:
        return self[code][0].decode("ascii", "backslashreplace") if code in self else None


def _qos(group: Avps) -> dict[str, Any]:
    qos: dict[str, Any] = {"qci": group.number(QCI)} if QCI in group else {}
    for name, (ordinary, extended) in _RATES.items():
        if extended in group or ordinary in group:
            qos[name] = KBPS * (group.number(extended) or 0) or group.number(ordinary) or 0
    if PRIORITY_LEVEL in (arp := group.group(ARP)):
        # TS 29.212 5.3.46, 5.3.47: 0 means enabled. Left out, a bearer may not pre-empt and may be pre-empted.
        flags = arp.number(PRE_EMPTION_CAPABILITY) == 0, not arp.number(PRE_EMPTION_VULNERABILITY)
        qos["arp"] = {"priority": arp.number(PRIORITY_LEVEL), "may_preempt": flags[0], "preemptable": flags[1]}
    return qos


def _ambr(holder: Avps, prefix: str) -> dict[str, Any]:
    return {prefix + name[3:]: rate for name, rate in _qos(holder.group(AMBR)).items() if name.startswith("mbr")}


def _reading(qos: dict[str, Any], *unheeded: str) -> Reading:
    return reading_of(qos, {name: value for name, value in qos.items() if not name.startswith(unheeded)}, ())


def _subscription(data: Avps) -> Iterator[Step]:
    ue_ambr = _ambr(data, "ue_ambr")
    configurations = data.group(APN_PROFILE).groups(APN_CONFIGURATION)
    for each in configurations:
        qos = _qos(each.group(SUBSCRIBED_QOS)) | _ambr(each, "ambr") | ue_ambr
        yield Step(MENTION, None, _reading(qos), "subscribed", apn=each.text(SERVICE_SELECTION))
    if ue_ambr and not configurations:
        yield Step(MENTION, None, _reading(ue_ambr), "subscribed")


def _removals(avps: Avps) -> Iterator[Step]:
    """Rules that the PCRF removes, or that the gateway reports as inactive."""
    failed = [report for report in avps.groups(RULE_REPORT) if report.number(RULE_STATUS) == _INACTIVE]
    for group in avps.groups(RULE_REMOVE) + failed:
        yield from (Step(RELEASE, alias=name) for name in group.get(RULE_NAME, ()))


def _policy(avps: Avps, role: Role) -> Iterator[Step]:
    opens = avps.number(CC_REQUEST_TYPE) == _INITIAL_REQUEST
    action = ASK if role == "requested" else CREATE if opens else MODIFY
    qos: dict[str, Any] = {}
    for group in avps.groups(QOS_INFORMATION) + avps.groups(DEFAULT_BEARER_QOS):
        qos |= _qos(group)
    step = Step(action, None, _reading(qos, "mbr", "gbr"), role, "default", apn=avps.text(CALLED_STATION_ID))
    step.address, step.is_settled = ue_address(avps.first(FRAMED_IP_ADDRESS)), opens
    yield step
    yield from _removals(avps)
    for rule in (rule for install in avps.groups(RULE_INSTALL) for rule in install.groups(RULE_DEFINITION)):
        reading = _reading(_qos(rule.group(QOS_INFORMATION)), "ambr")
        yield Step(MODIFY, None, reading, "granted", "dedicated", alias=rule.first(RULE_NAME))


def _imsi(avps: Avps, application: int) -> str | None:
    if application == _S6A:
        return avps.text(USER_NAME)
    identities = (each for each in avps.groups(SUBSCRIPTION_ID) if each.number(SUBSCRIPTION_ID_TYPE) == _IMSI_TYPE)
    return next((each.text(SUBSCRIPTION_ID_DATA) for each in identities), None)


@register("diameter", sctp_ppid=[46], sctp_port=[3868], tcp_port=[3868])
class Diameter(Dissector):
    @staticmethod
    def message_size(data: bytes) -> int | None:
        size = int.from_bytes(data[1:4])
        is_header = len(data) >= _HEADER_OCTETS and data[0] == 1 and not data[4] & 15 and data[5] in (0, 0x80)
        return size if is_header and not size & 3 and _HEADER_OCTETS <= size <= limits.STREAM_OCTETS else None

    @staticmethod
    def recognises_stream(data: bytes) -> bool:
        return Diameter.message_size(data) is not None and int.from_bytes(data[8:12]) in _INTERFACES

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._key_ring = context.dissector(KeyRing)
        self._seen: Recent[int, bool] = Recent(limits.REMEMBERED_MESSAGES)

    def dissect(self, payload: Payload) -> Iterator[Message]:
        data = payload.data
        while data:
            size = int.from_bytes(data[1:4])
            if data[0] != 1 or not _HEADER_OCTETS <= size <= len(data):
                raise MalformedError(f"a message claims {size} octets, and has {len(data)}")
            yield self._read(payload, data[:size])
            data = data[size:]

    def _read(self, payload: Payload, data: bytes) -> Message:
        application, command, is_request = int.from_bytes(data[8:12]), int.from_bytes(data[5:8]), bool(data[4] & 0x80)
        if (application, command) not in _COMMANDS:
            return Message(payload.origin, DIAMETER, f"Command {command}")
        name, asks_upwards = _COMMANDS[application, command]
        interface = _INTERFACES[application]
        message = Message(
            payload.origin, DIAMETER, f"{name} {'Request' if is_request else 'Answer'}", interface, interface
        )
        message.uplink = is_request == asks_upwards
        with named_faults(message.name):
            avps = Avps(data, _HEADER_OCTETS)
            if command == _AUTHENTICATION:
                for vector in avps.group(AUTHENTICATION_INFO).groups(E_UTRAN_VECTOR):
                    self._key_ring.learn(vector.first(RAND), vector.first(KASME))
                return message
            # Some HSSs give every request one Session-Id; on S6a the end-to-end id pairs request and answer.
            message.keys = ((avps.first(SESSION_ID), data[16:20] if application == _S6A else None),)
            if imsi := _imsi(avps, application):
                set_imsi(message, imsi)
            if application == _S6A:
                message.steps += _subscription(avps.group(SUBSCRIPTION_DATA))
            elif message.uplink == is_request or is_request:  # not a Re-Auth Answer
                message.steps += _policy(avps, "requested" if message.uplink else "granted")
            else:
                message.steps += _removals(avps)
        # A retransmission, or the same message on the far side of a relay.
        identity = hash((message.keys, message.name, data[16:20], *(step.reading.qos for step in message.steps)))
        message.repeat = identity in self._seen and any(data[16:20])
        self._seen.put(identity, True)
        return message
