"""Applies each message to the subscriber, and to the scopes that it is about."""

from itertools import count
from typing import Final

from dissectors.model import limits
from dissectors.model.findings import NAS_CIPHERED, finding
from dissectors.model.messages import BY_CONVERSATION, Message, Side
from dissectors.model.steps import Answer, Cause, Effect, Release, Request, Standing, Step
from dissectors.model.values import NO_QOS, Action
from dissectors.tracking import lifecycle, procedures, requests
from dissectors.tracking.evidence import Evidence, continues
from dissectors.tracking.merging import may_be_one, merge_subscribers, merge_tracks, take_slot
from dissectors.tracking.naming import is_replaced, resolve, settle_newness
from dissectors.tracking.records import Conversation, Entry, Scope, Subscriber, Track
from dissectors.tracking.subscribers import Subscribers

# For this long after its end, a message about a bearer is a late one, not the sign of a new bearer.
_LATE_SECONDS: Final = 10
_ATTACHED_AGAIN: Final = Cause("the UE attached again")
_LEFT_5GS: Final = Cause("the UE moved out of 5GS")
_ENTERED_5GS: Final = Cause("the UE moved into 5GS")

Heard = tuple[str, str | None, bool, bool]  # of some message: protocol, interface, is it uplink, is it an answer
_Answered = dict[Scope, list[Entry]]  # what an answer is about, with the requests that it decides there


