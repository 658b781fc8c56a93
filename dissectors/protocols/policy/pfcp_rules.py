"""The rules of one PFCP session (TS 29.244 5.2, 5.4): which QER is the AMBR, and what a message changes."""

from dataclasses import field, replace
from typing import Any, NamedTuple

from dissectors.model.filters import FilterChange, FilterDirection, FilterOperation
from dissectors.model.record import record
from dissectors.model.steps import NO_READING, Request, RuleStep, Step, TunnelEnd
from dissectors.model.values import Action
from dissectors.protocols.common.filters import Flow, read_flows
from dissectors.protocols.common.readings import reading_of
from dissectors.protocols.policy import pfcp_ies as ie
from dissectors.protocols.policy.pfcp_ies import Ies
from scapy_layers.qci import rate_findings

_WAYS = {"dl": "downlink", "ul": "uplink"}


class _Pdr(NamedTuple):
    qers: tuple[int, ...] = ()
    direction: FilterDirection | None = None
    precedence: int | None = None
    qfi: int | None = None
    endpoint: int | None = None
    tunnels: tuple[TunnelEnd, ...] = ()
    flows: tuple[Flow, ...] = ()


class _Qer(NamedTuple):
    rates: dict[str, Any]
    qfi: int | None

    @property
    def is_guaranteed(self) -> bool:
        return bool(self.rates.get("gbr_ul") or self.rates.get("gbr_dl"))


@record
class Rules:
    is_whole: bool = False  # whether the capture has the session's establishment
    pdrs: dict[int, _Pdr] = field(default_factory=dict)
    qers: dict[int, _Qer] = field(default_factory=dict)
    endpoints: dict[int | None, tuple[TunnelEnd, ...]] = field(default_factory=dict)
    ambr: dict[str, int | None] = field(default_factory=dict)  # its QER, for "dl" and "ul"

    def copy(self) -> "Rules":
        return Rules(self.is_whole, dict(self.pdrs), dict(self.qers), dict(self.endpoints), dict(self.ambr))

    def flow_qer(self, pdr: _Pdr) -> int | None:
        """The one that stands for the PDR's bearer or flow."""

        def rank(number: int) -> tuple[bool, bool, bool]:
            qer = self.qers.get(number)
            return bool(qer and qer.is_guaranteed), bool(qer and qer.qfi is not None), number not in self.ambr.values()

        return max(pdr.qers, key=rank, default=None)

    def default_qfi(self) -> int | None:
        """That of the PDRs that are tried last."""
        for pdr in sorted(self.pdrs.values(), key=lambda pdr: -(pdr.precedence or 0)):
            qer = self.qers.get(self.flow_qer(pdr) or 0)
            if not (qer and qer.is_guaranteed) and (qfi := (qer and qer.qfi) or pdr.qfi):
                return qfi
        return None


def _ambr_qer(now: Rules, before: Rules, way: str) -> int | None:
    """5.4.5: the AMBR is the MBR of a QER with no guarantee that applies to all the session's traffic.

    It stays that until it is removed, or its PDRs get other QERs.
    """
    held, rate = before.ambr.get(way), f"mbr_{way}"
    pdrs = {number: pdr for number, pdr in now.pdrs.items() if pdr.qers and pdr.direction in (None, _WAYS[way])}
    pdrs = pdrs or {number: pdr for number, pdr in now.pdrs.items() if pdr.qers}
    if held is not None:
        former = {number: pdr for number, pdr in pdrs.items() if held in before.pdrs.get(number, _Pdr()).qers}
        is_limit = held in now.qers and rate in now.qers[held].rates
        if is_limit and (not former or any(held in pdr.qers for pdr in former.values())):
            return held
        pdrs = former or pdrs
    elif before.qers and before.ambr:  # a session that had QERs and no AMBR among them
        return None
    limiting = {number for number, qer in now.qers.items() if rate in qer.rates and not qer.is_guaranteed}
    for pdr in pdrs.values():
        if not any(number in now.qers and now.qers[number].is_guaranteed for number in pdr.qers):
            limiting &= set(pdr.qers)
    return max(
        limiting, key=lambda number: (now.qers[number].qfi is None, now.qers[number].rates[rate], number), default=None
    )


def _updated_pdr(old: _Pdr, given: Ies, rules: Rules) -> _Pdr:
    pdr = old._replace(qers=tuple(map(int.from_bytes, given[ie.QER_ID]))) if ie.QER_ID in given else old
    if ie.PRECEDENCE in given:
        pdr = pdr._replace(precedence=given.number(ie.PRECEDENCE))
    if ie.PDI not in given:
        return pdr._replace(tunnels=ie.own_tunnels(given, pdr.direction) or pdr.tunnels)
    pdi = given.group(ie.PDI)
    direction, endpoint = ie.DIRECTIONS.get(pdi.first(ie.SOURCE_INTERFACE)), pdi.number(ie.ENDPOINT_ID)
    tunnels = ie.own_tunnels(pdi, direction) or rules.endpoints.get(endpoint, ())
    return _Pdr(pdr.qers, direction, pdr.precedence, pdi.qfi(), endpoint, tunnels, ie.flows(pdi, direction))


