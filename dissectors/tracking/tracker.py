"""Applies each message to the subscriber and the bearers that it is about."""

from itertools import count
from typing import Final

from dissectors.model import limits
from dissectors.model.findings import NAS_CIPHERED, finding
from dissectors.model.messages import Message, Step
from dissectors.model.names import ACCEPT, ASK, CREATE, MENTION, MODIFY, POLICY, REFUSE, RELEASE, RESTORE, USER_PLANE
from dissectors.model.values import NO_QOS
from dissectors.tracking import lifecycle
from dissectors.tracking.evidence import Evidence, continues
from dissectors.tracking.merging import displace, may_be_one, merge_subscribers, merge_tracks, take_slot
from dissectors.tracking.naming import is_replaced, resolve
from dissectors.tracking.records import Aside, Entry, Subscriber, Track
from dissectors.tracking.requests import answered_by, fulfil, only_session_asked_for, open_requests, wishes_of
from dissectors.tracking.subscribers import Subscribers

# For this long after its end, a message about a bearer is a late one, not the sign of a new bearer.
_LATE_SECONDS: Final = 10
_ASIDE: Final = (POLICY, USER_PLANE)
_ANSWERS: Final = (ACCEPT, REFUSE)


class Tracker:
    def __init__(self) -> None:
        self.subscribers = Subscribers()
        self._evidence = Evidence()
        self._serials = count(1)

    def take(self, message: Message) -> None:
        if not message.keys or message.is_silent():
            return
        subscriber = self.subscribers.of(message, next(self._serials))
        if message.repeat:
            self._repeat(subscriber, message)
            return
        if message.findings:
            subscriber.findings += message.findings
        if message.protocol.side in _ASIDE:
            subscriber.asides += [self._aside(message, step) for step in message.steps]
            return
        if message.ciphered:
            first, number = subscriber.ciphered or (finding(NAS_CIPHERED, message.origin, message.ciphered), 0)
            subscriber.ciphered = first, number + 1
        if message.steps or message.assigned or message.attached:
            self._apply(subscriber, message)

    def _apply(self, subscriber: Subscriber, message: Message) -> None:
        shown = {}  # by the place of the step
        for index, step in enumerate(message.steps):
            if step.tunnels or step.content or (step.address and message.protocol.system == "gprs"):
                shown[index] = self._shown(subscriber, message, step)
                subscriber = subscriber.current()
        if subscriber.claimed and (message.assigned or not all(map(_only_asks_for_new_bearer, message.steps))):
            subscriber = self.subscribers.settle_claims(subscriber)
        if message.assigned:
            self.subscribers.assign(subscriber, message.assigned)
        for index, step in enumerate(message.steps):
            tracks = shown.get(index, [])
            if step.alias or step.creates_if_new:
                tracks = tracks + resolve(subscriber, message, step, tracks)
            if step.action in _ANSWERS:
                entries = self._answer(subscriber, message, step, tracks)
            elif step.action is RELEASE:
                entries = self._release(subscriber, message, step, tracks)
            else:
                entries = self._state(subscriber, message, step, tracks)
            if step.reading.findings:
                (entries[0].track if entries else subscriber).findings += message.findings_of(step)
        if message.answers and message.transaction:  # a request that a command triggered is that command's answer
            for command in open_requests(subscriber, message.answers):
                command.outcome = "accepted"
        if message.attached:
            for track in subscriber.live():
                if track.born < subscriber.attached_at and lifecycle.is_within(track, message):
                    displace(track, self._entry(track, message, Step(RELEASE)), "the UE attached again")
        if not message.uplink and subscriber.connection[1] == message.keys[0]:
            for track in lifecycle.left_behind(subscriber, message):
                why = f"the UE moved {'out of' if track.system == '5gs' else 'into'} 5GS"
                displace(track, self._entry(track, message, Step(RELEASE)), why)

    def _shown(self, subscriber: Subscriber, message: Message, step: Step) -> list[Track]:
        """The bearers that the step's tunnels or content point to. Their owners are this subscriber."""
        tracks = self._evidence.by_tunnel(subscriber, message, step)
        if step.address and message.protocol.system == "gprs":
            tracks += self._evidence.by_address(subscriber, message, step)
        if step.action in _ANSWERS and tracks:
            asked = [request.track for request in open_requests(subscriber, message.answers)]
            tracks = [track for track in tracks if not asked or any(t is track or may_be_one(t, track) for t in asked)]
        elif (
            step.content
            and not tracks
            and step.action not in _ANSWERS
            and (relayed := self._evidence.by_relay(subscriber, message, step))
        ):
            tracks = [relayed]
        if len(tracks) > 1 and not all(track.owner.may_be(tracks[0].owner) for track in tracks):
            return []
        for track in tracks:
            subscriber = merge_subscribers(subscriber, track.owner)
        return tracks

    def _aside(self, message: Message, step: Step) -> Aside:
        event, findings = message.event(step), message.findings_of(step)
        return Aside(next(self._serials), event, message.protocol, message.leg, message.keys[0], step, findings)

    def _entry(self, track: Track, message: Message, step: Step) -> Entry:
        return Entry(
            next(self._serials), message.event(step), message.protocol, message.leg, step.reading.effective, track
        )

    def _record(self, track: Track, message: Message, step: Step) -> Entry:
        entry = self._entry(track, message, step)
        track.entries.append(entry)
        if message.transaction and step.action not in _ANSWERS:
            entry.transaction, entry.pti = message.transaction, step.pti
            requests = track.owner.requests
            requests.append(entry)
            if len(requests) > limits.REQUESTS_PER_SUBSCRIBER:
                del requests[0]
        if step.tunnels or step.new_tunnels or step.alias or step.address or step.content:
            self._evidence.note(entry, message, step)
        return entry

    def _state(self, subscriber: Subscriber, message: Message, step: Step, shown: list[Track]) -> list[Entry]:
        """A step that asks for a bearer, creates it, changes it, or just names it."""
        wishes = wishes_of(subscriber, step)
        if step.action is ASK:  # on its own leg, only a retransmission has the PTI of an open request
            wishes = [wish for wish in wishes if wish.leg != message.leg or wish.event.message == message.name]
        if step.id is None and not (wishes or step.alias) and step.action not in (ASK, CREATE):
            return self._state_for_all(subscriber, message, step)
        wished = [wish.track for wish in wishes]
        if step.action is CREATE and step.kind == "default" and not step.pti:
            wished += only_session_asked_for(subscriber, step)
        track = self._find(subscriber, message, step, shown, wished)
        entry = self._record(track, message, step)
        if track.is_live:
            lifecycle.describe(track, message, step)
            lifecycle.propose(entry, step)
            if take_slot(track) is track:
                lifecycle.share_ambr(entry)
        if step.action in (CREATE, MODIFY):
            fulfil(wishes, message)
        return [entry]

    def _state_for_all(self, subscriber: Subscriber, message: Message, step: Step) -> list[Entry]:
        if step.action is MENTION:
            return []
        tracks = [track for track in subscriber.live() if lifecycle.is_within(track, message, step)]
        entries = [self._record(track, message, step) for track in tracks]
        for entry in entries:
            entry.is_shared = step.space is None
            lifecycle.propose(entry, step)
        return entries

    def _find(
        self, subscriber: Subscriber, message: Message, step: Step, shown: list[Track], wished: list[Track]
    ) -> Track:
        shown = shown and [track.current() for track in shown]
        holder = None if step.id is None else subscriber.slots.get((step.space, step.id))
        is_held = holder and continues(holder, message, step) and (holder in shown or not is_replaced(holder, step))
        tracks = [holder] if holder and is_held else []
        for other in shown + wished:
            if other not in tracks and continues(other, message, step):
                tracks.append(other)
        if not tracks:
            is_late = holder and holder.ended_at is not None and message.origin.time - holder.ended_at < _LATE_SECONDS
            if holder and is_late and step.action not in (CREATE, RESTORE):
                return holder
            return self._new_track(subscriber, message, step)
        track = tracks[0]
        for other in tracks[1:]:
            if may_be_one(track, other.current()):
                track = merge_tracks(track, other.current())
        if step.action is CREATE:
            track.born = next(self._serials)
        return track

    def _new_track(self, subscriber: Subscriber, message: Message, step: Step) -> Track:
        track = Track(subscriber, next(self._serials), message.protocol.system, step.space)
        is_named = step.id is not None or (step.alias and step.action is MODIFY)
        if is_named and step.action is not CREATE:
            track.predates_capture, track.state = True, "active"
        subscriber.tracks.append(track)
        return track

    def _answer(self, subscriber: Subscriber, message: Message, step: Step, shown: list[Track]) -> list[Entry]:
        requests = open_requests(subscriber, message.answers) if message.answers else []
        if not (requests or step.id is not None or step.ends or step.reading.qos.signalled):
            return []
        shown = shown and [track.current() for track in shown]
        by_track = answered_by(step, requests, shown)
        if not by_track and step.id is not None:
            holder = subscriber.slots.get((step.space, step.id))
            if holder or shown or step.reading.qos or step.new_tunnels:
                by_track[holder or self._find(subscriber, message, step, shown, [])] = []
        elif not by_track and step.ends:  # a refused attach
            by_track = {t: [] for t in subscriber.tracks if t.is_live and lifecycle.is_within(t, message)}
        elif not by_track and step.reading.qos:  # the request is not in the capture
            by_track[shown[0] if shown else self._new_track(subscriber, message, step)] = []
        entries = []
        for track, answered in by_track.items():
            track = track.current()
            for other in shown:
                if other.current() is not track and may_be_one(track, other.current()):
                    track = merge_tracks(track, other.current())
            entry = self._record(track, message, step)
            entry.event.id = track.id if step.id is None else step.id
            lifecycle.describe(track, message, step)
            lifecycle.answer(entry, step, answered)
            take_slot(track)
            entries.append(entry)
        return entries

    def _release(self, subscriber: Subscriber, message: Message, step: Step, shown: list[Track]) -> list[Entry]:
        if step.id is not None:
            holder = subscriber.slots.get((step.space, step.id))
            tracks = [holder] if holder else []
            tracks += lifecycle.released_with(subscriber, step, holder)
        elif step.alias:
            tracks = shown
        elif step.on_connection and subscriber.connection[1] not in (None, message.keys[0]):
            return []  # the UE has come back on a newer connection
        else:
            tracks = [
                track
                for track in subscriber.tracks
                if track.is_live and lifecycle.is_within(track, message, step)
                if step.spared is None or (track.state == "active" and track.id not in step.spared)
            ]
        fulfil(wishes_of(subscriber, step), message)
        entries = [self._record(track, message, step) for track in tracks]
        for entry in entries:
            entry.event.id = entry.track.id
            lifecycle.release(entry, step)
        return entries

    def _repeat(self, subscriber: Subscriber, message: Message) -> None:
        """List a repeated message with the bearers of its first copy. It changes nothing."""
        transaction = message.transaction or message.answers
        tracks = list(dict.fromkeys(entry.track for entry in subscriber.requests if entry.transaction == transaction))
        for index, track in enumerate(tracks if message.steps else ()):
            named = (step for step in message.steps if step.id == track.id)
            entry = self._entry(track, message, next(named, message.steps[min(index, len(message.steps) - 1)]))
            entry.effective = NO_QOS
            track.entries.append(entry)


def _only_asks_for_new_bearer(step: Step) -> bool:
    return step.id is None and step.action in (ASK, MENTION)
