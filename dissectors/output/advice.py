"""What to say about a capture that gave no bearers."""

from collections.abc import Iterable, Iterator

from dissectors.capture.transport.peeler import SNAP_LENGTH
from dissectors.capture.transport.routes import GTP_U, IPSEC, RADIO_LOG, TLS
from dissectors.model.findings import REQUEST_REFUSED
from dissectors.model.values import Finding, Summary
from dissectors.model.words import counts_text
from dissectors.output.report import Report


def advice(summary: Summary, findings: Iterable[Finding]) -> Iterator[str]:
    if not summary.frames:
        yield "The capture holds no packets."
        return
    findings = list(findings)
    if is_snapped := any(SNAP_LENGTH in found.text for found in findings):
        yield "Frames are cut short by the snap length. Capture them whole, as with tcpdump -s 0."
    if summary.messages:
        yield f"Messages read: {counts_text(summary.messages)}. None of them gives a bearer a QoS."
    if summary.other:
        yield f"Packets not read: {counts_text(summary.other)}."
    if summary.unread["ciphered"]:
        yield "NAS is ciphered here. Give --keys, or capture S1-MME, N2 or GTP-C, where the QoS travels in clear too."
    if {"diameter", "pfcp", "sbi"} & summary.messages.keys():
        yield "'qoshark events' shows any QoS that Diameter, PFCP and the SBI state outside of a bearer."
    if IPSEC in summary.other:
        yield "Signalling may be hidden in IPsec. Capture behind the security gateway, or decrypt the capture first."
    if TLS in summary.other:
        yield "Signalling may be hidden in TLS, which is not read. Capture the 5G service-based interfaces where it is off."
    if is_snapped or any(found.code == REQUEST_REFUSED.code and found.severity != "note" for found in findings):
        return  # what follows would be guesses
    if summary.messages or GTP_U in summary.other:
        yield "QoS is signalled when a bearer is set up: start the capture before the UE attaches or leaves idle."
    if RADIO_LOG in summary.other:
        yield "Try --engine tshark."
    elif not summary.messages and TLS not in summary.other:
        yield (
            "Capture S1-MME, N2, Iu or Gb, or GTP-C (UDP port 2123)."
            " If they run on other ports, name those: --decode-as udp.port==2124,gtp."
        )


def why_no_bearers(report: Report) -> list[str]:
    if report.left_out:
        return [f"The filters match none of the bearers: the capture has {report.left_out:,}."]
    return list(advice(report.summary, report.findings))