def applied(before: Rules, ies: Ies, session: Request) -> tuple[Rules, list[Step]]:
    """The rules after a message, and its steps. `session` gets the addresses and tunnels that the message gives."""
    session.fars = ie.fars(ies)
    session.tunnels += tuple(end for far in session.fars for end in far.ends)
    if not ies.keys() & {*ie.PDRS, *ie.ENDPOINTS, ie.REMOVE_PDR, ie.CREATE_QER, ie.UPDATE_QER, ie.REMOVE_QER}:
        return before, []
    now = before.copy()
    for endpoint in ies.groups(*ie.ENDPOINTS):
        tunnels = now.endpoints[endpoint.number(ie.ENDPOINT_ID)] = ie.own_tunnels(endpoint, None)
        session.tunnels, session.addresses = session.tunnels + tunnels, session.addresses + ie.ue_addresses(endpoint)
    touched = [pdr.number(ie.PDR_ID) or 0 for pdr in ies.groups(ie.REMOVE_PDR)]
    for number in touched:
        now.pdrs.pop(number, None)
    for given in ies.groups(*ie.PDRS):
        touched.append(number := given.number(ie.PDR_ID) or 0)
        pdr = now.pdrs[number] = _updated_pdr(now.pdrs.get(number, _Pdr()), given, now)
        session.tunnels += pdr.tunnels
        session.addresses += ie.ue_addresses(given.group(ie.PDI) if ie.PDI in given else given)
    removed = [qer.number(ie.QER_ID) or 0 for qer in ies.groups(ie.REMOVE_QER)]
    for number in removed:
        now.qers.pop(number, None)
    stated = [
        (action, qer)
        for action, kind in ((Action.CREATE, ie.CREATE_QER), (Action.MODIFY, ie.UPDATE_QER))
        for qer in ies.groups(kind)
    ]
    for action, qer in stated:
        old = now.qers.get(qer.number(ie.QER_ID) or 0) if action is Action.MODIFY else None
        qfi = old.qfi if old and qer.qfi() is None else qer.qfi()
        now.qers[qer.number(ie.QER_ID) or 0] = _Qer((old.rates if old else {}) | ie.rates(qer), qfi)
    if now.is_whole:
        now.ambr = {way: _ambr_qer(now, before, way) for way in _WAYS}
    return now, _steps(now, before, removed, stated, touched)


def _steps(
    now: Rules, before: Rules, removed: list[int], stated: list[tuple[Action, Ies]], touched: list[int]
) -> list[Step]:
    steps: list[Step] = []
    rules = {number: RuleStep(Action.RELEASE, alias=number) for number in removed}
    steps += rules.values()
    told: set[str] = set()
    for action, given in stated:
        number = given.number(ie.QER_ID) or 0
        qer, rates = now.qers[number], ie.rates(given)
        rule = rules[number] = RuleStep(action, qer.qfi, role="granted", alias=number)
        if ie.GATE_STATUS in given and (action is Action.MODIFY or any(given.first(ie.GATE_STATUS))):
            rule.is_closed = any(given.first(ie.GATE_STATUS))
        ways = [way for way in _WAYS if now.ambr.get(way) == number and f"mbr_{way}" in rates]
        if ambr := {f"ambr_{way}": rates[f"mbr_{way}"] for way in ways}:
            reading = reading_of(rates, ambr, ie.short_rates(given))
            of_session = Action.MODIFY if any(before.ambr.values()) else action
            steps.append(Request(of_session, given.qfi(), reading, "granted", kind="default"))
            told.update(ambr)
        else:  # with no guarantee it is the limit of one service data flow, which no other interface gives
            heeded = rates if qer.is_guaranteed else {}
            rule.reading = reading_of(rates, heeded, [*ie.short_rates(given), *rate_findings(heeded, False)])
        steps.append(rule)
    steps += _moved_ambr(now, before, told)
    for number in dict.fromkeys(touched):
        steps += _detection(now, before, number, rules)
    return steps


def _moved_ambr(now: Rules, before: Rules, told: set[str]) -> list[Step]:
    """Where another QER is now the AMBR and the message does not state it, or none is."""
    moved = [way for way in _WAYS if now.ambr.get(way) != before.ambr.get(way) and f"ambr_{way}" not in told]
    if not moved:
        return []
    ambr = {f"ambr_{way}": now.qers[qer].rates[f"mbr_{way}"] for way in _WAYS if (qer := now.ambr.get(way)) is not None}
    reading = replace(reading_of({}, ambr, ()) if ambr else NO_READING, voids=("ambr_dl", "ambr_ul"))
    return [Request(Action.MODIFY, None, reading, "granted", kind="default")]


def _detection(now: Rules, before: Rules, number: int, rules: dict[int, RuleStep]) -> list[Step]:
    """Gives a PDR's tunnel, QFI and filters to its QER's step. It gives back the steps that it had to add for that."""
    old, new, name = before.pdrs.get(number), now.pdrs.get(number), f"PDR {number}"
    added: list[Step] = []

    def step_of(qer: int) -> RuleStep:
        if qer not in rules:
            added.append(rules.setdefault(qer, RuleStep(Action.MENTION, alias=qer)))
        return rules[qer]

    was_on, is_on = old and before.flow_qer(old), new and now.flow_qer(new)
    if old and old.flows and isinstance(was_on, int) and (was_on != is_on or not (new and new.flows)):
        step_of(was_on).filters += (FilterChange(FilterOperation.DELETE, name),)
    if new and isinstance(is_on, int):
        step = step_of(is_on)
        step.tunnels += new.tunnels
        step.id = (
            new.qfi if step.id is None and step.action is Action.CREATE and is_on not in now.ambr.values() else step.id
        )
        if new.flows and (was_on != is_on or not old or (old.flows, old.precedence) != (new.flows, new.precedence)):
            step.filters += (read_flows(name, new.flows, new.precedence),)
    return added
