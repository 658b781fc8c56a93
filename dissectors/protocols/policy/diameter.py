"""Diameter (RFC 6733): messages, their sessions and their results, on S6a, Gx and Rx."""

from collections.abc import Iterable, Iterator
from math import inf
from sys import intern
from typing import Final

from dissectors.capture.frames import Payload
from dissectors.model import limits
from dissectors.model.messages import Holder, Label, Message, Protocol, Pulse, Side
from dissectors.model.recent import Recent
from dissectors.model.steps import Answer, Cause, Effect, Key, Release, Request, Step
from dissectors.model.systems import EPS
from dissectors.model.values import Action
from dissectors.protocols.common.identities import set_imsi, set_msisdn
from dissectors.protocols.common.repeats import Repeats
from dissectors.protocols.nas.deciphering import KeyRing
from dissectors.protocols.policy import gx, rx, s6a
from dissectors.protocols.policy.avps import Avps
from dissectors.protocols.policy.results import DIAMETER_RESULTS, EXPERIMENTAL_RESULTS
from dissectors.protocols.table import Context, Dissector, named_fault
from scapy_layers.findings import MalformedError

DIAMETER: Final = Protocol("diameter", EPS, Side.POLICY, {"S6a": Holder.SUBSCRIPTION, "Rx": Holder.APPLICATION})

_HEADER_OCTETS: Final = 20
_INTERFACES: Final = {16777251: "S6a", 16777238: "Gx", 16777236: "Rx"}
_LABELS: Final = {name: Label(0, f"{name} session") for name in _INTERFACES.values()}
_AA: Final = 265
_CREDIT_CONTROL: Final = 272
_SESSION_TERMINATION: Final = 275
_AUTHENTICATION: Final = 318
# By interface and command: the name, and whether the request goes towards the HSS or the PCRF.
_COMMANDS: Final = {
    ("S6a", 316): ("Update-Location", True),
    ("S6a", _AUTHENTICATION): ("Authentication-Information", True),
    ("S6a", 319): ("Insert-Subscriber-Data", False),
    ("Gx", _CREDIT_CONTROL): ("Credit-Control", True),
    ("Gx", 258): ("Re-Auth", False),
    ("Rx", _AA): ("AA", True),
    ("Rx", _SESSION_TERMINATION): ("Session-Termination", True),
}

_CAPABILITIES_EXCHANGE: Final = 257
_PROBES: Final = {_CAPABILITIES_EXCHANGE: "Capabilities-Exchange Request", 280: "Device-Watchdog Request"}

USER_NAME: Final = 1
SESSION_ID: Final = 263
RESULT_CODE: Final = 268
EXPERIMENTAL_RESULT: Final = 297
EXPERIMENTAL_RESULT_CODE: Final = 298
SUBSCRIPTION_ID: Final = 443
SUBSCRIPTION_ID_DATA: Final = 444
SUBSCRIPTION_ID_TYPE: Final = 450
_E164_TYPE: Final = 0
_IMSI_TYPE: Final = 1
_FIRST_FAILURE: Final = 3000
_PROTOCOL_ERRORS: Final = range(3000, 4000)  # RFC 6733 7.1.3: the request may be sent again, to another peer
_UNKNOWN_SESSION: Final = 5002


def _identify(message: Message, avps: Avps) -> None:
    if message.interface == "S6a":
        imsi, msisdn = avps.text(USER_NAME), s6a.msisdn(avps)
    else:
        groups = reversed(avps.groups(SUBSCRIPTION_ID))
        named = {each.number(SUBSCRIPTION_ID_TYPE): each.text(SUBSCRIPTION_ID_DATA) for each in groups}
        imsi, msisdn = named.get(_IMSI_TYPE), named.get(_E164_TYPE) or ""
    set_msisdn(message, msisdn)
    if imsi:
        set_imsi(message, imsi)


def _failure(avps: Avps) -> Cause | None:
    if (code := avps.number(RESULT_CODE) or 0) >= _FIRST_FAILURE:
        return DIAMETER_RESULTS[code]
    code = avps.group(EXPERIMENTAL_RESULT).number(EXPERIMENTAL_RESULT_CODE) or 0
    return EXPERIMENTAL_RESULTS[code] if code >= _FIRST_FAILURE else None


