"""Applies each message to the subscriber and the bearers that it is about."""

from itertools import count
from typing import Final

from dissectors import limits
from dissectors.findings import NAS_CIPHERED, finding
from dissectors.model.messages import Message, Step
from dissectors.model.names import ACCEPT, ASK, CREATE, MENTION, MODIFY, POLICY, REFUSE, RELEASE, RESTORE, USER_PLANE
from dissectors.model.values import NO_QOS
from dissectors.tracking import lifecycle
from dissectors.tracking.evidence import Evidence, continues
from dissectors.tracking.merging import displace, may_be_one, merge_subscribers, merge_tracks, take_slot
from dissectors.tracking.records import Aside, Entry, Subscriber, Track
from dissectors.tracking.subscribers import Subscribers
from scapy_layers.identities import apn_network_identifier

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
            for step in message.steps:
                said = (
                    message.event(step),
                    message.protocol,
                    message.leg,
                    message.keys[0],
                    step,
                    message.findings_of(step),
                )
                subscriber.asides.append(Aside(next(self._serials), *said))
            return
        if message.ciphered:
            first, number = subscriber.ciphered or (finding(NAS_CIPHERED, message.origin, message.ciphered), 0)
            subscriber.ciphered = first, number + 1
        if message.steps or message.assigned or message.attached:
            self._apply(subscriber, message)

    def _apply(self, subscriber: Subscriber, message: Message) -> None:
        shown = []
        for step in message.steps:
            is_telling = step.tunnels or step.content or (step.address and message.protocol.system == "gprs")
            shown.append(self._shown(subscriber.current(), message, step) if is_telling else [])
        subscriber = subscriber.current()
        if subscriber.claimed and (message.assigned or not all(map(_only_asks_for_new_bearer, message.steps))):
            subscriber = self.subscribers.settle_claims(subscriber)
        if message.assigned:
            self.subscribers.assign(subscriber, message.assigned)
        for index, step in enumerate(message.steps):
            tracks = shown[index]
            if step.alias or step.creates_if_new:
                tracks = tracks + _resolve(subscriber, message, step, tracks)
            if step.action in _ANSWERS:
                entries = self._answer(subscriber, message, step, tracks)
            elif step.action is RELEASE:
                entries = self._release(subscriber, message, step, tracks)
            else:
                entries = self._state(subscriber, message, step, tracks)
            if step.reading.findings:
                (entries[0].track if entries else subscriber).findings += message.findings_of(step)
        if message.answers and message.transaction:  # a request that a command triggered is that command's answer
            for command in self._open(subscriber, message.answers):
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
            asked = [request.track for request in self._open(subscriber, message.answers)]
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

    @staticmethod
    def _open(subscriber: Subscriber, transaction: object) -> list[Entry]:
        return [entry for entry in subscriber.requests if entry.transaction == transaction and entry.outcome is None]

    @staticmethod
    def _wishes(subscriber: Subscriber, step: Step) -> list[Entry]:
        """The UE's open requests, on every interface, that have the step's PTI."""
        return [
            entry
            for entry in (subscriber.requests if step.pti else ())
            if entry.pti == step.pti and entry.outcome is None and entry.event.action is ASK
            if entry.serial > subscriber.attached_at
        ]

    def _state(self, subscriber: Subscriber, message: Message, step: Step, shown: list[Track]) -> list[Entry]:
        """A step that asks for a bearer, creates it, changes it, or just names it."""
        wishes = self._wishes(subscriber, step)
        if step.action is ASK:  # on its own leg, only a retransmission has the PTI of an open request
            wishes = [wish for wish in wishes if wish.leg != message.leg or wish.event.message == message.name]
        if step.id is None and not (wishes or step.alias) and step.action not in (ASK, CREATE):
            return self._state_for_all(subscriber, message, step)
        wished = [wish.track for wish in wishes if continues(wish.track, message, step)]
        if step.action is CREATE and step.kind == "default" and not step.pti:
            wished += _only_session_asked_for(subscriber, step)
        track = self._find(subscriber, message, step, shown, wished)
        entry = self._record(track, message, step)
        if track.is_live:
            lifecycle.describe(track, message, step)
            lifecycle.propose(entry, step)
            if take_slot(track) is track:
                lifecycle.share_ambr(entry)
        if step.action in (CREATE, MODIFY):
            _fulfil(wishes, message)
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
        tracks = [track.current() for track in shown]
        holder = None if step.id is None else subscriber.slots.get((step.space, step.id))
        if holder and continues(holder, message, step) and (holder in tracks or not _is_replaced(holder, step)):
            tracks.insert(0, holder)
        tracks = [track for track in tracks + wished if continues(track, message, step)]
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
        requests = self._open(subscriber, message.answers) if message.answers else []
        if not (requests or step.id is not None or step.ends or step.reading.qos.signalled):
            return []
        shown = shown and [track.current() for track in shown]
        if step.id is None and isinstance(step.space, int):
            requests = [request for request in requests if request.track.space == step.space]
        elif step.id is not None:
            unnamed = [request for request in requests if request.track.id is None]
            requests = (
                [request for request in requests if (request.track.space, request.track.id) == (step.space, step.id)]
                or [request for request in unnamed if request.track in shown]
                or unnamed[:1]
            )
        elif matching := [request for request in requests if request.track in shown]:
            requests = matching
        # An earlier request that was never answered is not what this message answers.
        by_track: dict[Track, list[Entry]] = {}
        for request in requests:
            if request.event.frame == requests[-1].event.frame:
                by_track[request.track] = []
        for request in requests:
            if request.track in by_track:
                by_track[request.track].append(request)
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
        _fulfil(self._wishes(subscriber, step), message)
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


