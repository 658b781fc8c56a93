"""Gives each Gx rule and each QER of a session to its bearer."""

from collections.abc import Iterable
from dataclasses import replace
from math import inf

from dissectors.model.messages import Key
from dissectors.model.names import MENTION, MODIFY, POLICY, RELEASE, USER_PLANE
from dissectors.model.values import NO_QOS, Qos, same_frame
from dissectors.tracking.placement import (
    NEAR_SECONDS,
    add_entry,
    add_to_procedure,
    fitting_procedures,
    lifetime_rank,
    own_entries,
)
from dissectors.tracking.records import Aside, Track
from scapy_layers.rates import BEARER_RATES


def _bearer(members: list[Track], aside: Aside, tunnels: set[Key], is_alone: bool) -> Track | None:
    """The bearer of a rule or a QER."""
    qos, near = (
        aside.step.reading.effective,
        {track: found[0][0] for track in members if (found := fitting_procedures(track, aside))},
    )
    present = [track for track in members if track in near or (lifetime_rank(track, aside) or (1,))[0] in (0, 2)]

    def has(track: Track, name: str) -> bool:
        return any(getattr(entry.effective, name) == getattr(qos, name) for entry in own_entries(track.entries))

    if aside.protocol.side is USER_PLANE:
        by_qfi = [track for track in present if track.system == "5gs" and track.id == aside.step.id]
        ways = [by_qfi, [track for track in present if track.system != "5gs" and tunnels.intersection(track.tunnels)]]
    else:
        same_class = [track for track in present if qos.qci is not None and has(track, "qci")]
        ways = [[track for track in same_class if has(track, "arp")], same_class]
    new = [track for track, gap in near.items() if track.kind == "dedicated" and gap < NEAR_SECONDS]
    ways.append(new if is_alone and len(new) == 1 and aside.step.kind == "dedicated" else [])
    best = next(filter(None, ways), [])
    return min(best, key=lambda track: near.get(track, inf), default=None)


def _total(parts: Iterable[Qos], latest: Qos) -> Qos:
    """TS 23.203 6.1.1.4: the rates of a GBR bearer are the sums over its rules."""
    rates = {name: [rate for part in parts if isinstance(rate := getattr(part, name), int)] for name in BEARER_RATES}
    return Qos(**{**latest.signalled, **{name: sum(each) for name, each in rates.items() if each}})


def _mention(track: Track, aside: Aside) -> None:
    add_entry(track, replace(aside, event=replace(aside.event, action=MENTION)), aside.step.reading.effective)


class SessionRules:
    """The rules or QERs of one conversation, and the bearer of each."""

    def __init__(self, root: Track, conversation: list[Aside]) -> None:
        self._root, self._conversation = root, conversation
        self._members = [track for track in root.owner.tracks if track.root() is root]
        self._parts: dict[Track, dict[Key, Qos]] = {}
        self._incomplete: set[Track] = set()  # with rules that the capture does not define

    def join(self) -> None:
        for aside in self._conversation:
            holder = next((track for track, own in self._parts.items() if aside.step.alias in own), None)
            if aside.step.action is RELEASE and holder:
                self._remove(holder, aside)
            elif aside.step.reading.qos and aside.step.kind == "default":
                add_to_procedure(self._root, aside, [aside.step.reading.effective])
            elif aside.step.reading.qos:
                self._install(holder, aside)

    def _remove(self, track: Track, aside: Aside) -> None:
        parts = self._parts[track]
        del parts[aside.step.alias]
        if parts and track not in self._incomplete:
            event = replace(aside.event, action=MODIFY, cause="one of the bearer's rules is removed")
            add_entry(track, replace(aside, event=event), _total(list(parts.values()), next(iter(parts.values()))))

    def _install(self, track: Track | None, aside: Aside) -> None:
        step, qos = aside.step, aside.step.reading.effective
        earlier = self._parts[track].pop(step.alias) if track else NO_QOS
        if track is None or (track.ended_at or inf) <= aside.event.time or qos.qci not in (None, earlier.qci):
            tunnels = {key for each in self._conversation if each.step.alias == step.alias for key in each.step.tunnels}
            peers = [each for each in self._conversation if same_frame(each.event, aside.event)]
            track = _bearer(self._members, aside, tunnels, sum(each.step.kind == "dedicated" for each in peers) == 1)
        else:  # what an update leaves out stays
            qos = Qos(**{**earlier.signalled, **qos.signalled})
        if track is None:
            return
        if track.kind == "default" or not qos:  # the limit of one service data flow is not the bearer's
            _mention(track, aside)
            return
        if track not in self._parts and aside.protocol.side is POLICY:
            creation = own_entries(track.creation.entries)
            if not creation or creation[-1].serial < aside.serial:
                self._incomplete.add(track)
        parts = self._parts.setdefault(track, {})
        parts[step.alias] = qos
        if track in self._incomplete or track.predates_capture:
            _mention(track, aside)
        else:  # a QER may stand for the whole flow, above those of its service data flows
            alone = list(parts.values()) if aside.protocol.side is USER_PLANE else []
            add_to_procedure(track, aside, [_total(list(parts.values()), qos), *alone])
