"""Hands the octets of QoS IEs to their Scapy layers. A network uses few distinct profiles, so results are cached."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any

from dissectors.model import limits
from dissectors.model.steps import NO_READING, Reading
from dissectors.model.values import Qos, Role, shared
from scapy_layers.findings import IeFinding
from scapy_layers.ies.drafts import SdfQos
from scapy_layers.ies.eps import EpsQos, ExtendedIe, combine
from scapy_layers.qci import GBR, NON_GBR, QCI_TYPES, qci_findings, rate_findings
from scapy_layers.rates import BEARER_RATES, Sender

Part = tuple[Any, bytes | None]  # a QosIe, or a layer with the same methods, and its octets


def sender_of(role: Role | None) -> Sender:
    """In GTP, the node that asks does so on the UE's behalf."""
    return Sender.UE if role == "requested" else Sender.NETWORK


def reading_of(
    qos: Mapping[str, Any],
    effective: Mapping[str, Any],
    findings: Iterable[IeFinding],
    ies: Any = (),
    is_eps: bool = False,
) -> Reading:
    kind = QCI_TYPES.get(effective["qci"]) if "qci" in effective else GBR
    # Where the number does not give the type, four zeros are how GTP says non-GBR.
    if kind == NON_GBR or (kind != GBR and not any(effective.get(name) for name in BEARER_RATES)):
        effective = {key: value for key, value in effective.items() if key not in BEARER_RATES}
    signalled = shared(Qos.from_dict(qos))
    heeded = signalled if effective == qos else shared(Qos.from_dict(effective))
    # A class comes with all the rates that the bearer has. So does a 2G or 3G profile, except in EPS.
    is_whole = "qci" in effective or ("profile" in effective and not is_eps)
    voids, findings = BEARER_RATES if is_whole else (), tuple(findings)
    return Reading(signalled, heeded, findings, ies, voids) if findings or ies else _plain(signalled, heeded, voids)


@lru_cache(maxsize=limits.CACHED_READINGS)
def _plain(signalled: Qos, heeded: Qos, voids: tuple[str, ...]) -> Reading:
    return Reading(signalled, heeded, voids=voids)


def in_sequence(first: Reading, second: Reading) -> Reading:
    """Two operations on one bearer, in one message."""

    def after(before: Qos, given: Qos) -> Qos:
        return Qos(
            **{name: value for name, value in before.signalled.items() if name not in second.voids}
            | dict(given.signalled)
        )

    qos, effective = after(first.qos, second.qos), after(first.effective, second.effective)
    return Reading(
        qos, effective, first.findings + second.findings, first.ies + second.ies, first.voids or second.voids
    )


def radio_reading(
    qci: int | None,
    arp: tuple[int, bool, bool] | None,
    rates: dict[str, Any],
    clause: str,
    types: Mapping[int, str] = QCI_TYPES,
    findings: Iterable[IeFinding] = (),
) -> Reading:
    """Of S1AP or NGAP, whose rates are plain numbers."""
    qos, findings = dict(rates), list(findings)
    if arp:
        qos["arp"] = dict(zip(("priority", "may_preempt", "preemptable"), arp, strict=True))
    if qci is not None:
        qos["qci"] = qci
        findings += qci_findings(qos, Sender.NETWORK, clause, types)
    if types.get(qci or 0) != NON_GBR:
        findings += rate_findings(qos, False)
    return reading_of(qos, qos, findings)


@lru_cache(maxsize=limits.CACHED_MESSAGES)
def _dissected(layer: Any, octets: bytes, sender: Sender) -> Any:
    return layer(octets, sender=sender)


@lru_cache(maxsize=limits.CACHED_MESSAGES)  # one class comes with many AMBRs
def _said(layer: Any, octets: bytes | None, sender: Sender) -> tuple[dict[str, Any], dict[str, Any], list[IeFinding]]:
    ie = _dissected(layer, octets, sender)
    return ie.qos(), ie.effective_qos(), ie.findings()


def _as_profile(values: dict[str, Any]) -> dict[str, Any]:
    return {"profile": values["profile"] | {key: value for key, value in values.items() if key != "profile"}}


@lru_cache(maxsize=limits.CACHED_READINGS)
def read_ies(sender: Sender, *parts: Part) -> Reading:
    """What the IEs of one bearer say together. An extended IE follows its ordinary one; None is an absent IE."""
    qos: dict[str, Any] = {}
    effective: dict[str, Any] = {}
    findings: list[IeFinding] = []
    is_eps = parts[0][0] in (EpsQos, SdfQos)
    ies = [None if octets is None else _dissected(layer, octets, sender) for layer, octets in parts]
    for index, ie in enumerate(ies):
        following = ies[index + 1] if index + 1 < len(ies) else None
        if ie is None or isinstance(following, ExtendedIe):
            continue
        if isinstance(ie, ExtendedIe):
            ordinary = ies[index - 1] if index else None
            values, found = combine(ordinary, ie) if index else (ie.qos(), ie.findings())
            ignored = ordinary.ignored() if ordinary else {}
            heeded = (ordinary.effective_qos() if ordinary else {}) | ie.qos()
            heeded = {key: value for key, value in heeded.items() if key not in ignored}
        else:
            values, heeded, found = _said(*parts[index], sender)
        if is_eps and index and "profile" in values:
            # TS 24.301 8.3.18.4: in an ESM message it is for use in 2G and 3G, and its rates are not the EPS bearer's.
            values, heeded = (_as_profile(each) for each in (values, heeded))
        qos |= values
        effective |= heeded
        findings += found
    present = tuple((layer, octets, sender) for layer, octets in parts if octets is not None)
    return reading_of(qos, effective, findings, present, is_eps) if present else NO_READING


def rule_reading(signalled: dict[str, Any], heeded: dict[str, Any], findings: Iterable[IeFinding] = ()) -> Reading:
    """With a non-GBR class too, a rule's MBR caps the rule's own traffic (TS 23.203 6.3.1)."""
    reading = reading_of(signalled, heeded, findings)
    caps = {name: heeded[name] for name in ("mbr_dl", "mbr_ul") if heeded.get(name)}
    effective = shared(Qos(**{**reading.effective.signalled, **caps}))
    return reading if effective is reading.effective else replace(reading, effective=effective)
