"""A request and its response, as each interface's reader gets them."""

import re
from dataclasses import field
from ipaddress import ip_interface
from typing import Final

from dissectors.model.messages import Message, Protocol
from dissectors.model.record import record
from dissectors.model.steps import Cause, Key, Request
from dissectors.protocols.http.messages import HttpMessage
from dissectors.protocols.sbi.causes import printable
from dissectors.protocols.sbi.operations import Operation
from dissectors.protocols.sbi.readings import Reading
from dissectors.protocols.sbi.resources import Decisions, Resource

_O: Final = Operation
CREATIONS: Final = frozenset(
    {_O.CREATE_AM_POLICY, _O.CREATE_SM_POLICY, _O.CREATE_SM_CONTEXT, _O.CREATE_PDU_SESSION, _O.CREATE_APP_SESSION}
)
CALLBACKS: Final = frozenset(each for each in _O if each.name.startswith(("NOTIFY", "TERMINATE", "UPDATE_VISITED")))
_LABEL_LENGTH: Final = re.compile(r"[\x00-\x1f]")
_OPERATOR: Final = re.compile(r"\.5gc\.mnc\d+\.mcc\d+\.3gppnetwork\.org$|\.mnc\d+\.mcc\d+\.gprs$", re.IGNORECASE)


@record
class Exchange:
    key: Key
    resource: Resource
    interface: str
    carried: list[tuple[Protocol, Key]] = field(default_factory=list)  # the requests in the parts of its request
    before: Decisions | None = None  # what the policy held until the request
    said: dict[bool, list[Message]] = field(default_factory=dict)  # by whether it is the request; for their copies


@record
class SbiMessage:
    """One of the two messages of an exchange."""

    http: HttpMessage
    reading: Reading
    exchange: Exchange
    refusal: Cause | None

    @property
    def dnn(self) -> str | None:
        return network_identifier(self.reading.subject.dnn)

    @property
    def addresses(self) -> tuple[str, ...]:
        subject = self.reading.subject
        return tuple(filter(None, map(_address, (subject.ipv4, subject.ipv6))))

    @property
    def is_uplink(self) -> bool:
        operation = self.reading.operation
        return self.http.is_request != (operation in CALLBACKS or operation is _O.TRANSFER_N1_N2)

    def described(self, step: Request) -> Request:
        """With what the JSON says of the session."""
        subject = self.reading.subject
        step.apn, step.addresses, step.slice = self.dnn, self.addresses, subject.slice
        step.session_type = step.session_type or subject.session_type
        return step

    def message(self, protocol: Protocol) -> Message:
        """The HTTP message itself."""
        http, exchange = self.http, self.exchange
        name = f"{self.reading.operation.title} {'Request' if http.is_request else 'Response'}"
        message = exchange.resource.message(http.origin, protocol, name, exchange.interface, self.is_uplink)
        message.transaction, message.answers = (exchange.key, None) if http.is_request else (None, exchange.key)
        return message


def network_identifier(dnn: str | None) -> str | None:
    """Between operators a DNN is a full name. OAI leaves the lengths of its labels in."""
    return printable(_OPERATOR.sub("", _LABEL_LENGTH.sub(".", dnn).strip("."))) if dnn else None


def _address(text: str | None) -> str | None:
    try:
        address = ip_interface(text.replace("%", " ")) if text else None
    except ValueError:
        return None
    if address is None or address.ip.is_unspecified:
        return None
    return str(address.ip) if address.network.prefixlen == address.max_prefixlen else address.with_prefixlen
