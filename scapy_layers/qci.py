"""QoS class identifiers, and the rules that tie a class to its rates (TS 24.301 9.9.4.3, TS 23.203 6.1.7)."""

from collections.abc import Iterator, Mapping
from typing import Any, Final

from scapy_layers.findings import (
    QCI_GBR_WITHOUT_RATES,
    QCI_RATES_ON_NON_GBR,
    QCI_RESERVED,
    RATE_GBR_ABOVE_MBR,
    RATE_ZERO_MBR,
    IeFinding,
)
from scapy_layers.rates import BEARER_RATES, Sender, format_rate, rate_pairs

GBR: Final = "GBR"
NON_GBR: Final = "non-GBR"
OPERATOR_SPECIFIC: Final = "operator specific"

QCI_TYPES: Final = {
    **dict.fromkeys((1, 2, 3, 4, 65, 66, 67, 71, 72, 73, 74, 75, 76, 82, 83, 84, 85), GBR),
    **dict.fromkeys((5, 6, 7, 8, 9, 10, 69, 70, 79, 80), NON_GBR),
    **dict.fromkeys(range(128, 255), OPERATOR_SPECIFIC),
}
FIVE_QI_TYPES: Final = QCI_TYPES | dict.fromkeys(range(86, 91), GBR)  # TS 24.501 9.11.4.12
DRAFT_QCI_TYPES: Final = {qci: QCI_TYPES[qci] for qci in range(1, 10)}
# Where each specification has the receiver refuse a GBR class with no rates. TS 24.301 and GTP have no such rule.
_RATES_ARE_NEEDED: Final = {
    "TS 24.501": "TS 24.501 6.3.2.4",
    "TS 36.413": "TS 36.413 8.2.1.4",
    "TS 38.413": "TS 38.413 8.2.1.4",
}


def explain_qci(qci: int, sender: Sender, types: Mapping[int, str] = QCI_TYPES) -> str:
    if qci == 0 and sender is Sender.UE:
        return "none requested"
    return types.get(qci, "reserved" if qci in (0, 255) else "spare")


def qci_findings(
    qos: Mapping[str, Any], sender: Sender, clause: str, types: Mapping[int, str] = QCI_TYPES
) -> Iterator[IeFinding]:
    qci = qos["qci"]
    name = f"{'5QI' if types is FIVE_QI_TYPES else 'QCI'} {qci}"
    rates = {key: qos[key] for key in BEARER_RATES if key in qos}
    if qci not in types and (qci or sender is Sender.NETWORK):
        yield QCI_RESERVED(f"{name} is {explain_qci(qci, sender, types)}", clause)
    if types.get(qci) == GBR and not any(rates.values()):
        yield QCI_GBR_WITHOUT_RATES(
            f"{name} is a GBR class, but has no bit rates", _RATES_ARE_NEEDED.get(clause[:9], "")
        )
    if types.get(qci) == NON_GBR and any(isinstance(rate, int) and rate for rate in rates.values()):
        ignored = " and ".join(f"{label} {pair}" for label, pair in rate_pairs(rates).items() if pair != "0/0 kbps")
        yield QCI_RATES_ON_NON_GBR(f"{name} is a non-GBR class, so a receiver ignores its {ignored}", clause)


def rate_findings(rates: Mapping[str, Any], requested_on_air: bool, clause: str = "") -> Iterator[IeFinding]:
    """Faults among the rates that a receiver does not ignore."""
    if requested_on_air and rates.get("mbr_ul") == 0 == rates.get("mbr_dl"):
        yield RATE_ZERO_MBR("the UE asks for an MBR of 0 kbps both ways, which is a syntax error", clause)
    above = [
        f"{direction} GBR {format_rate(gbr)} is above MBR {format_rate(mbr)}"
        for suffix, direction in (("dl", "downlink"), ("ul", "uplink"))
        if isinstance(mbr := rates.get(f"mbr_{suffix}"), int) and isinstance(gbr := rates.get(f"gbr_{suffix}"), int)
        if gbr > mbr
    ]
    if above:
        yield RATE_GBR_ABOVE_MBR(", and ".join(above))


def policy_findings(
    qos: Mapping[str, Any], sender: Sender, clause: str, types: Mapping[int, str] = QCI_TYPES
) -> Iterator[IeFinding]:
    """For a rule or a subscription, which may give an MBR to any class, or leave the rates as they are."""
    if "qci" in qos and qos["qci"] not in types:
        yield from qci_findings(qos, sender, clause, types)
    if types.get(qos.get("qci", 0)) != NON_GBR:
        yield from rate_findings(qos, False)
