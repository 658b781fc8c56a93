"""Is a restated value the one that is held? After idle, in a handover, in a context transfer."""

from collections.abc import Iterator
from typing import Final

from dissectors.checks.grants import Grant
from dissectors.checks.mismatch import mismatches
from dissectors.checks.places import frame_text, on
from dissectors.checks.sight import SETTLE_SECONDS
from dissectors.model.messages import Holder
from dissectors.model.values import Action, Finding, Qos
from dissectors.tracking.holders import Held, Ledger, by_scope, count_until, is_word
from dissectors.tracking.records import BY_SERIAL, Entry
from dissectors.tracking.scopes import BearerScope

_NEAR: Final = 8  # so many changes on each side are looked at

_State = tuple[list[Held], int]  # a timeline, and how many of its entries count


def restatements(bearer: BearerScope) -> Iterator[Finding]:
    for entry in bearer.track.entries:
        if (
            entry.event.action is Action.RESTORE
            and entry.procedure is None
            and entry.effective.signalled
            and is_word(entry)
        ):
            own, of_session, _ = by_scope(entry.effective)
            for qos, ledger in ((own, bearer.ledger), (of_session, bearer.session.ledger)):
                for found in _against(bearer, entry, qos, ledger) if qos.signalled else ():
                    yield on(bearer, found, "holders")


def _against(bearer: BearerScope, entry: Entry, qos: Qos, ledger: Ledger) -> Iterator[Finding]:
    """It is right if some party holds it, held it a moment ago, or is about to be told."""
    time = entry.event.time
    settled: list[_State] = []
    passing: list[_State] = []
    earlier: list[_State] = []
    before = [party for party, timeline in ledger.items() if timeline[0].serial < entry.serial]
    # The policy and the user plane may differ for reasons of their own, so they count only where nobody else does.
    has_peer = any(party.system == entry.protocol.system for party in before)
    for party, timeline in ledger.items():
        if party.system == entry.protocol.system or not (party.system or has_peer or party.holder < Holder.POLICY):
            count = count_until(timeline, entry.serial - 1)
            if count and timeline[count - 1].qos == qos:
                return
            settled += [(timeline, count)] * bool(count)
            for at in range(max(0, count - _NEAR), min(len(timeline), count + _NEAR)):
                change = timeline[at + 1 if at < count - 1 else at].entry
                is_near = change.event.action is Action.MODIFY and abs(change.event.time - time) < SETTLE_SECONDS
                if at != count - 1:
                    (passing if is_near else earlier if at < count else []).append((timeline, at + 1))
    if not settled:
        return
    # Where they were told otherwise in one procedure, that is a finding already, and either value may be restated.
    procedures = {timeline[count - 1].entry.procedure for timeline, count in settled} - {None}
    asides = ((timeline, count_until(timeline, entry.serial)) for party, timeline in ledger.items() if not party.system)
    passing += [
        (timeline, count) for timeline, count in asides if count and timeline[count - 1].entry.procedure in procedures
    ]
    settled.sort(key=lambda pair: pair[0][pair[1] - 1].serial)
    restated = Grant(entry, dict(qos.signalled), dict.fromkeys(qos.signalled, entry.event))
    grants = [Grant.held(*pair) for pair in (*passing, *settled)]
    for found in mismatches(bearer.track, [*grants, restated]):
        event, names = found.about[0]
        if event is not entry.event:
            continue
        found.text = found.text.replace(" is ", " is restated as ", 1)
        if "likely cause" not in found.text and (stale := _stale(earlier, qos, names)):
            found.text += f"; likely cause: a stale value, from {frame_text(stale.entry.event, event)}"
        if "likely cause" in found.text or _would_show(bearer, entry, grants, names):
            yield found


def _stale(earlier: list[_State], qos: Qos, names: tuple[str, ...]) -> Held | None:
    same = (timeline[count - 1] for timeline, count in earlier)
    return min(
        (held for held in same if all(getattr(held.qos, name) == getattr(qos, name) for name in names)),
        key=BY_SERIAL,
        default=None,
    )


def _would_show(bearer: BearerScope, entry: Entry, grants: list[Grant], names: tuple[str, ...]) -> bool:
    """Whether the capture would have a change in between. One for an idle UE shows only in the core, or in readable NAS."""
    ue, holders = bearer.session.ue, {grant.first.holder for grant in grants if names[0] in grant.values}
    if holders & {Holder.GATEWAY, Holder.SERVING} or (Holder.UE in holders and not ue.subscriber.ciphered):
        return True
    return ue.is_connected(grants[-1].first.serial, entry.event.time)
