"""Hands each HTTP message to the reader of its interface, with the resource that it is about. Copies are repeats."""

from collections.abc import Callable
from dataclasses import replace
from typing import Final

from dissectors.capture.transport.routes import HTTP
from dissectors.model import limits
from dissectors.model.findings import CAPTURE_LIMIT, CAPTURE_TRUNCATED, MESSAGE_MALFORMED, finding
from dissectors.model.limits import LimitError
from dissectors.model.messages import Message
from dissectors.model.recent import Recent
from dissectors.model.steps import Cause, Key, Nature
from dissectors.protocols.http.messages import HttpMessage
from dissectors.protocols.sbi import causes, policy_steps
from dissectors.protocols.sbi.copies import Copies
from dissectors.protocols.sbi.exchanges import CALLBACKS, CREATIONS, Exchange, SbiMessage
from dissectors.protocols.sbi.n11 import N11
from dissectors.protocols.sbi.n16 import read_n16
from dissectors.protocols.sbi.operations import Operation
from dissectors.protocols.sbi.pdu_sessions import PduSessions
from dissectors.protocols.sbi.readings import Reading, reading_of
from dissectors.protocols.sbi.resources import Resource, Resources
from dissectors.protocols.table import Context

_REDIRECTIONS: Final = (307, 308)


class Services:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._copies, self._resources = Copies(), Resources(context)
        self._exchanges: Recent[Key, Exchange] = Recent(limits.RELAYED_REQUESTS)
        sessions = PduSessions(context)
        self._readers: dict[str, Callable[[SbiMessage], list[Message]]] = {
            "N10": policy_steps.read_subscription,
            "Nudr": policy_steps.read_subscription,
            "N15": policy_steps.read_n15,
            "N7": policy_steps.read_n7,
            "N5": policy_steps.read_n5,
            "N11": N11(context, sessions).read,
            "N16": lambda sbi: read_n16(sbi, sessions),
        }

    def read(self, http: HttpMessage) -> list[Message]:
        reading = reading_of(http)
        if reading is None:
            self._context.other[HTTP] += 1
            return []
        if http.request:
            self._context.parts.needs(http.origin, http.request.origin)
        transaction, is_repeat = self._copies.passage(http)
        exchange = self._exchanges.get(transaction) or self._exchanges.put(transaction, self._exchange(http, reading))
        exchange.resource.learn(reading.subject)
        if reading.operation in CREATIONS and http.is_request:
            self._resources.expect_callbacks(exchange.resource, http, reading)
        elif reading.operation in CREATIONS and not reading.problem:
            self._resources.created(exchange.resource, http, reading)
        if is_repeat and http.is_request in exchange.said:
            said = exchange.said[http.is_request]
            return [replace(each, origin=http.origin, repeat=True, findings=[]) for each in said]
        try:
            messages = self._readers[exchange.interface](SbiMessage(http, reading, exchange, _refusal(http, reading)))
        except LimitError as error:
            self._context.report(finding(CAPTURE_LIMIT, http.origin, f"SBI {exchange.interface}: {error}"))
            messages = []
        self._report_faults(http, reading)
        if messages and not (http.is_request or http.request):
            messages[0].lacks_request = True
        exchange.said[http.is_request] = messages
        return messages

    def _exchange(self, http: HttpMessage, reading: Reading) -> Exchange:
        operation, resource = reading.operation, None
        if operation not in CREATIONS and (request := http if http.is_request else http.request):
            resource = self._resources.named_by(request, reading, operation in CALLBACKS)
        if resource and reading.subject.supi and resource.supi not in (None, reading.subject.supi):
            resource = None
        resource = resource or Resource()
        resource.interface = resource.interface or operation.interface
        interface = resource.interface if operation is Operation.NOTIFY_STATUS else operation.interface  # N11 or N16
        return Exchange(("HTTP", http.transaction), resource, interface)

    def _report_faults(self, http: HttpMessage, reading: Reading) -> None:
        operation = reading.operation
        name = f"SBI {operation.interface} {operation.title} {'Request' if http.is_request else 'Response'}"
        if reading.faults:
            text = f"{name}: {'; '.join(reading.faults[:4])}"
            self._context.report(finding(MESSAGE_MALFORMED, http.origin, text, "TS 29.571 5", "warning"))
        is_receipt = operation is Operation.TRANSFER_N1_N2 and not http.is_request  # early OAI says just "OK"
        if not (http.is_whole or reading.problem or is_receipt):
            text = f"{name}: its body could not be read, so what it says is unknown"
            self._context.report(finding(CAPTURE_TRUNCATED, http.origin, text, severity="note"))


def _refusal(http: HttpMessage, reading: Reading) -> Cause | None:
    if http.status in _REDIRECTIONS:
        return Cause(f"redirected (HTTP {http.status})", Nature.DIVERSION)
    return reading.problem and causes.refusal(reading.problem, http)
