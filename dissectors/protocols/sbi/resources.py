"""The policies, contexts and sessions that network functions create at each other, and whom each is about.

After its creation a resource is named only by a reference, or by a callback's path. Both are unique only in one node.
"""

import re
from dataclasses import field
from typing import Final

from dissectors.model import limits
from dissectors.model.links import Origin
from dissectors.model.messages import Label, Message, Protocol
from dissectors.model.recent import Recent
from dissectors.model.record import record
from dissectors.model.steps import Key
from dissectors.protocols.common.identities import set_imsi, set_msisdn
from dissectors.protocols.http.messages import HttpMessage
from dissectors.protocols.sbi.policies import PccRule, QosDecision
from dissectors.protocols.sbi.readings import Reading, Subject
from dissectors.protocols.table import Context

_URI: Final = re.compile(r"(?:https?://)?(\[[^\]/]*\]|[^/:]*)[^/]*([^?]*)")
_UNNAMED: Final = Label(0, "SBI session")
_SUPI_RANK: Final = 8  # above every temporary identity


@record
class Decisions:
    """What a policy holds. It is replaced and never changed, so that a refusal can bring the earlier one back."""

    rules: dict[str, PccRule] = field(default_factory=dict)
    qos: dict[str, QosDecision] = field(default_factory=dict)
    conditional: frozenset[str] = frozenset()  # session rules


@record
class Resource:
    supi: str | None = None
    session_id: int | None = None
    msisdn: str | None = None
    interface: str = ""
    host: str | None = None  # as its location names the producer
    is_replaced: bool = False  # by a newer one for the same PDU session
    decisions: Decisions | None = None

    @property
    def is_identified(self) -> bool:
        return bool(self.supi and self.session_id)

    def learn(self, subject: Subject) -> None:
        self.supi, self.session_id = self.supi or subject.supi, self.session_id or subject.session_id
        self.msisdn = self.msisdn or subject.msisdn

    def message(self, origin: Origin, protocol: Protocol, name: str, interface: str, uplink: bool) -> Message:
        message = Message(origin, protocol, name, interface, (interface, protocol.part), uplink=uplink)
        self.identify(message)
        return message

    def identify(self, message: Message) -> None:
        message.keys, message.label = (self,), _UNNAMED
        set_msisdn(message, self.msisdn or "")
        if self.supi and self.supi.startswith("imsi-"):
            set_imsi(message, self.supi.removeprefix("imsi-"))
        elif self.supi:
            message.keys, message.label = (self, ("SUPI", self.supi)), Label(_SUPI_RANK, self.supi)


def _split(uri: str | None) -> tuple[str | None, str]:
    """The host and the path. free5GC gives a bare reference as a location."""
    found = _URI.match(uri) if uri and "://" in uri else None
    return (found[1].strip("[]").lower() or None, found[2].rstrip("/")) if found else (None, (uri or "").rstrip("/"))


def _target(request: HttpMessage) -> str | None:
    """The node that a proxy is to pass it on to: TS 29.500 6.10.2.4."""
    return _split(request.fields.get("3gpp-sbi-target-apiroot"))[0]


class Resources:
    def __init__(self, context: Context) -> None:
        self._by_name: Recent[Key, Resource] = context.table("names of SBI resources", limits.SBI_RESOURCES)

    def created(self, resource: Resource, response: HttpMessage, reading: Reading) -> None:
        """For each copy of the response, so that it is known at each proxy too."""
        subject, origin = reading.subject, response.origin
        resource.host = resource.host or _split(response.location)[0]
        if subject.reference:
            for node in {resource.host, origin.source, response.request and _target(response.request)} - {None}:
                self._by_name.put((reading.operation.interface, subject.reference, node), resource)

    def expect_callbacks(self, resource: Resource, request: HttpMessage, reading: Reading) -> None:
        host, path = _split(reading.subject.callback)
        for node in {host, request.origin.source} - {None} if path else ():
            self._by_name.put((path, node), resource)

    def named_by(self, request: HttpMessage, reading: Reading, is_callback: bool) -> Resource | None:
        origin, reference, interface = request.origin, reading.subject.reference, reading.operation.interface
        if is_callback:
            document = request.document if isinstance(request.document, dict) else {}
            uri = document.get("resourceUri") or document.get("resUri") or document.get("evSubsUri")
            host, peer = _split(uri if isinstance(uri, str) else None)[0], origin.source
        else:
            host, peer = _target(request), origin.destination
        if reference:
            found = self._by_name.get((interface, reference, host))
            if found is None and (found := self._by_name.get((interface, reference, peer))):
                found = None if _are_two_nodes(host, found.host) else found  # behind one proxy
            return found or self._by_name.put((interface, reference, host or peer), Resource(host=host))
        path = _split(request.path)[1]
        for node in (_target(request), origin.destination) if is_callback else ():
            for own in (path, path.rpartition("/")[0]):  # with or without the likes of /update
                if found := self._by_name.get((own, node)):
                    return found
        return None


def _are_two_nodes(host: str | None, other: str | None) -> bool:
    """Of two hosts that differ. A name and an address may still be one node's."""
    return bool(host and other and _is_address(host) == _is_address(other))


def _is_address(host: str) -> bool:
    return ":" in host or host.replace(".", "").isdecimal()