def _of_node(payload: Payload, command: int, data: bytes) -> Message:
    if not data[4] & 0x80:
        return Message(payload.origin, DIAMETER, f"Command {command}", pulse=Pulse("answer", data[12:16]))
    pulse = Pulse("probe", data[12:16], is_opening=command == _CAPABILITIES_EXCHANGE) if command in _PROBES else None
    return Message(payload.origin, DIAMETER, _PROBES.get(command, f"Command {command}"), pulse=pulse)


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
        self._repeats: Repeats[bool] = Repeats(inf)  # an end-to-end id is unique by itself
        self._bounced: Recent[Key, Key] = Recent(limits.OPEN_TRANSACTIONS)  # by transaction, the content of the error
        self._asked: Recent[Key, bool] = Recent(limits.OPEN_TRANSACTIONS)
        self._accesses: Recent[bytes, gx.Access] = Recent(limits.CONNECTIONS)

    def dissect(self, payload: Payload) -> Iterator[Message]:
        data = payload.data
        while data:
            size = int.from_bytes(data[1:4])
            if data[0] != 1:
                raise MalformedError(f"a message has the version {data[0]}, not 1")
            if not _HEADER_OCTETS <= size <= len(data):
                raise MalformedError(f"a message claims {size} octets, and has {len(data)}")
            yield self._read(payload, data[:size])
            data = data[size:]

    def _read(self, payload: Payload, data: bytes) -> Message:
        interface, command = _INTERFACES.get(int.from_bytes(data[8:12]), ""), int.from_bytes(data[5:8])
        if (interface, command) not in _COMMANDS:
            return _of_node(payload, command, data)
        (name, asks_upwards), is_request, end_to_end = _COMMANDS[interface, command], bool(data[4] & 0x80), data[16:20]
        message = Message(
            payload.origin, DIAMETER, intern(f"{name} {'Request' if is_request else 'Answer'}"), interface, interface
        )
        message.uplink, message.label = is_request == asks_upwards, _LABELS[interface]
        try:
            avps = Avps(data, _HEADER_OCTETS)
            session = avps.first(SESSION_ID)
            # Some HSSs give every request one Session-Id; on S6a the end-to-end id pairs request and answer.
            message.keys = ((session, end_to_end if interface == "S6a" else interface),)
            _identify(message, avps)
            if is_request:
                message.transaction = session, command, end_to_end
                message.steps += self._requests(avps, interface, command) or [Request(Action.MENTION)]
            else:
                message.answers = session, command, end_to_end
                message.steps += self._answers(avps, interface, command)
        except MalformedError as error:
            raise named_fault(message.name, error) from None
        if is_request:
            self._asked.put(message.transaction, True)
        message.lacks_request = not is_request and message.answers not in self._asked
        message.repeat = any(end_to_end) and self._is_repeat(message, end_to_end, avps)
        return message

    def _is_repeat(self, message: Message, end_to_end: bytes, avps: Avps) -> bool:
        """A retransmission, or the same message on the far side of a relay. After a protocol error it is a new try."""
        content = (message.keys, message.name, end_to_end, *((step.action, step.reading.qos) for step in message.steps))
        is_repeat = bool(self._repeats.earlier(content, 0))
        self._repeats.note(content, 0, True)
        if message.answers and not is_repeat and (avps.number(RESULT_CODE) or 0) in _PROTOCOL_ERRORS:
            self._bounced.put(message.answers, content)
        elif self._bounced and (error := self._bounced.pop(message.transaction, None)):
            self._repeats.note(error, 0, False)  # the new try may meet it too
            return False
        return is_repeat

    def _requests(self, avps: Avps, interface: str, command: int) -> list[Step]:
        if interface == "S6a":
            return list(s6a.subscription(avps))
        if interface == "Rx":
            return list(rx.media(avps)) if command == _AA else [Release(Action.RELEASE)]
        session = avps.first(SESSION_ID)
        access = self._accesses.get(session, {})
        if command != _CREDIT_CONTROL:
            return list(gx.decisions(avps, access))
        if avps.number(gx.CC_REQUEST_TYPE) == gx.TERMINATION:
            self._accesses.pop(session, None)
        elif reported := {code: avps.first(code) for code in gx.ACCESS_AVPS if code in avps}:
            access = self._accesses.put(session, access | reported)
        return list(gx.reports(avps, access))

    def _answers(self, avps: Avps, interface: str, command: int) -> Iterable[Step]:
        failure = _failure(avps)
        if avps.number(RESULT_CODE) == _UNKNOWN_SESSION:
            return [Answer(Action.REFUSE, cause=failure, effect=Effect.ENDS)]
        if interface == "Gx" and command != _CREDIT_CONTROL:
            return gx.outcomes(avps, failure)
        if failure:
            return [Answer(Action.REFUSE, cause=failure)]
        for vector in s6a.vectors(avps) if command == _AUTHENTICATION else ():
            self._key_ring.learn(*vector)
        if interface == "Gx":
            return [Answer(Action.ACCEPT), *gx.decisions(avps, self._accesses.get(avps.first(SESSION_ID), {}))]
        return [Answer(Action.ACCEPT), *s6a.subscription(avps)]
