"""Had this been sent on this link in this time, would we have seen it? Every finding that misses something asks here."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum
from functools import cached_property
from itertools import pairwise

from dissectors.model import timers
from dissectors.model.links import Link, Links, Loss, Origin, Proof, Span
from dissectors.model.messages import Holder, Side
from dissectors.model.steps import Answer, Release
from dissectors.model.values import Action
from dissectors.tracking.existence import releases
from dissectors.tracking.ledger import Party
from dissectors.tracking.records import Entry, PolicySession, Session, Subscriber, between, until


class Blindness(Enum):
    NOT_CAPTURED = "the capture does not cover that time on this link"
    ONE_WAY = "the capture has no answer at all on this link: was it filtered?"
    LOSS = "the capture lost something on this link"
    CIPHERED = "NAS is ciphered"
    OUT_OF_REACH = "the UE was idle, or the node had let go of the session"


@dataclass(frozen=True)
class Reason:
    """Why we would not have seen it."""

    blindness: Blindness
    loss: Loss | None = None


class Visibility:
    def __init__(self, links: Links) -> None:
        self._links = links

    @cached_property
    def _taps(self) -> dict[str, Span]:
        """By file, how long its tap ran. A file that takes over another's links where that ends is of the same tap."""
        spans, rings = self._links.spans, self._links.rings
        successors: dict[str, set[str]] = {}
        for link in self._links.all():
            files = sorted((link.files | link.back.files) & spans.keys(), key=lambda file: spans[file].start)
            for file, following in pairwise(files):
                if 0 <= spans[following].start - spans[file].end < timers.RING_GAP:
                    successors.setdefault(file, set()).add(following)
        for file, first in rings.items():
            successors.setdefault(first, set()).add(file)
        taps = {file: Span(span.start, span.end) for file, span in spans.items()}
        for file in sorted(taps, key=lambda file: -spans[file].start):
            taps[file].end = max(
                [taps[file].end, *(taps[each].end for each in successors.get(file, ()) if each in taps)]
            )
        for file, first in rings.items():
            taps[file] = taps.get(first, taps[file])
        return taps

    @cached_property
    def _by_address(self) -> dict[tuple[str, str | None], list[Link]]:
        found: dict[tuple[str, str | None], list[Link]] = {}
        for link in self._links.all():
            for address in {link.source, link.destination}:
                found.setdefault((link.carrier, address), []).append(link)
        return found

    def _beside(self, link: Link) -> Iterator[Link]:
        """Those that share an end with it. Behind a NAT or a proxy, the way back is one of them."""
        for address in (link.source, link.destination):
            yield from self._by_address.get((link.carrier, address), [])

    def siblings(self, link: Link) -> list[Link]:
        """Those from the same sender to its other peers."""
        own = self._by_address.get((link.carrier, link.source), [])
        return [each for each in own if each.source == link.source and each is not link]

    def end_of(self, link: Link) -> float:
        """Until when it was captured."""
        return max((self._taps[file].end for file in link.files | link.back.files if file in self._taps), default=0.0)

    def of_link(self, link: Link, start: float, end: float) -> Reason | None:
        """In both directions."""
        if self.end_of(link) < end:
            return Reason(Blindness.NOT_CAPTURED)
        loss = link.loss_between(start, end) or link.back.loss_between(start, end)
        return Reason(Blindness.LOSS, loss) if loss else None

    def of_answer(self, ue: Subscriber, request: Entry) -> Reason | None:
        link, back = request.link, request.link.back
        if _is_ciphered(ue, request):
            return Reason(Blindness.CIPHERED)
        if self.end_of(link) < request.time + timers.ANSWER:
            return Reason(Blindness.NOT_CAPTURED)
        # Requests of the radio side have no number, so after a lost answer the next one may be taken for its request's.
        start = request.time - (timers.RELAY if request.holder is Holder.RADIO else 0)
        end = request.time + timers.SETTLE
        # The answer to a part of N11 is a request of its own, which may go through a proxy.
        losses = (each.loss_between(start, end) for each in (self._beside(link) if request.event.part else [back]))
        if loss := next(filter(None, losses), None) or _unreadable(ue, request, start, end):
            return Reason(Blindness.LOSS, loss)
        in_use = (each for each in self._beside(link) if each.files)
        has_way_back = any(each.source == back.source or each.destination == back.destination for each in in_use)
        has_answers = any(each.last_answer is not None for each in self._beside(link))
        is_two_way = link.is_acknowledged or (has_way_back and has_answers)
        return Reason(Blindness.ONE_WAY) if link.requests > 1 and not is_two_way else None

    def of_news(self, session: Session, party: Party, since: int, news: Entry, end: float) -> Reason | None:
        """For what the party must be told of a session after `news`. It has what it said at the serial `since`."""
        ue, last = session.root.owner, next(until(session.parties.get(party, []), end), None)
        if last is None:
            return Reason(Blindness.NOT_CAPTURED)
        if _is_radios(last):  # what it was last asked counts, and not its answer
            last = next(
                (each for each in until(session.parties[party], end) if not isinstance(each.step, Answer)), last
            )
        if _is_ciphered(ue, last):
            return Reason(Blindness.CIPHERED)
        if _has_let_go(last, end) or not _can_be_reached(session, last, since or last.serial, news, end):
            return Reason(Blindness.OUT_OF_REACH)
        return _lost_name(session, party) or self._of_party(ue, last, news.time - timers.RELAY, end)

    def of_changes(self, session: Session, held: Entry, end: float) -> Reason | None:
        """For any change to what a party holds, up to that time. An idle UE is told once it is back; its radio side is not."""
        ue = session.root.owner
        if _is_ciphered(ue, held):
            return Reason(Blindness.CIPHERED)
        if _is_radios(held) and not ue.is_connected(held.serial, end):
            return Reason(Blindness.OUT_OF_REACH)
        last = next(until(session.parties.get(held.party, []), end), held)
        return self.of_link(held.link, held.time, end) or self._of_party(ue, last, held.time, end)

    def of_request(self, answer: Entry) -> Reason | None:
        """For a request that this may be the answer to."""
        loss = answer.link.back.loss_between(answer.time - timers.ANSWER, answer.time)
        return Reason(Blindness.LOSS, loss) if loss else None

    def _of_party(self, ue: Subscriber, last: Entry, start: float, end: float) -> Reason | None:
        """For another message like its last one. A UE may have moved to other radio nodes since."""
        if reason := self.of_link(last.link, start, end):
            return reason
        is_over_radio = last.protocol.side in (Side.RADIO, Side.UE) and not last.event.part
        later = between(ue.history, last.time, end) if is_over_radio else ()
        links = dict.fromkeys(
            way for each in later if each.holder is Holder.RADIO for way in (each.link, each.link.back)
        )
        loss = next(filter(None, (link.loss_between(start, end) for link in links)), _unreadable(ue, last, start, end))
        return Reason(Blindness.LOSS, loss) if loss else None

    def of_session(self, session: Session, end: float) -> Reason | None:
        """For any change to a session up to that time. One interface with no loss is enough to show it."""
        on_path = [entries for party, entries in session.parties.items() if not party.holder.is_off_path]
        reasons = [self.of_changes(session, entries[0], end) for entries in on_path]
        return next((each for each in reasons if each and each.loss), None) if all(reasons) else None


