"""GTPv0 (GSM 09.60). Every header names its PDP context by IMSI and NSAPI, and the QoS is of Release 97."""

from collections.abc import Iterator
from typing import Final

from dissectors.capture.frames import Payload
from dissectors.model.messages import Holder, Message, Protocol, Side
from dissectors.model.steps import (
    Reach,
    Release,
)
from dissectors.model.systems import GPRS
from dissectors.protocols.common.identities import set_imsi
from dissectors.protocols.common.readings import read_ies, sender_of
from dissectors.protocols.gtp import gtpv1
from dissectors.protocols.gtp.tunnels import OTHER_END, Tunnels, name_hop
from dissectors.protocols.table import named_fault
from scapy_layers.findings import MalformedError
from scapy_layers.gtp_framing import V1_FIXED_SIZES
from scapy_layers.identities import decode_digits
from scapy_layers.ies.gprs import GprsQos

GTPV0: Final = Protocol("gtpv0", GPRS, Side.CORE, {"Gn": Holder.GATEWAY})

_HEADER_OCTETS: Final = 20
_QOS_PROFILE: Final = 6
_FIXED_SIZES: Final = V1_FIXED_SIZES | {_QOS_PROFILE: 3, 16: 2, 17: 2, 18: 3}
_PDP_MESSAGES: Final = range(16, 22)


def dissect(payload: Payload, tunnels: Tunnels) -> Iterator[Message]:
    end = _HEADER_OCTETS + int.from_bytes(payload.data[2:4])
    data = payload.data[:end]
    if len(data) < end:
        raise MalformedError(f"a GTPv0 message claims {end} octets, and has {len(data)}")
    if data[1] not in _PDP_MESSAGES:
        yield Message(payload.origin, GTPV0, f"Message type {data[1]}")
        return
    try:
        ies = gtpv1.Ies(data, _HEADER_OCTETS, _FIXED_SIZES)
        tid = data[12:20]
        exchange = tunnels.place(
            payload, GTPV0, gtpv1.MESSAGES, data[1], int.from_bytes(tid), int.from_bytes(data[4:6])
        )
        tunnels.bind(exchange.tunnel, OTHER_END[exchange.to], [payload.origin.source or ""], int.from_bytes(tid))
        name_hop(exchange, "Gn")
        set_imsi(exchange.message, decode_digits(tid[:7] + bytes([tid[7] | 0xF0])))
        ies[gtpv1.NSAPI] = [bytes([tid[7] >> 4])]
        for step in gtpv1.READERS[data[1]](exchange, ies):
            if isinstance(step, Release):
                step.reach = Reach.BEARER
                tunnels.retire(exchange.tunnel)  # it serves one context
            else:
                step.reading = read_ies(sender_of(step.role), (GprsQos, ies.nth(_QOS_PROFILE)))
            exchange.message.steps.append(step)
        yield exchange.message
    except MalformedError as error:
        raise named_fault(gtpv1.MESSAGES[data[1]].name, error) from None
