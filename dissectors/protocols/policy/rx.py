"""The media that an application asks the policy for, on Rx (TS 29.214)."""

from collections.abc import Iterator
from typing import Final

from dissectors.model.steps import Request, RuleStep, Step
from dissectors.model.values import Action
from dissectors.protocols.common.readings import reading_of
from dissectors.protocols.policy.avps import CALLED_STATION_ID, Avps, qos_in, ue_addresses
from scapy_layers.findings import IeFinding

FLOW_STATUS: Final = 511
MEDIA_COMPONENT: Final = 517
MEDIA_NUMBER: Final = 518
_REMOVED: Final = 4


def media(avps: Avps) -> Iterator[Step]:
    yield Request(Action.MENTION, apn=avps.text(CALLED_STATION_ID), addresses=ue_addresses(avps))
    for component in avps.groups(MEDIA_COMPONENT):
        number = component.number(MEDIA_NUMBER) or 0
        found: list[IeFinding] = []
        if component.number(FLOW_STATUS) == _REMOVED:
            yield RuleStep(Action.RELEASE, alias=f"medium {number}")
        elif (qos := qos_in(component, found)) or found:
            yield RuleStep(Action.ASK, None, reading_of(qos, qos, found), "requested", alias=f"medium {number}")
