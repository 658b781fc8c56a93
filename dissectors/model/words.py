"""How values are put into words, alike in every output for people."""

from collections.abc import Iterable, Mapping
from typing import Final

from dissectors.model.values import Arp, Bearer, Event, Finding, Node, Qos, Summary
from scapy_layers.qci import NON_GBR, QCI_TYPES
from scapy_layers.rates import rate_pairs

PROTOCOL_LABELS: Final = {
    "nas-eps": "NAS",
    "s1ap": "S1AP",
    "gtpv1": "GTPv1",
    "gtpv2": "GTPv2",
    "gtpv0": "GTPv0",
    "sm": "SM",
    "ranap": "RANAP",
    "nas-5gs": "NAS-5GS",
    "ngap": "NGAP",
    "pfcp": "PFCP",
    "diameter": "Diameter",
    "sbi": "SBI",
    "gtpu": "GTP-U",
}
ON_MANY_INTERFACES: Final = ("gtpv2", "diameter", "sbi")
_PEAK: Final = "peak_throughput_octets_per_s"


_PLURALS: Final = {"DNS query": "DNS queries"}


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun if number == 1 else _PLURALS.get(noun, noun + 's')}"


def suspect_text(node: Node | str | None, is_sure: bool) -> str:
    return f"{node}" if is_sure else f"{node}, or another node on the way,"


def listed(parts: Iterable[str]) -> str:
    *others, last = parts
    return f"{', '.join(others)} and {last}" if others else last


def term(text: str, system_or_protocol: str) -> str:
    """5GS has its own names for two things."""
    is_5gs = system_or_protocol in ("5gs", "nas-5gs", "ngap", "sbi")
    return text.replace("APN-AMBR", "Session-AMBR").replace("QCI", "5QI") if is_5gs else text


def arp_text(arp: Arp) -> str:
    flags = ["may pre-empt"] * arp.may_preempt + ["pre-emptable"] * arp.preemptable
    return f"{arp.priority} ({', '.join(flags) or 'no pre-emption'})"


def class_text(qos: Qos) -> str:
    """The QCI; for a PDP context, which has none, the traffic class or the delay class."""
    if qos.qci is not None:
        return str(qos.qci)
    profile = qos.profile or {}
    return str(
        profile.get("traffic_class") or (f"delay class {profile['delay_class']}" if "delay_class" in profile else "")
    )


def rates_text(pairs: Mapping[str, str]) -> str:
    if "GBR" in pairs and pairs["GBR"] == pairs.get("MBR"):
        pairs = {"MBR=GBR": pairs["GBR"]} | {label: pair for label, pair in pairs.items() if "AMBR" in label}
    return ", ".join(f"{label} {pair}" for label, pair in pairs.items())


def qos_text(qos: Qos) -> str:
    """One line. Pairs of rates are downlink/uplink."""
    pairs = rate_pairs(qos.signalled)
    if QCI_TYPES.get(qos.qci or 0) == NON_GBR and pairs.get("MBR") == pairs.get("GBR") == "0/0 kbps":
        del pairs["MBR"], pairs["GBR"]
    name = class_text(qos) if qos.qci is None else f"QCI {qos.qci}"
    if "traffic_class" not in (profile := qos.profile or {}) and isinstance(peak := profile.get(_PEAK), int):
        name += f", peak throughput {peak:,} octets/s"
    return ", ".join(filter(None, (name, f"ARP {qos.arp.priority}" if qos.arp else "", rates_text(pairs))))


def hop_text(event: Event) -> str:
    """The protocol, with the interface where one protocol serves several, and the part that it carries."""
    label = PROTOCOL_LABELS[event.protocol]
    if event.interface and event.protocol in ON_MANY_INTERFACES:
        label += f" {event.interface}"
    return f"{label} {event.part}" if event.part else label


def event_text(event: Event) -> str:
    details = [f"{event.role} {term(qos_text(event.qos), event.protocol)}"] if event.qos else []
    details += [event.cause] if event.cause else []
    return "; ".join([*details, *["a repeat"] * event.repeat])


def id_text(holder: Bearer | Event) -> str:
    """For a QoS flow, the PDU session and the QFI."""
    return ("" if holder.session is None else f"{holder.session}/") + ("-" if holder.id is None else str(holder.id))


def kind_text(bearer: Bearer) -> str:
    return f"linked to {bearer.linked_id}" if bearer.linked_id is not None else bearer.kind or ""


def subscriber_text(bearer: Bearer) -> str:
    if bearer.imsi is None:
        return f"{bearer.subscriber} (IMSI not in the trace)"
    return f"IMSI {bearer.imsi}" if bearer.imsi.isdigit() else bearer.imsi


def files_text(summary: Summary) -> str:
    return ", ".join(summary.files) if len(summary.files) <= 3 else counted(len(summary.files), "file")


def subscriber_count(items: Iterable[Bearer | Finding]) -> tuple[int, bool]:
    """And whether there may be more. One that has no name may be any of the others, so it adds none."""
    names = {(each.subscriber, each.is_nameless) for each in items if each.subscriber}
    count = sum(not is_nameless for _, is_nameless in names) or min(1, len(names))
    return count, len(names) > count


def subscribers_text(items: Iterable[Bearer | Finding]) -> str:
    count, may_be_more = subscriber_count(items)
    return "at least " * may_be_more + counted(count, "subscriber")


def counts_text(counts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {PROTOCOL_LABELS.get(name, name)}" for name, count in counts.items())


def ends_text(ends: Iterable[tuple[str, int]]) -> str:
    """Of a tunnel end with two addresses, that of IPv4."""
    by_teid = dict(sorted(((teid, address) for address, teid in ends), key=lambda end: (end[0], ":" not in end[1])))
    return " or ".join(f"{address} TEID {teid:#x}" for teid, address in by_teid.items())