def _resolve(subscriber: Subscriber, message: Message, step: Step, shown: list[Track]) -> list[Track]:
    """Complete a step that names its bearer by an alias, or does not know whether the bearer is new."""
    if step.creates_if_new:
        holder = subscriber.slots.get((step.space, step.id or 0))
        is_known = bool(shown) if step.action is RESTORE else holder and holder.is_live
        step.action = step.action if is_known else CREATE
        return []
    if linked := subscriber.aliases.get(step.linked_alias):
        step.linked_id = linked.current().id
    if step.action in (CREATE, ASK):
        return []
    named = subscriber.aliases.get(step.alias)
    track = named and named.current()
    if track is None or (not track.is_live and step.action is RESTORE):
        # An alias that was never introduced can still mean only one thing if the UE has only one context.
        live = [each for each in subscriber.tracks if each.is_live and lifecycle.is_within(each, message)]
        taken = {each.current() for key, each in subscriber.aliases.items() if key[:1] == step.alias[:1]}  # type: ignore[index]
        track = live[0] if len(live) == 1 and live[0] not in taken and step.action in (MODIFY, RESTORE) else None
    step.id = track.id if track else None
    return [track] if track else []


def _only_session_asked_for(subscriber: Subscriber, step: Step) -> list[Track]:
    """The core's request for a session has no PTI, so it is the UE's only if the UE has just one open."""
    asked = {
        entry.track
        for entry in subscriber.requests
        if entry.track.id is None and entry.track.kind == "default" and entry.track.is_live and entry.outcome is None
        if entry.serial > subscriber.attached_at and not entry.track.created_on and step.space is None
    }
    return list(asked) if len(asked) == 1 else []


def _only_asks_for_new_bearer(step: Step) -> bool:
    return step.id is None and step.action in (ASK, MENTION)


def _fulfil(wishes: list[Entry], message: Message) -> None:
    for wish in wishes:
        if wish.leg == message.leg and wish.outcome is None:
            wish.outcome = "accepted"


def _is_replaced(holder: Track, step: Step) -> bool:
    """Whether a creation with this bearer's id, on a leg that it has not crossed, still is another bearer's."""
    if step.action is not CREATE:
        return False
    if holder.born < holder.owner.attached_at or (step.kind and holder.kind and step.kind != holder.kind):
        return True
    # While a bearer is being set up, a node may still replace its APN.
    is_settled = len(holder.created_on) > 1 and all(entry.outcome for entry in holder.created_on.values())
    if not (step.apn and holder.apn and step.role == "requested" and is_settled):
        return False
    return apn_network_identifier(step.apn) != apn_network_identifier(holder.apn)
