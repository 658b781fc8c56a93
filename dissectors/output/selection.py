"""Narrows a report to the bearers and findings that a user asks for."""

from collections.abc import Collection

from dissectors.model.values import Bearer, Report
from scapy_layers.identities import apn_network_identifier


def select(report: Report, imsis: Collection[str], apns: Collection[str], qcis: Collection[int]) -> Report:
    """Each filter that is given must match, with any of its values. An IMSI matches by its first or last digits."""
    if not (imsis or apns or qcis):
        return report
    names = set(map(apn_network_identifier, apns))

    def has_imsi(imsi: str | None) -> bool:
        return not imsis or any(imsi and (imsi.startswith(digits) or imsi.endswith(digits)) for digits in imsis)

    def matches(bearer: Bearer) -> bool:
        has_apn = not names or (bearer.apn is not None and apn_network_identifier(bearer.apn) in names)
        return has_imsi(bearer.imsi) and has_apn and (not qcis or bearer.qos.qci in qcis)

    bearers = list(filter(matches, report.bearers))
    subscribers = {bearer.subscriber for bearer in bearers}
    # A finding about the capture itself stays: what could not be read may be what the filter is after.
    findings = [
        found
        for found in report.findings
        if (matches(found.bearer) if found.bearer else found.subscriber is None or found.subscriber in subscribers)
        or (not found.bearer and not names and not qcis and has_imsi(found.subscriber))
    ]
    return Report(report.summary, bearers, findings)
