"""The subscription on S6a (TS 29.272)."""

from collections.abc import Iterator
from typing import Any, Final

from dissectors.model.steps import Request, Step
from dissectors.model.values import Action
from dissectors.protocols.common.readings import reading_of
from dissectors.protocols.policy.avps import Avps, qos_in
from scapy_layers.findings import IeFinding
from scapy_layers.identities import decode_digits

SERVICE_SELECTION: Final = 493
MSISDN: Final = 701
SUBSCRIPTION_DATA: Final = 1400
AUTHENTICATION_INFO: Final = 1413
E_UTRAN_VECTOR: Final = 1414
APN_PROFILE: Final = 1429
APN_CONFIGURATION: Final = 1430
SUBSCRIBED_QOS: Final = 1431
AMBR: Final = 1435
RAND: Final = 1447
KASME: Final = 1450


def _ambr(holder: Avps, prefix: str, found: list[IeFinding]) -> dict[str, Any]:
    """7.3.41: it is given in the AVPs of an MBR."""
    rates = qos_in(holder.group(AMBR), found)
    return {f"{prefix}_{way}": rates[f"mbr_{way}"] for way in ("dl", "ul") if f"mbr_{way}" in rates}


def subscription(avps: Avps) -> Iterator[Step]:
    data = avps.group(SUBSCRIPTION_DATA)
    found: list[IeFinding] = []
    ue_ambr, configurations = _ambr(data, "ue_ambr", found), data.group(APN_PROFILE).groups(APN_CONFIGURATION)
    for each in configurations:
        qos = qos_in(each.group(SUBSCRIBED_QOS), found) | _ambr(each, "ambr", found) | ue_ambr
        yield Request(Action.MENTION, None, reading_of(qos, qos, found), "subscribed", apn=each.text(SERVICE_SELECTION))
        found = []
    if (ue_ambr or found) and not configurations:
        yield Request(Action.MENTION, None, reading_of(ue_ambr, ue_ambr, found), "subscribed")


def msisdn(avps: Avps) -> str:
    return decode_digits(avps.group(SUBSCRIPTION_DATA).first(MSISDN))


def vectors(avps: Avps) -> Iterator[tuple[bytes, bytes]]:
    """Each RAND with its KASME."""
    return ((each.first(RAND), each.first(KASME)) for each in avps.group(AUTHENTICATION_INFO).groups(E_UTRAN_VECTOR))
