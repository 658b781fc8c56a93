"""An HTTP message as plain values: its operation, whom it is about, and what it says."""

import re
from collections.abc import Callable
from typing import Any, Final, NamedTuple
from urllib.parse import parse_qsl

from dissectors.model.values import SessionType, Slice
from dissectors.protocols.common.sessions import NAMED_TYPES
from dissectors.protocols.http.messages import HttpMessage
from dissectors.protocols.sbi.members import Members, slice_of
from dissectors.protocols.sbi.operations import Call, Operation, call_of
from dissectors.protocols.sbi.policies import (
    AmPolicy,
    AppSession,
    SmPolicy,
    read_am_policy,
    read_app_session,
    read_sm_policy,
)
from dissectors.protocols.sbi.sessions import Session, read_session
from dissectors.protocols.sbi.subscriptions import Subscription, read_subscription

Values = Subscription | AmPolicy | SmPolicy | Session | AppSession

_READERS: Final[dict[str, Callable[[Any, list[str]], Values]]] = {
    "N10": read_subscription,
    "Nudr": read_subscription,
    "N15": read_am_policy,
    "N7": read_sm_policy,
    "N5": read_app_session,
}
_IMSI: Final = re.compile(r"(?:imsi-)?([0-9]{5,15})")  # OAI leaves out the prefix
_OTHER_SUPIS: Final = ("nai-", "gci-", "gli-")
_SUPI_IN_URI: Final = re.compile(r"(?:^|/)((?:imsi|nai|gci|gli)-[^/?]+)")
_CALLBACKS: Final = ("notificationUri", "smContextStatusUri", "vsmfPduSessionUri", "ismfPduSessionUri", "notifUri")


class Subject(NamedTuple):
    """What a message and its request say of whom they are about."""

    supi: str | None
    session_id: int | None
    dnn: str | None
    ipv4: str | None
    ipv6: str | None  # an address, or a prefix with its length
    reference: str | None  # of the policy, context or session; unique only within the node that gave it
    callback: str | None  # the URI to which notifications about it are to go
    msisdn: str | None
    slice: Slice | None
    session_type: SessionType | None


class Problem(NamedTuple):
    """An HTTP error, with its ProblemDetails (TS 29.571 5.2.4.1)."""

    status: int | None
    cause: str | None
    detail: str | None


class Reading(NamedTuple):
    operation: Operation
    subject: Subject
    values: Values
    cause: str | None  # why something is released, or how a transfer went
    problem: Problem | None
    faults: tuple[str, ...]  # members that could not be read, in words


def reading_of(message: HttpMessage) -> Reading | None:
    """None for a message of no operation that we read. No document makes it raise."""
    call = call_of(message)
    if call is None:
        return None
    faults: list[str] = []
    top, read = Members(message.document, faults), _READERS.get(call.operation.interface)
    values: Values = read(message.document, faults) if read else read_session(top, message.parts)
    problem = None if message.is_request else _problem(message.status, message.document)
    lenient = Members(message.document, [])  # early OAI gives its causes as numbers
    cause = lenient.text("cause") or lenient.text("termCause") or lenient["statusInfo"].text("cause")
    subject = _subject(call, message, top)
    return Reading(call.operation, subject, values, None if problem else cause, problem, tuple(dict.fromkeys(faults)))


def _problem(status: int | None, document: Any) -> Problem | None:
    top = Members(document, [])
    details = top["error"] or top["problemDetails"] or top
    status = status or details.number("status", 599)
    is_error = status >= 400 if status else details is not top
    return Problem(status, details.text("cause"), details.text("detail") or details.text("title")) if is_error else None


def _supi(text: str | None) -> str | None:
    if text and (digits := _IMSI.fullmatch(text)):
        return f"imsi-{digits[1]}"
    return text if text and text.startswith(_OTHER_SUPIS) else None


def _subject(call: Call, message: HttpMessage, top: Members) -> Subject:
    asked = Members(message.request.document if message.request else None, [])  # its faults are its own
    sources = [each["ascReqData"] or each for each in (top, asked)]

    def text(*names: str) -> str | None:
        return next((found for source in sources for name in names if (found := source.text(name))), None)

    changed = (
        _SUPI_IN_URI.search(item.text("resourceId") or "") for each in sources for item in each.each("notifyItems")
    )
    numbers = (
        place.number("pduSessionId", 255) for each in sources for place in (each, each["n2InfoContainer"]["smInfo"])
    )
    query = dict(parse_qsl((message.path or "").partition("?")[2]))
    lenient = [Members(each.values, []) for each in sources]  # no QoS depends on these
    gpsis = (gpsi for each in lenient for gpsi in (each.text("gpsi"), *each.texts("gpsis")))
    return Subject(
        supi=_supi(call.ue) or _supi(text("supi")) or _supi(next((found[1] for found in changed if found), None)),
        session_id=next(filter(None, numbers), None),  # 0 is none: TS 24.007 11.2.3.1b
        dnn=text("dnn") or query.get("dnn"),
        ipv4=text("ipv4Address", "ueIpv4Address", "ueIpv4"),
        ipv6=text("ipv6AddressPrefix", "ueIpv6Prefix", "ueIpv6"),
        reference=call.reference,
        callback=text(*_CALLBACKS),
        msisdn=next((each.removeprefix("msisdn-") for each in gpsis if each and each.startswith("msisdn-")), None),
        slice=next(filter(None, (slice_of(each["sNssai"] or each["sliceInfo"]) for each in lenient)), None),
        session_type=NAMED_TYPES.get((lenient[0].text("pduSessionType") or "").lower()),
    )
