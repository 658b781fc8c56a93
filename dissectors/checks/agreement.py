"""Once no procedure is open, do all holders agree? A change may stop half way between any two of them."""

from bisect import bisect_right
from collections.abc import Iterator
from math import inf
from typing import Any, Final, NamedTuple

from dissectors.checks.mismatch import RATE_KINDS, difference
from dissectors.checks.places import bearer_of, frame_text, on, place
from dissectors.checks.sight import SETTLE_SECONDS, Horizon, between, could_be_told, is_unsettled, lasts
from dissectors.model.findings import MISMATCH_ARP, MISMATCH_QCI, MISMATCH_RATE, finding
from dissectors.model.messages import Holder
from dissectors.model.record import record
from dissectors.model.values import Action, Arp, Event, Finding, Severity
from dissectors.model.words import arp_text, hop_text, term
from dissectors.tracking.holders import AMBR, UE_AMBR, Held, Ledger, Party
from dissectors.tracking.records import Conversation, Entry
from dissectors.tracking.scopes import BearerScope, UeScope
from scapy_layers.findings import FindingKind
from scapy_layers.rates import format_pair

_NEAR_SECONDS: Final = 2
_MOST_STATES: Final = 32


class _Value(NamedTuple):
    label: str
    names: tuple[str, ...]
    kind: FindingKind


_OF_BEARER: Final = (
    _Value("MBR", RATE_KINDS["MBR"], MISMATCH_RATE),
    _Value("GBR", RATE_KINDS["GBR"], MISMATCH_RATE),
    _Value("QCI", ("qci",), MISMATCH_QCI),
    _Value("ARP", ("arp",), MISMATCH_ARP),
)
_OF_SESSION: Final = (_Value("APN-AMBR", AMBR, MISMATCH_RATE),)
_OF_UE: Final = (_Value("UE-AMBR", UE_AMBR, MISMATCH_RATE),)


class _Run(NamedTuple):
    """A value, from the entry that gave it until another came."""

    time: float
    entry: Entry
    values: tuple[Any, ...]


@record
class _Lag:
    party: Party
    kept: _Run
    severity: Severity


def _runs(timeline: list[Held], names: tuple[str, ...]) -> list[_Run]:
    runs: list[_Run] = []
    for held in timeline:
        values = tuple([getattr(held.qos, name) for name in names])
        if not runs or runs[-1].values != values:
            runs.append(_Run(held.entry.event.time, held.entry, values))
    return runs


def _is_known(run: _Run) -> bool:
    return not any(value is None or isinstance(value, str) for value in run.values)


def _is_change(run: _Run, is_first: bool) -> bool:
    entry = run.entry
    if entry.holder is Holder.SUBSCRIPTION:
        return not is_first
    if (
        entry.is_open
        or (entry.original and entry.original.is_open)
        or (entry.procedure and entry.procedure.is_creation)
    ):
        return False
    if entry.holder is Holder.RADIO and entry.protocol.system == "gprs":
        return False  # an SGSN may give a RAB less than its context has
    return entry.event.action is Action.MODIFY or (entry.event.action is Action.ACCEPT and entry.procedure is not None)


def _time(item: _Run | Held) -> float:
    return item.entry.event.time


def _text(values: tuple[Any, ...]) -> str:
    return (
        format_pair(*values)
        if len(values) == 2
        else arp_text(values[0])
        if isinstance(values[0], Arp)
        else str(values[0])
    )


