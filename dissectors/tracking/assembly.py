"""From what the tracker remembers to each UE's scopes and rows."""

from collections.abc import Iterator
from itertools import islice
from typing import Final

from dissectors.tracking.conversations import join_conversations
from dissectors.tracking.history import write_histories
from dissectors.tracking.records import Subscriber
from dissectors.tracking.rows import named, write_rows
from dissectors.tracking.rules import join_rules
from dissectors.tracking.scopes import UeScope, fill_ledgers, root_of, scopes_of
from dissectors.tracking.subscriptions import join_subscriptions
from dissectors.tracking.tracker import Tracker

_LATEST: Final = 16
_STAGES: Final = (fill_ledgers, write_histories, write_rows)


def assembled(tracker: Tracker) -> Iterator[UeScope]:
    """Ends the tracking. A trace with no NAS, radio-side or GTP-C signalling gets its rows from what it does have."""
    join_conversations(tracker.subscribers.all(), may_infer=not tracker.has_bearer_signalling)
    for subscriber, name in named(tracker.subscribers.all()):
        ue = scopes_of(subscriber, name, subscriber.tracks)
        for stage in (_add_conversations, *_STAGES):
            stage(ue)
        yield ue


def so_far(subscriber: Subscriber, name: str) -> UeScope:
    """Of its latest bearers, with no conversation joined. The tracking can go on."""
    latest = (*subscriber.live, *subscriber.slots.values(), *islice(reversed(subscriber.tracks), _LATEST))
    ue = scopes_of(
        subscriber, name, {each: None for track in latest for each in (track.current(), root_of(track.current()))}
    )
    for stage in _STAGES:
        stage(ue)
    return ue


def _add_conversations(ue: UeScope) -> None:
    if not ue.subscriber.conversations:
        return
    for conversation in ue.subscriber.conversations.values():
        if conversation.root and (bearer := ue.bearers.get(conversation.root.current())):
            bearer.session.conversations.append(conversation)
    for session in ue.sessions.values():
        if session.conversations:
            join_rules(session)
    ue.bearers = dict(sorted(ue.bearers.items(), key=lambda item: item[0].born if item[0].is_inferred else 0))
    join_subscriptions(ue)
