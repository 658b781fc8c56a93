"""What one PFCP session has of tunnels: the ends that it receives on, and where its FARs send."""

from dataclasses import field
from math import inf

from dissectors.model.record import record
from dissectors.model.steps import Far, FarAction, Request, TunnelEnd
from dissectors.tracking.records import Entry, PolicySession

End = tuple[str, int]  # address and TEID


def ends_in(tunnels: tuple[TunnelEnd, ...]) -> frozenset[End]:
    return frozenset([(end.address, end.teid) for end in tunnels])


@record
class FarState:
    """From its entry until the next change."""

    entry: Entry
    number: int
    action: FarAction
    tunnels: tuple[TunnelEnd, ...]
    is_redirected: bool  # the entry gives it other ends than it had
    next: "FarState | None" = None

    @property
    def ends(self) -> frozenset[End]:
        return ends_in(self.tunnels)

    @property
    def until(self) -> float:
        return self.next.entry.time if self.next else inf

    def at(self, time: float) -> "FarState":
        state = self
        while state.next and state.next.entry.time <= time:
            state = state.next
        return state


@record
class UserPlane:
    policy_session: PolicySession
    own: dict[End, Entry] = field(default_factory=dict)  # each with the entry that named it first
    fars: dict[int, FarState] = field(default_factory=dict)  # the last state of each
    sending_to: dict[End, list[FarState]] = field(default_factory=dict)

    @property
    def first(self) -> Entry:
        return self.policy_session.entries[0]

    def is_live_at(self, time: float) -> bool:
        ended = self.policy_session.ended
        return self.first.time <= time and (ended is None or ended.time > time)

    def states_with(self, ends: frozenset[End]) -> list[FarState]:
        return [state for end in ends for state in self.sending_to.get(end, ())]

    def change(self, entry: Entry, far: Far) -> None:
        old = self.fars.get(far.number)
        action = far.action or (old.action if old else "forward")
        tunnels = far.ends or (old.tunnels if old and action != "removed" else ())
        is_redirected = ends_in(tunnels) != (old.ends if old else frozenset())
        if is_redirected or not old or action != old.action:
            state = self.fars[far.number] = FarState(entry, far.number, action, tunnels, is_redirected)
            if old:
                old.next = state
            for end in state.ends:
                self.sending_to.setdefault(end, []).append(state)


def user_plane_of(policy_session: PolicySession) -> UserPlane:
    plane = UserPlane(policy_session)
    for entry in policy_session.entries:
        step = entry.step
        if isinstance(step, Request) and entry.outcome != "refused" and not entry.event.repeat:
            for far in step.fars:
                plane.change(entry, far)
            for end in ends_in(step.tunnels).difference(*(ends_in(far.ends) for far in step.fars)):
                plane.own.setdefault(end, entry)
    return plane