def _is_ciphered(ue: Subscriber, entry: Entry) -> bool:
    return ue.ciphered is not None and entry.protocol.side is Side.UE and not entry.event.part


def _unreadable(ue: Subscriber, like: Entry, start: float, end: float) -> Loss | None:
    """A malformed message of the UE's own may be the one that is missed."""
    own = (
        loss for protocol, loss in ue.unreadable if protocol is like.protocol and loss.origin.frame != like.event.frame
    )
    return next((loss for loss in own if start <= loss.since <= end), None)


def _lost_name(session: Session, party: Party) -> Reason | None:
    """In the core, it takes both messages of its set-up to know the TEIDs or SEIDs of a session's later ones."""
    first = session.parties[party][0]
    lacks_one = first.is_open or isinstance(first.step, Answer)
    if not (lacks_one and first.protocol.side in (Side.CORE, Side.USER_PLANE)) or first.event.part:
        return None
    return incomplete(first)


def incomplete(entry: Entry) -> Reason:
    """The capture lacks a part of this one's exchange, or what came before it."""
    event = entry.event
    return Reason(Blindness.LOSS, Loss(Proof.UNREADABLE, entry.time, Origin(event.file, event.frame, event.time)))


def _is_radios(entry: Entry) -> bool:
    return entry.holder is Holder.RADIO or entry.event.part == "NGAP"


def _has_let_go(last: Entry, end: float) -> bool:
    """A node that has dropped the session, or handed it to another, is told no more."""
    if isinstance(last.scope, PolicySession):
        return last.scope.ended is not None and last.scope.ended.time <= end
    if _is_radios(last):
        return releases(last) and not isinstance(last.step, Release)
    is_transfer = last.event.action is Action.RESTORE and last.event.role == "granted"
    return is_transfer or (isinstance(last.step, Release) and last.event.action is Action.MENTION)


def _can_be_reached(session: Session, last: Entry, since: int, news: Entry, end: float) -> bool:
    ue = session.root.owner
    if not (_is_radios(last) or last.holder is Holder.UE):
        return True
    if session.root.is_non_3gpp or ue.is_half:
        return False
    if _is_radios(last):
        return ue.is_connected(min(since, news.serial), end)
    return last.event.interface is None or ue.is_connected(news.serial, end)  # a handset's log shows all that it gets
