"""The columns for a QoS, which the tables of bearers and of profiles share."""

from collections.abc import Collection, Iterable
from typing import Final

from dissectors.model import words
from dissectors.model.values import Qos
from scapy_layers.rates import rate_pairs

RATES: Final = "Bit rates DL/UL"
HEADER: Final = "bold underline"
STYLES: Final = {
    "active": "green",
    "requested": "yellow",
    "rejected": "bold red",
    "released": "dim",
    "error": "bold red",
    "warning": "yellow",
    "note": "cyan",
}
BELOW: Final = " " * 6  # what is said about a row stands below it, indented by this


def qos_values(qos: Qos) -> dict[str, str]:
    values = {"QCI": words.class_text(qos), "ARP": str(qos.arp.priority) if qos.arp else ""}
    return {name: text for name, text in (values | rate_pairs(qos.signalled)).items() if text and name != "UE-AMBR"}


def rate_items(values: dict[str, str], system: str) -> list[str]:
    text = words.rates_text({name: text for name, text in values.items() if name not in ("QCI", "ARP")})
    return words.term(text, system).split(", ") if text else []


def class_title(qoses: Iterable[Qos], systems: Collection[str]) -> str:
    has_pdp_contexts = any(qos.qci is None and qos.profile for qos in qoses)
    return "Class" if has_pdp_contexts else "5QI" if set(systems) == {"5gs"} else "QCI"
