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


def assembled(tracker: Tracker) -> Iterator[UeScope]:
    """Ends the tracking. A trace with no NAS, radio-side or GTP-C signalling gets its rows from what it does have."""
    join_conversations(tracker.subscribers.all(), may_infer=not tracker.has_bearer_signalling)
    for subscriber, name in named(tracker.subscribers.all()):
        ue = scopes_of(subscriber, name, subscriber.tracks)
        if subscriber.conversations:
            _add_conversations(ue)
        yield _finished(ue)


def so_far(subscriber: Subscriber, name: str) -> UeScope:
    """Of its latest bearers, with no conversation joined. The tracking can go on."""
    latest = (*subscriber.live, *subscriber.slots.values(), *islice(reversed(subscriber.tracks), _LATEST))
    return _finished(
        scopes_of(
            subscriber, name, {each: None for track in latest for each in (track.current(), root_of(track.current()))}
        )
    )


def _add_conversations(ue: UeScope) -> None:
    for conversation in ue.subscriber.conversations.values():
        if conversation.root and (bearer := ue.bearers.get(conversation.root.current())):
            bearer.session.conversations.append(conversation)
    for session in ue.sessions.values():
        if session.conversations:
            join_rules(session)
    ue.bearers = dict(sorted(ue.bearers.items(), key=lambda item: item[0].born if item[0].is_inferred else 0))
    join_subscriptions(ue)


def _finished(ue: UeScope) -> UeScope:
    fill_ledgers(ue)
    write_histories(ue)
    write_rows(ue)
    return ue
