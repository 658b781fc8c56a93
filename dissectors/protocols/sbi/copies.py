"""Tells the copies of a message that an SCP or a SEPP passes on.

A proxy changes the connection, the stream, the authority, the path's prefix and the order of the query. So a request is
a copy if it says the same as one on another connection that is still unanswered.
"""

import json
from collections.abc import Hashable
from dataclasses import field
from math import inf
from typing import NamedTuple
from urllib.parse import parse_qsl

from dissectors.model import limits, timers
from dissectors.model.recent import Recent
from dissectors.model.record import record
from dissectors.protocols.http.messages import HttpMessage
from dissectors.protocols.sbi.members import Members
from dissectors.protocols.sbi.operations import call_of


class Passage(NamedTuple):
    transaction: tuple[int, int]  # that of the first hop: the same for a request, its response and all their copies
    is_repeat: bool


@record
class _Relay:
    first: HttpMessage
    last: HttpMessage
    connections: set[int]
    answered_at: float = inf  # by the clock, as what lies behind a gap in TCP is read late
    answers: list[tuple[int | None, int]] = field(default_factory=list)  # the status and the content of each


def _content(message: HttpMessage) -> int:
    parts = sorted(part.data for part in message.parts.values())
    return hash((json.dumps(message.document, sort_keys=True), *parts))


def _target(request: HttpMessage) -> Hashable:
    path, _, query = (request.path or "").partition("?")
    call = call_of(request)
    is_named = call and (call.ue or call.reference)
    return call if is_named else tuple(path.split("/")[-2:]), frozenset(parse_qsl(query))


class Copies:
    def __init__(self) -> None:
        self._by_content: Recent[Hashable, _Relay] = Recent(limits.RELAYED_REQUESTS)
        self._by_transaction: Recent[tuple[int, int], _Relay] = Recent(limits.RELAYED_REQUESTS)

    def passage(self, message: HttpMessage) -> Passage:
        """To be asked once for each message of an operation, in their order."""
        return self._request(message) if message.is_request else self._response(message)

    def _request(self, request: HttpMessage) -> Passage:
        content = _content(request)
        exact = (content, _target(request)) if request.path else None
        relay = self._open_relay(exact, request)
        if relay is None and request.document:
            relay = self._open_relay(content, request)
            if relay and not _is_next_hop(relay.last, request):
                relay = None
        is_repeat = relay is not None
        relay = relay or _Relay(request, request, set())
        relay.last = request
        relay.connections.add(request.transaction[0])
        for key in (content, exact) if exact else (content,):
            self._by_content.put(key, relay)
        self._by_transaction.put(request.transaction, relay)
        return Passage(relay.first.transaction, is_repeat)

    def _open_relay(self, key: Hashable, request: HttpMessage) -> _Relay | None:
        relay = self._by_content.get(key)
        if relay is None or relay.answered_at <= request.origin.time or request.transaction[0] in relay.connections:
            return None
        return relay if abs(request.origin.time - relay.first.origin.time) < timers.SETTLE else None

    def _response(self, response: HttpMessage) -> Passage:
        relay = self._by_transaction.pop(response.transaction, None)
        if relay is None:
            return Passage(response.transaction, False)
        status, content = response.status, _content(response)
        is_repeat = any(content == seen and (None in (status, its) or status == its) for its, seen in relay.answers)
        relay.answers.append((status, content))
        # After a redirection or an error, the proxy may try another producer.
        if response.transaction == relay.first.transaction or (status or 200) < 300:
            relay.answered_at = min(relay.answered_at, response.origin.time)
        return Passage(relay.first.transaction, is_repeat)


def _is_next_hop(earlier: HttpMessage, later: HttpMessage) -> bool:
    """Where a path is hidden. The same body alone proves nothing, as many say nothing of whom they are about."""
    if earlier.path and later.path:
        return False
    return earlier.origin.destination == later.origin.source or Members(later.document, []).text("supi") is not None
