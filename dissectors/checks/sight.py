"""What a capture can show. It is partial, so silence counts against a node only where that node could have spoken."""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from typing import Final

from dissectors.model.messages import Holder
from dissectors.model.steps import Release, Request
from dissectors.model.values import Action
from dissectors.tracking.conversations import opens
from dissectors.tracking.records import BY_TIME, Conversation, Entry
from dissectors.tracking.scopes import BearerScope, Binding, SessionScope

SETTLE_SECONDS: Final = 10  # by then a change has reached every node, also where a UE had to be paged
_LATEST: Final = 64  # so many entries around a time are looked at


class Horizon:
    """Until when each interface was captured: one host's file may end before another's."""

    def __init__(self, end_of_capture: float, last_times: Mapping[tuple[str, str], float]) -> None:
        """`last_times` has that of the last message, by file and protocol."""
        self._end = end_of_capture
        by_file: dict[str, float] = {}
        for (file, _), time in last_times.items():
            by_file[file] = max(time, by_file.get(file, time))
        last = max(by_file.values(), default=0.0)
        self._by_protocol: dict[str, float] = {}
        for file, protocol in last_times:
            end = end_of_capture if by_file[file] == last else by_file[file]
            self._by_protocol[protocol] = max(end, self._by_protocol.get(protocol, end))

    def of(self, entry: Entry) -> float:
        return self._by_protocol.get(entry.protocol.name, self._end)


def between(entries: list[Entry], start: float, end: float) -> list[Entry]:
    first = bisect_left(entries, start, key=BY_TIME)
    return entries[first : min(first + _LATEST, bisect_right(entries, end, key=BY_TIME))]


def is_unsettled(bearer: BearerScope, start: float, end: float) -> bool:
    """Whether a request for the bearer is open or refused in that time, which is a finding of its own."""
    return any(
        entry.original is None and (entry.is_open or entry.outcome == "refused")
        for entry in between(bearer.history, start, end)
    )


def last_word(session: SessionScope, holder: Holder, until: float) -> Entry | None:
    """The last that the holder's interface says of the session's default bearer."""
    history = session.ue.bearers[session.root].history
    end = bisect_right(history, until, key=BY_TIME)
    latest, earliest = history[max(0, end - _LATEST) : end], history[: min(end, _LATEST)]
    return next((entry for entry in reversed(earliest + latest) if session.ue.party(entry).holder is holder), None)


def lasts(conversation: Conversation, until: float) -> bool:
    return not any(
        entry.event.time <= until and (isinstance(entry.step, Release) or _is_refused_opening(entry, conversation))
        for entry in (conversation.entries[0], *conversation.entries[-4:])
    )


def lasting_user_planes(session: SessionScope, until: float, horizon: Horizon) -> list[Conversation]:
    """The PFCP sessions that the capture shows from their set-up until that time."""
    return [
        conversation
        for conversation in session.conversations[-_LATEST:]
        if (first := conversation.entries[0]).holder is Holder.USER_PLANE
        and opens(first)
        and first.outcome == "accepted"
        if horizon.of(first) >= until and lasts(conversation, until)
    ]


def _is_refused_opening(entry: Entry, conversation: Conversation) -> bool:
    return entry is conversation.entries[0] and entry.outcome == "refused"


def lets_go(entry: Entry) -> bool:
    """The radio side may also be told to drop a bearer that lives on, which is a mention with a cause."""
    step = entry.step
    return step.action in (Action.RELEASE, Action.REFUSE) or (
        step.action is Action.MENTION and isinstance(step, Request) and bool(step.cause)
    )


def could_be_told(session: SessionScope, holder: Holder, since: Entry, horizon: Horizon) -> bool:
    """Whether the capture would show it, had the holder been told something in the time after `since`."""
    until, ue = since.event.time + SETTLE_SECONDS, session.ue
    last = last_word(session, holder, until)
    if last is None or horizon.of(last) < until or (session.root.ended_at <= until and since is not session.root.ended):
        return False
    if last.protocol.system != since.protocol.system and since.original is None:
        return False
    if holder in (Holder.RADIO, Holder.UE) and last.protocol.system == "gprs" and not ue.subscriber.presence:
        return False  # with no start, the two directions of a connection may pass for two UEs
    if holder is Holder.UE:
        is_in_view = last.event.interface is None or ue.is_connected(since.serial, until)
        return ue.subscriber.ciphered is None and is_in_view and not session.root.is_non_3gpp
    if holder is Holder.RADIO:
        is_in_view = ue.is_connected(min(since.serial, last.serial), until) and not session.root.is_non_3gpp
        return is_in_view and not lets_go(last)
    # A serving node that has handed the session to another is told no more.
    return not isinstance(last.step, Release) and not (
        last.event.action is Action.RESTORE and last.event.role == "granted"
    )


def stands(binding: Binding, since: Entry, horizon: Horizon) -> bool:
    deadline = since.event.time + SETTLE_SECONDS
    is_kept = binding.removal is None or binding.removal.event.time > deadline
    return is_kept and horizon.of(binding.first) >= deadline and lasts(binding.conversation, deadline)


def as_own(word: Entry, root: BearerScope) -> Entry:
    """A conversation's entry, marked as one that serves every system."""
    return Entry(word.serial, word.event, word.protocol, word.leg, word.step, word.effective, root.track, original=word)
