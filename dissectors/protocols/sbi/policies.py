"""What the PCF is told and decides: on N15 (TS 29.507 5.6), N7 (TS 29.512 5.6) and N5 (TS 29.514 5.6)."""

from collections.abc import Mapping
from typing import Any, Final, NamedTuple

from dissectors.model.values import Qos
from dissectors.protocols.sbi.members import Members, qos_of, ue_ambr_of

_DIRECTIONS: Final = {"UPLINK": "uplink", "DOWNLINK": "downlink", "BIDIRECTIONAL": "both"}


class AmPolicy(NamedTuple):
    ue_ambr: Qos  # the subscribed one in the AMF's request; the authorised one from the PCF


class Flow(NamedTuple):
    description: str | None  # an IPFilterRule, as on Gx; None for an Ethernet flow
    direction: str | None  # uplink, downlink or both
    id: str | None
    is_for_ue: bool | None  # whether the UE is to be given the filter


class PccRule(NamedTuple):
    """An update gives only what changes. A rule that gives nothing at all is a predefined one."""

    precedence: int | None
    qos_id: str | None  # in the `qos` of this decision, or of an earlier one
    control_id: str | None  # the same for `flow_status`
    flows: tuple[Flow, ...]
    is_conditional: bool = False  # in force only at some times, or on some access


class QosDecision(NamedTuple):
    qos: Qos
    is_on_default_flow: bool | None


class RuleReport(NamedTuple):
    rules: tuple[str, ...]
    is_session_rule: bool
    status: str | None  # ACTIVE or INACTIVE
    failure: str | None


class SmPolicy(NamedTuple):
    """In each map, None removes the entry, and an entry that is not named stays as it is."""

    subscribed: Qos  # as the SMF reports it
    session_rules: Mapping[str, Qos | None]  # the default 5QI and ARP, and the session's AMBR
    rules: Mapping[str, PccRule | None]
    qos: Mapping[str, QosDecision | None]
    flow_status: Mapping[str, str | None]  # the gates: ENABLED, ENABLED-UPLINK, DISABLED and so on
    reports: tuple[RuleReport, ...]
    not_guaranteed: tuple[str, ...]  # the rules whose guaranteed rate the radio side cannot keep
    guaranteed: tuple[str, ...] = ()  # and those for which it can again
    conditional: tuple[str, ...] = ()  # the session rules that hold only at some times, or on some access


class Media(NamedTuple):
    kind: str | None  # AUDIO, VIDEO and so on
    qos: Qos  # the most that is asked for as the MBR, and the least as the GBR
    status: str | None
    flows: tuple[str, ...]  # IPFilterRules


class AppSession(NamedTuple):
    media: Mapping[str, Media | None]  # None removes a component
    events: tuple[str, ...]


def read_am_policy(document: Any, faults: list[str]) -> AmPolicy:
    return AmPolicy(ue_ambr_of(Members(document, faults)["ueAmbr"]))


def read_sm_policy(document: Any, faults: list[str]) -> SmPolicy:
    top = Members(document, faults)
    decision = top["smPolicyDecision"] or top
    reporters = [Members(each, faults) for each in document] if isinstance(document, list) else [top]
    notices = [
        (each.text("notifType"), rule) for each in top.each("qncReports") for rule in each.texts("refPccRuleIds")
    ]
    conditions = decision.entries("sessRules", lambda rule: rule.text("refCondData"))
    return SmPolicy(
        subscribed=qos_of(top["subsDefQos"], top["subsSessAmbr"]),
        session_rules=decision.entries("sessRules", lambda rule: qos_of(rule["authDefQos"], rule["authSessAmbr"])),
        rules=decision.entries("pccRules", _rule),
        qos=decision.entries("qosDecs", lambda data: QosDecision(qos_of(data), data.flag("defQosFlowIndication"))),
        flow_status=decision.entries("traffContDecs", lambda data: data.text("flowStatus") or "ENABLED"),
        reports=tuple(report for reporter in reporters for report in _reports(reporter)),
        not_guaranteed=tuple(rule for kind, rule in notices if kind == "NOT_GUARANTEED"),
        guaranteed=tuple(rule for kind, rule in notices if kind == "GUARANTEED"),
        conditional=tuple(name for name, condition in conditions.items() if condition),
    )


def _rule(rule: Members) -> PccRule:
    flows = tuple(
        Flow(
            flow.text("flowDescription"),
            _DIRECTIONS.get(flow.text("flowDirection") or ""),
            flow.text("packFiltId"),
            flow.flag("packetFilterUsage"),
        )
        for flow in rule.each("flowInfos")
    )
    qos_id, control_id = (next(iter(rule.texts(name)), None) for name in ("refQosData", "refTcData"))
    return PccRule(rule.number("precedence"), qos_id, control_id, flows, bool(rule.text("refCondData")))


def _reports(members: Members) -> list[RuleReport]:
    """Of an update, of an error, or of one item of a partial success."""
    return [
        RuleReport(report.texts(ids), is_session_rule, report.text("ruleStatus"), report.text(code))
        for name, ids, code, is_session_rule in (
            ("ruleReports", "pccRuleIds", "failureCode", False),
            ("sessRuleReports", "ruleIds", "sessRuleFailureCode", True),
        )
        for report in members.each(name)
    ]


def read_app_session(document: Any, faults: list[str]) -> AppSession:
    top = Members(document, faults)
    events = (event.text("event") for event in (top["evsNotif"] or top).each("evNotifs"))
    return AppSession((top["ascReqData"] or top).entries("medComponents", _media), tuple(filter(None, events)))


def _media(media: Members) -> Media:
    mbr_ul, mbr_dl, gbr_ul, gbr_dl = map(media.rate, ("marBwUl", "marBwDl", "mirBwUl", "mirBwDl"))
    parts = media.entries("medSubComps", lambda part: part.texts("fDescs"))
    flows = tuple(flow for descriptions in parts.values() for flow in descriptions or ())
    return Media(media.text("medType"), Qos(None, mbr_ul, mbr_dl, gbr_ul, gbr_dl), media.text("fStatus"), flows)
