"""What the meter has counted, and the questions that can be put to it. It knows tunnels, and no bearers."""

import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from ipaddress import ip_address
from typing import Final, Literal, NamedTuple

from dissectors.capture.frames import address_text
from dissectors.capture.user_plane import rows
from dissectors.model import timers
from dissectors.model.links import Origin
from dissectors.model.record import record
from dissectors.usage.series import Series

TCP: Final = 6
_ACK: Final = 0x10
_WITH_SPI: Final = (50, 51)
_FLOW: Final = struct.Struct("<BBH4s16s16s4sI")  # rows.FLOW

Place = tuple[str, int, float]  # file, frame and time


class Hop(NamedTuple):
    """A tunnel end, who sends to it, and the QFI that the packets have, if any."""

    address: str
    teid: int
    source: str
    qfi: int | None


class Flow(NamedTuple):
    """The user's packets of a lane that agree in all that a packet filter can name.

    `is_partial` says that a None may hide a value: these are later fragments, are cut by the snap length, or are not IP.
    """

    source: str | None
    destination: str | None
    protocol: int | None
    source_port: int | None
    destination_port: int | None
    spi: int | None
    tos: int | None
    flow_label: int | None
    is_partial: bool
    packets: int
    octets: int
    first: Origin
    last_time: float
    calls: int  # pings and SYNs
    replies: int  # to those
    acknowledged: int  # how far TCP's acknowledgements have advanced

    @property
    def ends(self) -> tuple[object, ...]:
        return self.protocol, self.source, self.source_port, self.destination, self.destination_port

    @property
    def ends_back(self) -> tuple[object, ...]:
        """Those of the flow that this one answers."""
        return self.protocol, self.destination, self.destination_port, self.source, self.source_port

    @property
    def is_to_a_group(self) -> bool:
        """Or stays on the link, as a router advertisement does."""
        address = ip_address(self.destination or "ff02::1")
        return address.is_multicast or address.is_link_local or self.destination == "255.255.255.255"


@record
class Tally:
    first: Place
    last_time: float
    packets: int = 0
    octets: int = 0
    calls: int = 0
    replies: int = 0
    acknowledged: int = 0
    ack: int | None = None

    def add(self, purpose: int, packets: int, octets: int, latest: float) -> None:
        self.packets += packets
        self.octets += octets
        self.last_time = max(self.last_time, latest)
        self.calls += packets * (purpose == rows.CALL)
        self.replies += packets * (purpose == rows.REPLY)

    def acknowledge(self, ack: int, flags: int) -> None:
        advance = 0 if self.ack is None else (ack - self.ack) % 2**32
        if flags & _ACK and advance < 2**31:
            self.ack, self.acknowledged = ack, self.acknowledged + advance


@record
class Lane:
    """The packets on one hop in one interval of its tunnel end. Copies from other taps are not in it.

    `since` is the time that was given for that interval, or -inf. Packets that other hops show too have lanes of their own,
    with those hops in `echo_of`; see `once`. Octets are those of the user's own packets.
    """

    hop: Hop
    since: float
    echo_of: tuple[Hop, ...]
    first: Origin
    last_time: float
    packets: int = 0
    octets: int = 0
    series: Series = field(default_factory=Series)
    tallies: dict[bytes, Tally] = field(default_factory=dict)  # by rows.FLOW; read them through `flows`

    def flows(self) -> Iterator[Flow]:
        """In the order of their first packets. Past the limits on flows, they add up to less than the lane."""
        for key, tally in self.tallies.items():
            version, protocol, form, label, source, destination, lead, tos = _FLOW.unpack(key)
            size, number = 4 if version == 4 else 16, int.from_bytes(lead)
            has_spi = form == rows.LEAD_KNOWN and protocol in _WITH_SPI
            has_ports = form == rows.LEAD_KNOWN and not has_spi
            yield Flow(
                source=address_text(source[:size]) if version else None,
                destination=address_text(destination[:size]) if version else None,
                protocol=protocol if version else None,
                source_port=number >> 16 if has_ports else None,
                destination_port=number & 0xFFFF if has_ports else None,
                spi=number if has_spi else None,
                tos=tos if version else None,
                flow_label=int.from_bytes(label) if version == 6 else None,
                is_partial=form == rows.LEAD_HIDDEN,
                packets=tally.packets,
                octets=tally.octets,
                first=Origin(*tally.first, self.hop.source, self.hop.address),
                last_time=tally.last_time,
                calls=tally.calls,
                replies=tally.replies,
                acknowledged=tally.acknowledged,
            )


class Notice(NamedTuple):
    """The first Error Indication or End Marker for a tunnel end from one sender, in one interval of that end.

    An Error Indication names the end that its sender does not know. An End Marker is sent to the end that it closes.
    """

    kind: Literal["Error Indication", "End Marker"]
    address: str
    teid: int
    since: float
    origin: Origin  # its `source` is the sender


@record
class Bounce:
    """The ICMP messages that tell one sender that a tunnel end is unreachable, in one interval of that end."""

    what: str  # the network, the host or the port
    address: str
    teid: int | None
    origin: Origin  # of the first
    last_time: float
    count: int = 0


@dataclass
class Traffic:
    """Empty if the capture holds no user plane. What could not be counted has been reported as a finding."""

    by_end: dict[tuple[str, int], list[Lane]] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)
    bounces: list[Bounce] = field(default_factory=list)
    untunnelled: dict[str, list[Tally]] = field(default_factory=dict)  # by source: what each tap shows outside tunnels

    def lanes(self) -> Iterator[Lane]:
        return (lane for lanes in self.by_end.values() for lane in lanes)

    @cached_property
    def lasting_bounces(self) -> list[Bounce]:
        """What is in flight when an end goes may draw a few."""
        return [each for each in self.bounces if each.last_time - each.origin.time >= timers.IN_FLIGHT]

    @cached_property
    def one_way_taps(self) -> set[tuple[str, str]]:
        """Senders and receivers between which TCP acknowledges data, while the capture has no packet the other way."""
        senders, receivers = {each.hop.source for each in self.lanes()}, {address for address, _ in self.by_end}
        lonely = (each for each in self.lanes() if each.hop.address not in senders and each.hop.source not in receivers)
        acknowledging = (each for each in lonely if any(tally.acknowledged for tally in each.tallies.values()))
        return {(each.hop.source, each.hop.address) for each in acknowledging}


def once(lanes: Iterable[Lane]) -> list[Lane]:
    """Of the lanes of one bearer and direction, those that hold each packet once, however many hops show it.

    An echo is left out only if what it echoes is among `lanes`. A packet is as a rule counted on its first hop.
    """
    listed = list(lanes)
    hops = {lane.hop for lane in listed}
    return [lane for lane in listed if hops.isdisjoint(lane.echo_of)]


def series_of(lanes: Iterable[Lane]) -> Series:
    return Series.total(lane.series for lane in lanes)
