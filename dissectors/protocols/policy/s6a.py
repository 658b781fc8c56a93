"""The subscription on S6a (TS 29.272)."""

from collections.abc import Iterator
from typing import Any, Final

from dissectors.model.names import MENTION
from dissectors.model.steps import Request, Step
from dissectors.protocols.policy.avps import Avps, plain_reading, qos_in

SERVICE_SELECTION: Final = 493
SUBSCRIPTION_DATA: Final = 1400
AUTHENTICATION_INFO: Final = 1413
E_UTRAN_VECTOR: Final = 1414
APN_PROFILE: Final = 1429
APN_CONFIGURATION: Final = 1430
SUBSCRIBED_QOS: Final = 1431
AMBR: Final = 1435
RAND: Final = 1447
KASME: Final = 1450


def _ambr(holder: Avps, prefix: str) -> dict[str, Any]:
    return {prefix + name[3:]: rate for name, rate in qos_in(holder.group(AMBR)).items() if name.startswith("mbr")}


def subscription(avps: Avps) -> Iterator[Step]:
    data = avps.group(SUBSCRIPTION_DATA)
    ue_ambr, configurations = _ambr(data, "ue_ambr"), data.group(APN_PROFILE).groups(APN_CONFIGURATION)
    for each in configurations:
        qos = qos_in(each.group(SUBSCRIBED_QOS)) | _ambr(each, "ambr") | ue_ambr
        yield Request(MENTION, None, plain_reading(qos), "subscribed", apn=each.text(SERVICE_SELECTION))
    if ue_ambr and not configurations:
        yield Request(MENTION, None, plain_reading(ue_ambr), "subscribed")


def vectors(avps: Avps) -> Iterator[tuple[bytes, bytes]]:
    """Each RAND with its KASME."""
    return ((each.first(RAND), each.first(KASME)) for each in avps.group(AUTHENTICATION_INFO).groups(E_UTRAN_VECTOR))
