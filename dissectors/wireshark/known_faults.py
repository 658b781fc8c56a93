"""Where tshark 4.0 is known to be wrong. Each rule gives the rates of an IE that it gets wrong, and how."""

from collections.abc import Iterator
from typing import Any, Final

from scapy_layers.ie import QosIe
from scapy_layers.ies.eps import ExtendedApnAmbr, ExtendedIe
from scapy_layers.ies.fivegs import SessionAmbr
from scapy_layers.ies.gprs import GprsQos
from scapy_layers.ies.gtp import Gtpv1Ambr, Gtpv1Qos
from scapy_layers.rates import BEARER_RATES

_UNASSIGNED_EXTENDED: Final = 0xFB
_HUNDRED_MBPS_STEPS: Final = 0xA2
_UNIT_0: Final = "it calls unit 0 illegal, which is 1 kbps"


def faults(ie: Any, protocol: str) -> Iterator[tuple[str, str]]:
    if not isinstance(ie, QosIe):  # a QoS flow description
        units = {name: (ie.fields.get(name) or b"\1")[0] for name in BEARER_RATES}
        yield from ((name, _UNIT_0) for name, unit in units.items() if not unit)
        return
    for name, rate in ie.layout.rates.items():
        codes = (*ie.codes_of(rate), 0, 0, 0)
        if isinstance(ie, GprsQos | Gtpv1Qos) and codes[1] >= _UNASSIGNED_EXTENDED:
            yield name, "it misreads the unassigned extended codes from 0xFB"
        elif isinstance(ie, Gtpv1Qos) and codes[2] >= _HUNDRED_MBPS_STEPS:
            yield name, "in GTPv1 it takes extended-2 codes from 0xA2 in steps of 10 Mbps, not 100"
        elif isinstance(ie, Gtpv1Ambr) and codes[0] >> 31:
            yield name, "it reads the GTPv1 APN-AMBR as signed"
        elif isinstance(ie, SessionAmbr) and not codes[0]:
            yield name, _UNIT_0
        elif isinstance(ie, ExtendedIe) and codes[1]:
            if protocol == "sm":
                yield name, "it does not decode the Extended QoS IE"
            elif name not in ie.qos():
                yield name, "it shows an extended rate that is too low to count"
            elif codes[0] <= (2 if isinstance(ie, ExtendedApnAmbr) else 0):
                yield name, "it takes the lowest units of an extended IE for 0"
