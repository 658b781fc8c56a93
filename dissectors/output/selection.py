"""Narrows a report to the bearers and findings that a user asks for."""

from collections.abc import Callable, Collection, Iterable

from dissectors.model.values import Bearer, Event, Report
from scapy_layers.identities import apn_network_identifier


def is_named(subscriber: str | None, imsis: Collection[str]) -> bool:
    """By the first or last digits of its IMSI, or by the whole name that it has in place of one."""
    if subscriber and subscriber.isdigit():
        return any(subscriber.startswith(digits) or subscriber.endswith(digits) for digits in imsis)
    return subscriber in imsis


def _has_apn(apn: str | None, apns: Collection[str]) -> bool:
    return not apns or apn_network_identifier(apn or "") in map(apn_network_identifier, apns)


def _has(bearer: Bearer, apns: Collection[str], qcis: Collection[int]) -> bool:
    return _has_apn(bearer.apn, apns) and (not qcis or bearer.qos.qci in qcis or bearer.derived.qci in qcis)


def event_filter(
    bearers: Iterable[Bearer], apns: Collection[str], qcis: Collection[int]
) -> Callable[[Event, str | None], bool]:
    """Whether an event of a subscriber is in the history of a bearer that matches."""
    if not (apns or qcis):
        return lambda event, subscriber: True

    def key(event: Event, subscriber: str | None) -> object:
        return subscriber, event.file, event.frame, event.protocol, event.qos

    wanted = {key(event, each.subscriber) for each in bearers if _has(each, apns, qcis) for event in each.history}
    return lambda event, subscriber: key(event, subscriber) in wanted


def select(report: Report, imsis: Collection[str], apns: Collection[str], qcis: Collection[int]) -> Report:
    """Each filter that is given must match, with any of its values."""
    if not (imsis or apns or qcis):
        return report

    def has_imsi(subscriber: str | None) -> bool:
        return not imsis or is_named(subscriber, imsis)

    def matches(bearer: Bearer) -> bool:
        return has_imsi(bearer.imsi or bearer.subscriber) and _has(bearer, apns, qcis)

    bearers = list(filter(matches, report.bearers))
    subscribers = {bearer.subscriber for bearer in bearers}
    findings = []
    for found in report.findings:
        if found.bearer:
            stays = matches(found.bearer)
        elif found.subscriber is None:  # about the capture: what could not be read may be what the filter is after
            stays = True
        else:  # a request that was refused early has a subscriber and an APN, and no row
            is_asked_for = not qcis and _has_apn(found.apn, apns) and has_imsi(found.subscriber)
            stays = is_asked_for or found.subscriber in subscribers
        if stays:
            findings.append(found)
    return Report(report.summary, bearers, findings)
