"""The row: all that is kept of a user-plane packet until it is counted, in 160 octets.

Rows are packed, so that `struct` and NumPy can both write and read them. The parts are in such an order that whatever
is compared is one slice. Numbers that are only copied from the packet keep the network's byte order.
"""

import struct
from typing import Final, NamedTuple, Protocol

from dissectors.capture.frames import Frame
from dissectors.model.links import Origin

ROW: Final = struct.Struct(
    "<dQ"  # 0: time; 8: frame
    "I16sI"  # 16: file; 20: the start of the link header; 36: outer TTL
    "HH"  # 40: outer identification; 42: how distinct the packet is
    "4s16sI"  # 44: TEID; 48: outer destination; 64: the size of an outer address
    "16sI"  # 68: outer source; 84: QFI
    "I4s16s"  # 88: octets; 92: inner identification and fragment offset; 96: what follows the lead
    "BBH4s16s16s4s"  # 112: inner IP version, protocol, LEAD_... + 256 * purpose; 116: flow label; 120, 136: addresses; 152: the lead
    "I"  # 156: TOS
)
NUMBERS: Final = struct.Struct("<d34xH44xI68x")  # the time, how distinct it is, and the octets
TAP: Final = slice(16, 40)  # where it was captured
TUNNEL_END: Final = slice(44, 68)
HOP: Final = slice(44, 88)
PACKET: Final = slice(88, 156)  # the same on every hop
PACKET_ON_HOP: Final = slice(40, 156)  # the same at every tap
PACKET_AT_TAP: Final = slice(16, 156)
FLOW: Final = slice(112, 160)
PURPOSE: Final = 3  # its place in FLOW
TCP_ACK: Final = struct.Struct("!100xIxB")  # the acknowledgement number, and the flags

NO_QFI: Final = 255
# The lead is the first four octets behind the inner header, where those are ports or an SPI.
LEAD_NONE, LEAD_KNOWN, LEAD_HIDDEN = range(3)
# The purpose of a packet: a ping or a SYN calls for a reply.
OTHER, CALL, REPLY = range(3)
# Whether two equal rows can be two packets: well, as too little was captured; yes; hardly, as the sender numbers them.
BLURRED, UNNUMBERED, NUMBERED = range(3)

RUN: Final = -2  # in place of a link type: the frame stands for several, and its octets are their rows


# By where each starts in a reader's buffer: where it ends, and its rows.
Runs = dict[int, tuple[int, bytes]]


class Link(NamedTuple):
    """What a file says of the frames of one interface."""

    link_type: int
    ticks: int  # in a second
    offset: int = 0  # seconds


class Sink(Protocol):
    """Who counts the user plane. It is told of everything in the order of the capture."""

    def file_number(self, name: str) -> int: ...

    def add(self, rows: bytes, /) -> None: ...

    def signal(self, origin: Origin, message: bytes) -> None:
        """A GTP-U message that carries no packet. Raises IndexError if it is cut or wrong."""

    def unreadable(self, origin: Origin) -> None:
        """A packet whose GTP-U headers are cut or wrong."""

    def unreachable(self, origin: Origin, message: bytes) -> None:
        """An ICMP or ICMPv6 message outside any tunnel, which may quote a tunnel's packet."""

    def untunnelled(self, frame: Frame, source: bytes, octets: int) -> None:
        """A packet that may be a UE's, beyond its gateway."""

    def wants_batches(self, file_octets: int) -> bool:
        """Whether NumPy would pay for its import by now, in a file of this size."""


def times_of(rows: bytes) -> "memoryview[float]":
    return memoryview(rows).cast("d")[:: ROW.size // 8]


def split(run: Frame, time: float, takes_equal: bool) -> tuple[Frame, Frame | None]:
    """The first row of a run and those that follow it before `time`, and the rest. Nothing is copied."""
    name, number, first, _, rows = run
    times = times_of(rows)
    for at, each in enumerate(times):
        if each >= time and at and (each > time or not takes_equal):
            view: bytes = memoryview(rows)  # type: ignore[assignment]
            return (name, number, first, RUN, view[: at * ROW.size]), (
                name,
                number + at,
                each,
                RUN,
                view[at * ROW.size :],
            )
    return run, None
