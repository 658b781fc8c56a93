"""Bearers that ended although nobody wanted it, and those that get less than they were granted."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby, zip_longest

from dissectors.checks.blame import Nodes
from dissectors.checks.faults import Fault, bearer_of
from dissectors.checks.visibility import Visibility
from dissectors.model import timers
from dissectors.model.findings import BEARER_DEGRADED, BEARER_DROPPED
from dissectors.model.steps import Nature, Notice, RuleStep, general_text
from dissectors.model.values import Deed, Event, Node, same_frame
from dissectors.model.words import hop_text
from dissectors.tracking.records import BearerRecord, Binding, Ending, Entry, Subscriber
from dissectors.usage.notices import GTPU


@dataclass(kw_only=True, eq=False)
class Dropped(Fault):
    release: Event
    ending: Ending

    def text(self) -> str:
        text = f"dropped in {hop_text(self.release)} {self.release.message}: {self.ending.cause.text}"
        source = "" if same_frame(self.ending.source, self.release) else f" ({self.frame_of(self.ending.source)})"
        return f"{text}{source}; it arose at {self.node}"

    def deed(self) -> Deed:
        return Deed("drops", _noun(self.bearer), general_text(self.ending.cause))

    def evidence(self) -> str:
        source = self.ending.source
        text = f"it ends in {hop_text(self.release)} {self.release.message}"
        return (
            text
            if same_frame(source, self.release)
            else f"{text}, after the {source.message} of {self.frame_of(source)}"
        )

    def cited(self) -> Iterable[Event]:
        return [self.ending.source]


def _noun(bearer: BearerRecord | None) -> str:
    return f"a {bearer.system.bearer_noun}" if bearer and bearer.kind != "default" else "a session"


@dataclass(kw_only=True, eq=False)
class Degraded(Fault):
    notice: Event
    cause: str = ""  # less the rates of this case
    over: Event | None = None

    def text(self) -> str:
        text = f"{hop_text(self.notice)} {self.notice.message} of {self.node}: {self.notice.cause}"
        return f"{text}, until {self.frame_of(self.over)}" if self.over else text

    def deed(self) -> Deed:
        return Deed("reports", f"that {_noun(self.bearer)} gets less than it was granted", self.cause)


class BlackHole(Degraded):
    def text(self) -> str:
        return f"{super().text()}, so its packets are dropped, and nobody releases it"

    def deed(self) -> Deed:
        return Deed("drops", "the packets on a tunnel that it does not know")


@dataclass(kw_only=True, eq=False)
class GateClosed(Fault):
    closing: Entry
    opening: Entry | None

    def text(self) -> str:
        event, qer = self.closing.event, self.closing.step.alias
        text = f"{hop_text(event)} {event.message} of {self.node}: the gate of QER {qer} is closed, so its packets are dropped"
        return f"{text}, until {self.frame_of(self.opening.event)}" if self.opening else text

    def deed(self) -> Deed:
        return Deed("closes", "the gate of a QER")


def _is_abnormal(bearer: BearerRecord) -> bool:
    return bearer.ending is not None and bearer.ending.cause.nature is Nature.FAULT


def dropped(bearer: BearerRecord, refusals: set[tuple[str, int]], nodes: Nodes) -> Iterator[Dropped]:
    """`refusals` are the frames that have a warning already. A session's end is told once, with its default bearer."""
    ended, ending, root = bearer.ended, bearer.ending, bearer.session.root
    if not (ended and ending and _is_abnormal(bearer)) or bearer.state != "released":
        return
    goes_with_root = (
        root is not bearer and root.ended and same_frame(root.ended.event, ended.event) and _is_abnormal(root)
    )
    was_active = bearer.predates_capture or bearer.creation.outcome == "accepted"
    if was_active and not goes_with_root and (ended.event.file, ended.event.frame) not in refusals:
        yield Dropped(
            kind=BEARER_DROPPED,
            at=ended.event,
            node=_origin(bearer, ending, nodes),
            bearer=bearer,
            check="traffic" if ending.source.protocol == GTPU else "basic",
            release=ended.event,
            ending=ending,
        )


def _origin(bearer: BearerRecord, ending: Ending, nodes: Nodes) -> Node:
    source, arose_at = ending.source, ending.cause.arose_at
    near, far = nodes.ends_of(source, bearer.system)
    if arose_at == "radio":
        return near if near.role == bearer.system.radio_node else nodes.with_role(bearer.system.radio_node, source.time)
    if ending.is_smfs or (arose_at == "core" and bearer.system.has_flows):
        return nodes.smf(source.time)
    return near if source.uplink and arose_at is None else far


def degradations(ue: Subscriber, visibility: Visibility, nodes: Nodes) -> list[Fault]:
    found: list[Fault] = []
    in_effect: dict[object, Degraded] = {}
    for entry in ue.history:
        if isinstance(entry.step, Notice):
            event, key = entry.event, (entry.scope, entry.step.id)
            if not event.cause:
                if earlier := in_effect.pop(key, None):
                    earlier.over = event
            elif key not in in_effect or in_effect[key].notice.cause != event.cause:
                node, cause = nodes.author(entry), (entry.step.cause and entry.step.cause.general) or event.cause
                in_effect[key] = Degraded(
                    kind=BEARER_DEGRADED, at=event, node=node, bearer=bearer_of(entry), notice=event, cause=cause
                )
                found.append(in_effect[key])
    for bearer in ue.bearers:
        if (hole := bearer.black_hole) and not visibility.of_link(
            bearer.history[-1].link, hole.time, hole.time + timers.SETTLE
        ):
            node = nodes.ends_of(hole, bearer.system)[1]
            found.append(
                BlackHole(kind=BEARER_DEGRADED, at=hole, node=node, bearer=bearer, check="traffic", notice=hole)
            )
    for session in ue.sessions:
        for binding in session.bindings:
            found += _closed_gates(binding.bearer or session.root, binding, visibility, nodes)
    return found


def _is_closed(entry: Entry) -> bool:
    return isinstance(entry.step, RuleStep) and bool(entry.step.is_closed)


def _closed_gates(bearer: BearerRecord, binding: Binding, visibility: Visibility, nodes: Nodes) -> Iterator[GateClosed]:
    """A call's gate is closed while it rings or is on hold, so one that opens again is a note."""
    switches = [next(run) for _, run in groupby(binding.gates, key=_is_closed)]
    switches = switches if switches and _is_closed(switches[0]) else switches[1:]
    for closing, opening in zip_longest(switches[::2], switches[1::2]):
        end = opening or binding.removal
        until = min(end.time if end else visibility.end_of(closing.link), bearer.ended_at)
        is_long, is_over = until - closing.time >= timers.SETTLE, bool(end or bearer.ended)
        if is_long or not is_over:
            is_seen = not visibility.of_link(closing.link, closing.time, until)
            is_fault = is_long and is_seen and (bearer.kind != "dedicated" or not is_over)
            yield GateClosed(
                kind=BEARER_DEGRADED,
                at=closing.event,
                node=nodes.sender(closing),
                bearer=bearer,
                severity=None if is_fault else "note",
                closing=closing,
                opening=opening,
            )
