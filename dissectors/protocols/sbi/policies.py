"""What the PCF is told and decides: on N15 (TS 29.507 5.6), N7 (TS 29.512 5.6) and N5 (TS 29.514 5.6)."""

from collections.abc import Mapping
from typing import Any, Final, NamedTuple

from dissectors.model.filters import FilterDirection
from dissectors.model.values import Qos
from dissectors.protocols.common.filters import Flow
from dissectors.protocols.sbi.members import POLICY_RATES, Members, qos_of, ue_ambr_of

_DIRECTIONS: Final[dict[str | None, FilterDirection]] = {
    "UPLINK": "uplink",
    "DOWNLINK": "downlink",
    "BIDIRECTIONAL": "both",
}


class AmPolicy(NamedTuple):
    ue_ambr: Qos  # the subscribed one in the AMF's request; the authorised one from the PCF


class PccRule(NamedTuple):
    """An update gives only what changes. A rule that gives nothing at all is a predefined one."""

    precedence: int | None
    qos_id: str | None  # in the `qos` of this decision, or of an earlier one
    flows: tuple[Flow, ...]  # less those of Ethernet
    is_conditional: bool = False  # in force only at some times, or on some access


class QosDecision(NamedTuple):
    qos: Qos
    is_on_default_flow: bool | None
    removed: tuple[str, ...] = ()  # the rates that an update takes away with null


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
    reports: tuple[RuleReport, ...]
    not_guaranteed: tuple[str, ...]  # the rules whose guaranteed rate the radio side cannot keep
    guaranteed: tuple[str, ...] = ()  # and those for which it can again
    conditional: tuple[str, ...] = ()  # the session rules that hold only at some times, or on some access


class Media(NamedTuple):
    qos: Qos  # the most that is asked for as the MBR, and the least as the GBR
    status: str | None


class AppSession(NamedTuple):
    media: Mapping[str, Media | None]  # None removes a component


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
        qos=decision.entries("qosDecs", _decision),
        reports=tuple(report for reporter in reporters for report in _reports(reporter)),
        not_guaranteed=tuple(rule for kind, rule in notices if kind == "NOT_GUARANTEED"),
        guaranteed=tuple(rule for kind, rule in notices if kind == "GUARANTEED"),
        conditional=tuple(name for name, condition in conditions.items() if condition),
    )


def _decision(data: Members) -> QosDecision:
    removed = tuple(name for name, member in POLICY_RATES.items() if data.values.get(member, "") is None)
    return QosDecision(qos_of(data), data.flag("defQosFlowIndication"), removed)


def _rule(rule: Members) -> PccRule:
    flows = tuple(
        Flow(description, _DIRECTIONS.get(flow.text("flowDirection")))
        for flow in rule.each("flowInfos")
        if (description := flow.text("flowDescription"))
    )
    qos_id = next(iter(rule.texts("refQosData")), None)
    return PccRule(rule.number("precedence"), qos_id, flows, bool(rule.text("refCondData")))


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
    return AppSession((top["ascReqData"] or top).entries("medComponents", _media))


def _media(media: Members) -> Media:
    mbr_ul, mbr_dl, gbr_ul, gbr_dl = map(media.rate, ("marBwUl", "marBwDl", "mirBwUl", "mirBwDl"))
    return Media(Qos(None, mbr_ul, mbr_dl, gbr_ul, gbr_dl), media.text("fStatus"))