class Agreement:
    def __init__(self, ue: UeScope, horizon: Horizon, earlier: list[Finding]) -> None:
        """A value that one of the `earlier` findings blames is not blamed again."""
        self._ue, self._horizon = ue, horizon
        self._blamed = {(id(found.about[0][0]), name) for found in earlier if found.about for name in found.about[0][1]}

    def findings(self) -> Iterator[Finding]:
        scopes: list[tuple[Ledger, tuple[_Value, ...]]] = [
            (each.ledger, _OF_BEARER) for each in self._ue.bearers.values()
        ]
        scopes += [(session.ledger, _OF_SESSION) for session in self._ue.sessions.values()]
        for ledger, values in (*scopes, (self._ue.ledger, _OF_UE)):
            if len(ledger) > 1:
                yield from _merged([found for value in values for found in self._of(ledger, value)])

    def _of(self, ledger: Ledger, value: _Value) -> Iterator[Finding]:
        runs = {
            party: _runs(timeline, value.names)
            for party, timeline in sorted(ledger.items(), key=lambda item: item[0].holder)
        }
        changes = [
            (run, party, own[at + 1].time if at + 1 < len(own) else inf)
            for party, own in runs.items()
            for at, run in enumerate(own)
            if _is_known(run) and _is_change(run, not at) and (id(run.entry.event), value.names[0]) not in self._blamed
        ]
        told: set[Entry] = set()
        for change, source, until in sorted(changes, key=lambda each: each[0].entry.serial):
            bearer = bearer_of(self._ue, change.entry)
            if (
                bearer is None
                or until < change.time + SETTLE_SECONDS
                or (value in _OF_UE and source.holder > Holder.POLICY)
            ):
                continue
            lags, having = [], []
            for party, own in runs.items():
                if (
                    party != source
                    and party.holder > Holder.POLICY
                    and party.system in ("", source.system or bearer.track.system)
                ):
                    states = own[max(0, bisect_right(own, change.time, key=_time) - 1) :][:_MOST_STATES]
                    states = [run for run in states if run.time <= change.time + SETTLE_SECONDS and _is_known(run)]
                    if agreeing := next((run for run in states if not _differs(run, change, value, bearer)), None):
                        having.append(agreeing)
                    elif states and states[-1].entry not in told:
                        lag = _Lag(party, states[-1], _differs(states[-1], change, value, bearer) or "note")
                        lags += [lag] * self._lags(bearer, change, until, lag, ledger[party], value)
            if lags and self._is_due(bearer, change, source, lags):
                told.update(lag.kept.entry for lag in lags)
                yield _finding(bearer, value, change, having, lags)

    def _lags(
        self, bearer: BearerScope, change: _Run, until: float, lag: _Lag, timeline: list[Held], value: _Value
    ) -> bool:
        """Whether the party should have the change by now, and no other finding says why it has not."""
        kept, deadline = lag.kept.entry, change.time + SETTLE_SECONDS
        if kept.procedure is not None and kept.procedure is change.entry.procedure:
            return False
        if lag.kept.time > change.time - _NEAR_SECONDS and (id(kept.event), value.names[0]) in self._blamed:
            return False
        history = self._ue.bearers[bearer.session.root].history if value.names == AMBR else bearer.history
        near = between(history, change.time - _NEAR_SECONDS, deadline)
        if lag.party.holder is Holder.USER_PLANE:
            conversation = kept.original and kept.original.scope
            if any(entry.outcome == "refused" and entry.leg == kept.leg for entry in near):
                return True
            is_due = self._horizon.of(kept) >= deadline and bearer.track.ended_at > deadline
            return is_due and isinstance(conversation, Conversation) and lasts(conversation, deadline)
        if is_unsettled(bearer, change.time - _NEAR_SECONDS, deadline):
            return False
        if bearer.track.ended_at > deadline and could_be_told(
            bearer.session, lag.party.holder, change.entry, self._horizon
        ):
            return True
        # A party that was out of reach shows what it holds when it is back.
        later = timeline[bisect_right(timeline, deadline, key=_time) :][:1]
        return any(
            held.entry.event.action is Action.RESTORE
            and _time(held) < until
            and _runs([held], value.names)[0].values == lag.kept.values
            for held in later
        )

    @staticmethod
    def _is_due(bearer: BearerScope, change: _Run, source: Party, lags: list[_Lag]) -> bool:
        if source.holder is Holder.SERVING and lags[0].party.holder is Holder.GATEWAY and not change.entry.event.uplink:
            lags[0].severity = "note"  # a change comes from the gateway, so it is the capture that lacks its message
            del lags[: len(lags) > 1]
        if source.holder is not Holder.SUBSCRIPTION or change.entry.effective.ue_ambr_dl == change.values[0]:
            return True
        # The serving node must ask for what is subscribed, but the policy may decide otherwise.
        near = between(bearer.history, change.time, change.time + SETTLE_SECONDS)
        if not any(lag.party.holder is Holder.SERVING for lag in lags):
            lags[0].severity = "note"
        return not any(entry.event.action in (Action.ASK, Action.MODIFY) and entry.effective for entry in near)


def _differs(held: _Run, change: _Run, value: _Value, bearer: BearerScope) -> Severity | None:
    if len(value.names) == 1:
        return None if held.values == change.values else "warning"
    if value in _OF_UE and all(rate <= most for rate, most in zip(held.values, change.values, strict=True)):
        # TS 23.401 4.7.3: the radio side may be given less than is subscribed, down to the sum of the APN-AMBRs.
        least = bearer.row.qos.ambr_dl if bearer.row and bearer.track.system == "eps" else None
        if not isinstance(least, int) or 2 * held.values[0] > least:
            return None
    found = difference(held.values, held.entry.protocol.name, change.values, change.entry.protocol.name, value.names[0])
    return found and found[0]


def _finding(bearer: BearerScope, value: _Value, change: _Run, having: list[_Run], lags: list[_Lag]) -> Finding:
    event, first = change.entry.event, lags[0].kept
    new = " and ".join(dict.fromkeys(place(run.entry.event, event) for run in (change, *having)))
    behind = [lag.kept.entry.event for lag in lags if lag.kept.values == first.values]
    old = " and ".join(f"{hop_text(each)} (since {frame_text(each, event)})" for each in behind)
    label = term(value.label, bearer.track.system) + " (DL/UL)" * (len(value.names) == 2)
    verb = "stays" if first.time <= change.time else "becomes"
    text = f"{label} changes to {_text(change.values)} in {new}, but {verb} {_text(first.values)} in {old}"
    found = finding(value.kind, event, text, severity=lags[0].severity)
    found.about = tuple((each, value.names) for each in (behind[0], event))
    return on(bearer, found, "holders")


def _merged(findings: list[Finding]) -> list[Finding]:
    """An MBR and a GBR that are equal are told together."""
    by_rest: dict[tuple[int, str], Finding] = {}
    for found in findings:
        label, _, rest = found.text.partition(" ")
        kept = by_rest.setdefault((id(_source(found)), rest), found)
        if kept is not found:
            kept.text = f"{kept.text.partition(' ')[0]}={label} {rest}"
            kept.about = tuple((event, names + found.about[0][1]) for event, names in kept.about)
    return list(by_rest.values())


def _source(found: Finding) -> Event:
    return found.about[-1][0]
