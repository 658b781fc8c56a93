"""What can be wrong with a capture or between its messages. Faults of one IE are in scapy_layers.findings."""

from typing import Final

from dissectors.model.links import Origin
from dissectors.model.values import Deed, Event, Finding, Severity
from scapy_layers import findings as ie_findings
from scapy_layers.findings import FindingKind

CAPTURE_TRUNCATED: Final = FindingKind("capture.truncated", "warning")
CAPTURE_UNSUPPORTED: Final = FindingKind("capture.unsupported", "warning")
CAPTURE_LIMIT: Final = FindingKind("capture.limit", "warning")
CAPTURE_CLOCK: Final = FindingKind("capture.clock", "warning")
CAPTURE_LOSS: Final = FindingKind("capture.loss", "note")
INTERNAL_ERROR: Final = FindingKind("internal.error", "error")
MESSAGE_MALFORMED: Final = FindingKind("message.malformed", "error")
NAS_CIPHERED: Final = FindingKind("nas.ciphered", "note")
NAS_KEY: Final = FindingKind("nas.key", "warning")
MISMATCH_RATE: Final = FindingKind("mismatch.rate", "warning")
MISMATCH_QCI: Final = FindingKind("mismatch.qci", "warning")
MISMATCH_ARP: Final = FindingKind("mismatch.arp", "warning")
MISMATCH_FLOW: Final = FindingKind("mismatch.flow", "warning")
MISMATCH_BEARER: Final = FindingKind("mismatch.bearer", "warning")
MISMATCH_FILTER: Final = FindingKind("mismatch.filter", "warning")
MISMATCH_TUNNEL: Final = FindingKind("mismatch.tunnel", "warning")
MISMATCH_SLICE: Final = FindingKind("mismatch.slice", "warning")
TUNNEL_INVALID: Final = FindingKind("tunnel.invalid", "warning")
ID_INVALID: Final = FindingKind("id.invalid", "warning")
NODE_SILENT: Final = FindingKind("node.silent", "warning")
NODE_RESTARTED: Final = FindingKind("node.restarted", "warning")
FILTER_REVERSED: Final = FindingKind("filter.reversed", "note")
FILTER_INVALID: Final = FindingKind("filter.invalid", "warning")
BEARER_DROPPED: Final = FindingKind("bearer.dropped", "warning")
BEARER_DEGRADED: Final = FindingKind("bearer.degraded", "warning")
GBR_ON_DEFAULT: Final = FindingKind("qci.gbr_on_default", "warning")
ARP_RESERVED: Final = FindingKind("arp.reserved", "warning")
ZERO_AMBR: Final = FindingKind("rate.zero_ambr", "warning")
ZERO_MBR: Final = FindingKind("rate.zero_mbr", "warning")  # granted, in one direction
NO_AMBR: Final = FindingKind("rate.no_ambr", "note")
ABOVE_UE_AMBR: Final = FindingKind("rate.above_ue_ambr", "note")
REQUEST_REDUCED: Final = FindingKind("request.reduced", "note")
REQUEST_REFUSED: Final = FindingKind("request.refused", "warning")
REQUEST_UNANSWERED: Final = FindingKind("request.unanswered", "warning")
USAGE_ABOVE_LIMIT: Final = FindingKind("usage.above_limit", "warning")
USAGE_AT_LIMIT: Final = FindingKind("usage.at_limit", "note")
USAGE_WRONG_BEARER: Final = FindingKind("usage.wrong_bearer", "warning")
USAGE_WRONG_QFI: Final = FindingKind("usage.wrong_qfi", "warning")
USAGE_WRONG_TUNNEL: Final = FindingKind("usage.wrong_tunnel", "warning")
USAGE_ONE_WAY: Final = FindingKind("usage.one_way", "warning")

KINDS: Final = {
    kind.code: kind for kind in (*globals().values(), *vars(ie_findings).values()) if isinstance(kind, FindingKind)
}

# What a problem says, where its check has no words of its own. A code that is not here says its finding's text.
USUAL_DEEDS: Final = {
    kind.code: deed
    for kind, deed in {
        ie_findings.IE_LENGTH: Deed("sends", "an IE of the wrong length"),
        ie_findings.IE_RESERVED: Deed("sends", "a reserved code in a QoS profile"),
        ie_findings.RATE_RESERVED: Deed("sends", "a reserved code for a rate"),
        ie_findings.RATE_UNSATURATED: Deed("extends", "a rate whose ordinary field is not at its highest"),
        ie_findings.RATE_IGNORED: Deed("sends", "an extended rate that a receiver ignores"),
        ie_findings.RATE_ZERO_MBR: Deed("sends", "an MBR of 0"),
        ie_findings.RATE_GBR_ABOVE_MBR: Deed("sends", "a GBR above its MBR"),
        ie_findings.QCI_RESERVED: Deed("sends", "a reserved QoS class"),
        ie_findings.QCI_GBR_WITHOUT_RATES: Deed("sends", "a GBR class with no bit rates"),
        ie_findings.QCI_RATES_ON_NON_GBR: Deed("sends", "bit rates with a non-GBR class"),
        MESSAGE_MALFORMED: Deed("sends", "a malformed message"),
        TUNNEL_INVALID: Deed("sends", "an F-TEID at the wrong instance"),
        GBR_ON_DEFAULT: Deed("gives", "a default bearer a GBR class"),
        ARP_RESERVED: Deed("sends", "a reserved ARP priority"),
        ZERO_AMBR: Deed("sends", "an AMBR of 0"),
        NO_AMBR: Deed("gives", "the radio side no AMBR"),
        ABOVE_UE_AMBR: Deed("sets", "a UE-AMBR below the AMBR of a session"),
        REQUEST_REDUCED: Deed("grants", "something other than what was asked for"),
        NAS_CIPHERED: Deed(cause="NAS is ciphered"),
        CAPTURE_LOSS: Deed(cause="the capture lacks frames"),
    }.items()
}


def finding(
    kind: FindingKind,
    place: Origin | Event,
    text: str,
    clause: str | None = None,
    severity: Severity | None = None,
    deed: Deed | None = None,
) -> Finding:
    return Finding(
        kind.code, severity or kind.severity, place.frame, text, place.file, clause, time=place.time, deed=deed
    )


def own_fault(what: str, place: Origin | None, error: Exception) -> Finding:
    text = f"{what}, through a fault in qoshark: {error!r}"
    deed = Deed(cause=f"qoshark has a fault, so this report is not complete: {error!r}")
    return finding(INTERNAL_ERROR, place, text, deed=deed) if place else Finding(*INTERNAL_ERROR, None, text, deed=deed)