class Tracker:
    def __init__(self) -> None:
        self._serials = count(1)
        self.subscribers = Subscribers(self._serials)
        self.last_times: dict[tuple[str, str], float] = {}  # of a message, by file and protocol
        self.heard: set[Heard] = set()
        self._sides: set[tuple[str, bool]] = set()  # each protocol, and whether it spoke in a conversation
        self._evidence = Evidence()

    def take(self, message: Message) -> None:
        protocol, origin = message.protocol, message.origin
        self.last_times[origin.file, protocol.name] = origin.time
        if not message.keys:
            return
        subscriber = self.subscribers.of(message)
        if message.repeat:
            self._repeat(subscriber, message)
            return
        if message.findings:
            subscriber.findings += message.findings
        if message.ciphered:
            first, number = subscriber.ciphered or (finding(NAS_CIPHERED, message.origin, message.ciphered), 0)
            subscriber.ciphered = first, number + 1
        if (heard := (protocol.name, message.interface, message.uplink, message.answers is not None)) not in self.heard:
            self.heard.add(heard)
            self._sides.add((protocol.name, protocol.side in BY_CONVERSATION))
        if message.steps and protocol.side in BY_CONVERSATION:
            self._converse(subscriber, message)
        elif message.steps or message.assigned or message.attached:
            subscriber = self._apply(subscriber, message)
        if message.answers in subscriber.open:
            requests.close_the_rest(subscriber, message)

    @property
    def has_bearer_signalling(self) -> bool:
        """Whether NAS, the radio side or GTP-C has spoken of some subscriber."""
        return any((name, True) not in self._sides for name, _ in self._sides)

    def _converse(self, subscriber: Subscriber, message: Message) -> None:
        conversation = subscriber.conversations.get(message.keys[0])
        if conversation is None:
            conversation = subscriber.conversations[message.keys[0]] = Conversation()
        for step in message.steps:
            entry = self._record(subscriber, conversation, message, step)
            if isinstance(step, Answer):
                asked = requests.answered_by(step, requests.open_requests(subscriber, message.answers), [])
                undone = requests.undone_by(step, conversation) if step.effect is Effect.UNDOES else []
                for request in asked.get(conversation, undone):
                    requests.decide(
                        subscriber, request, "accepted" if step.action is Action.ACCEPT else "refused", entry
                    )
            conversation.findings += message.findings_of(step)

    def _apply(self, subscriber: Subscriber, message: Message) -> Subscriber:
        shown: dict[Step, list[Track]] = {}
        is_gprs = message.protocol.system == "gprs"
        for step in message.steps:
            if step.tunnels or is_gprs or (isinstance(step, Request) and step.relayed):
                shown[step] = self._shown(subscriber, message, step)
                subscriber = subscriber.current()
        if subscriber.claimed and (message.assigned or not all(map(_binds_nobody, message.steps))):
            subscriber = self.subscribers.settle_claims(subscriber)
        if message.assigned:
            self.subscribers.assign(subscriber, message.assigned)
        for step in message.steps:
            tracks = shown.get(step, [])
            if step.alias:
                tracks = tracks + resolve(subscriber, message, step)
            if isinstance(step, Request):
                entries = self._request(subscriber, message, step, tracks)
            elif isinstance(step, Answer):
                entries = self._answer(subscriber, message, step, tracks)
            elif isinstance(step, Release):
                entries = self._release(subscriber, message, step, tracks)
            else:
                scope = subscriber.slots.get((step.space, step.id or 0)) or self._scope(subscriber, step)
                entries = [self._record(subscriber, scope, message, step)]
            if step.reading.findings:
                (entries[0].scope if entries else subscriber).findings += message.findings_of(step)
        if message.attached:
            began = subscriber.attached_elsewhere_at if message.access == "non-3gpp" else subscriber.attached_at
            for track in lifecycle.within(subscriber, message):
                if track.born < began and track.id is not None:
                    self._displace(track, message, _ATTACHED_AGAIN)
        if not message.uplink and subscriber.connection[1] == message.keys[0]:
            for track in lifecycle.left_behind(subscriber, message):
                self._displace(track, message, _LEFT_5GS if track.system == "5gs" else _ENTERED_5GS)
        return subscriber

    def _shown(self, subscriber: Subscriber, message: Message, step: Step) -> list[Track]:
        """The bearers that the step's tunnels or content point to. Their owners are this subscriber."""
        tracks = self._evidence.shown(subscriber, message, step)
        if isinstance(step, Answer) and tracks:
            asked = requests.tracks_of(requests.open_requests(subscriber, message.answers))
            if asked and asked != tracks:
                tracks = [track for track in tracks if any(t is track or may_be_one(t, track) for t in asked)]
        elif isinstance(step, Request) and step.relayed and not tracks:
            relayed = self._evidence.by_relay(subscriber, message, step)
            tracks = [relayed] if relayed else []
        if len(tracks) > 1 and not all(track.owner.may_be(tracks[0].owner) for track in tracks):
            return []
        for track in tracks:
            subscriber = merge_subscribers(subscriber, track.owner)
        return tracks

    def _entry(self, scope: Scope, message: Message, step: Step) -> Entry:
        return Entry(
            next(self._serials), message.event(step), message.protocol, message.leg, step, step.reading.effective, scope
        )

    def _record(self, subscriber: Subscriber, scope: Scope, message: Message, step: Step) -> Entry:
        entry = self._entry(scope, message, step)
        scope.entries.append(entry)
        if message.transaction and not isinstance(step, Answer):
            requests.await_answer(subscriber, entry, message.transaction)
        if isinstance(scope, Track):
            if step.tunnels or step.alias or isinstance(step, Request) or message.protocol.system == "gprs":
                self._evidence.note(scope, entry, message, step)
        elif not isinstance(scope, Conversation):
            entry.reaches = tuple(
                track for track in lifecycle.within(subscriber, message, step) if track.id is not None
            )
        return entry

    def _displace(self, track: Track, message: Message, cause: Cause) -> None:
        if track.is_live:
            lifecycle.displace(track, self._entry(track, message, Release(Action.RELEASE)), cause)

    @staticmethod
    def _scope(subscriber: Subscriber, step: Step) -> Scope:
        return subscriber.scopes.get(step.space) or subscriber.scopes.setdefault(step.space, Scope(step.space))

    def _request(self, subscriber: Subscriber, message: Message, step: Request, shown: list[Track]) -> list[Entry]:
        if step.standing is Standing.MAY_BE_NEW:
            settle_newness(subscriber, step, shown)
        wishes = requests.wishes_with(subscriber, step.pti) if step.pti else []
        if wishes and step.action is Action.ASK:  # on its own leg, only a retransmission has the PTI of an open request
            wishes = [wish for wish in wishes if wish.leg != message.leg or wish.event.message == message.name]
        wished = requests.tracks_of(wishes) if wishes else []
        is_new = step.action is Action.CREATE or (step.action is Action.ASK and step.kind)
        if step.id is None and not (is_new or shown) and (isinstance(step.space, int) or not (wished or step.alias)):
            entry = self._record(subscriber, self._scope(subscriber, step), message, step)
            procedures.propose(entry, step)
            for track in entry.reaches if message.anchor or message.access else ():
                lifecycle.describe(track, message, Step(step.action))
        else:
            if step.action is Action.CREATE and step.kind == "default" and not step.pti and step.space is None:
                wished += requests.only_session_asked_for(subscriber)
            track = self._find(subscriber, message, step, shown, wished)
            entry = self._record(subscriber, track, message, step)
            if track.ended is None:
                lifecycle.describe(track, message, step)
                procedures.propose(entry, step)
                lifecycle.lose_rules(track, entry, step)
                take_slot(track)
        if wishes and step.action in (Action.CREATE, Action.MODIFY):
            requests.fulfil(subscriber, wishes, message)
        return [entry]

    def _find(
        self, subscriber: Subscriber, message: Message, step: Step, shown: list[Track], wished: list[Track]
    ) -> Track:
        shown = shown and [track.current() for track in shown]
        holder = None if step.id is None else subscriber.slots.get((step.space, step.id))
        if (
            holder
            and step.action is Action.CREATE
            and procedures.is_tried_again(holder, message.leg, message.origin.time)
        ):
            procedures.try_again(holder)
        is_held = holder and continues(holder, message, step) and (holder in shown or not is_replaced(holder, step))
        tracks = [holder] if holder and is_held else []
        for other in shown + wished:
            if other not in tracks and continues(other, message, step):
                tracks.append(other)
        if not tracks:
            is_late = holder and holder.ended and message.origin.time - holder.ended_at < _LATE_SECONDS
            if holder and is_late and step.action not in (Action.CREATE, Action.RESTORE):
                return holder
            return self._new_track(subscriber, message, step)
        track = _one_with(tracks[0], tracks[1:]) if len(tracks) > 1 else tracks[0]
        if step.action is Action.CREATE:
            track.born = next(self._serials)
        return track

    def _new_track(self, subscriber: Subscriber, message: Message, step: Step) -> Track:
        track = Track(step.space, owner=subscriber, born=next(self._serials), system=message.protocol.system)
        is_named = step.id is not None or (step.alias and step.action is Action.MODIFY)
        if is_named and step.action is not Action.CREATE:
            track.predates_capture, track.state = True, "active"
        subscriber.tracks[track] = subscriber.live[track] = None
        if len(subscriber.live) > 2 * limits.REQUESTS_PER_SUBSCRIBER:  # requests that nobody ever answered
            for old in [each for each in subscriber.live if each.id is None][: -limits.REQUESTS_PER_SUBSCRIBER // 2]:
                del subscriber.live[old]
        return track

    def _answer(self, subscriber: Subscriber, message: Message, step: Answer, shown: list[Track]) -> list[Entry]:
        shown = shown and [track.current() for track in shown]
        waiting = subscriber.open.get(message.answers)
        by_scope = (waiting and requests.answered_by(step, waiting, shown)) or self._unasked(
            subscriber, message, step, shown
        )
        if step.action is Action.REFUSE:
            by_scope = _ended_by(subscriber, message, step) | by_scope or {self._scope(subscriber, step): []}
        entries = []
        for scope, answered in by_scope.items():
            track = _one_with(scope, shown) if isinstance(scope, Track) else None
            entry = self._record(subscriber, track or scope, message, step)
            for request in answered:
                requests.decide(subscriber, request, "accepted" if step.action is Action.ACCEPT else "refused", entry)
            if track:
                entry.event.id = track.id if step.id is None else step.id
                lifecycle.describe(track, message, step)
            procedures.conclude(entry, step, answered)
            if track:
                take_slot(track)
            entries.append(entry)
        return entries

    def _unasked(self, subscriber: Subscriber, message: Message, step: Answer, shown: list[Track]) -> _Answered:
        """The bearer of an answer whose request is not in the capture, if the answer tells of one."""
        if step.id is not None:
            holder = subscriber.slots.get((step.space, step.id))
            if holder or shown or step.reading.qos or (step.tunnels and message.protocol.side is not Side.CORE):
                return {holder or self._find(subscriber, message, step, shown, []): []}
        elif step.reading.qos.signalled:
            return {shown[0] if shown else self._new_track(subscriber, message, step): []}
        return {}

    def _release(self, subscriber: Subscriber, message: Message, step: Release, shown: list[Track]) -> list[Entry]:
        tracks = shown if step.alias and step.id is None else list(lifecycle.released_by(subscriber, message, step))
        if step.pti:
            requests.fulfil(subscriber, requests.wishes_with(subscriber, step.pti), message)
        entries = []
        for track in tracks:
            entries.append(self._record(subscriber, track, message, step))
            entries[-1].event.id = track.id
            lifecycle.release(track, entries[-1], message, step)
        if not tracks and message.transaction and step.spared is None:  # followed all the same
            entries.append(self._record(subscriber, self._scope(subscriber, step), message, step))
        return entries

    def _repeat(self, subscriber: Subscriber, message: Message) -> None:
        """List a repeated message with the bearers of its first copy. It changes nothing."""
        tracks = list(dict.fromkeys(requests.tracks_of(requests.first_copies(subscriber, message))))
        for index, track in enumerate(tracks if message.steps else ()):
            named = (step for step in message.steps if step.id == track.id)
            entry = self._entry(track, message, next(named, message.steps[min(index, len(message.steps) - 1)]))
            entry.effective = NO_QOS
            track.entries.append(entry)


def _ended_by(subscriber: Subscriber, message: Message, step: Answer) -> _Answered:
    """The bearers that go with a refusal, whatever was asked."""
    tracks = lifecycle.within(subscriber, message, step) if step.effect is Effect.ENDS_ALL else []
    return {each: [] for each in tracks if not message.anchor or each.root().anchors[-1:] == (message.anchor,)}


def _one_with(track: Track, others: list[Track]) -> Track:
    """Merged with those of the others that can be the same bearer."""
    track = track.current()
    for other in others:
        if (other := other.current()) is not track and may_be_one(track, other):
            track = merge_tracks(track, other)
    return track


def _binds_nobody(step: Step) -> bool:
    return step.id is None and step.action in (Action.ASK, Action.MENTION)
