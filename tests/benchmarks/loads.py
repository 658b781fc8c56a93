"""Large captures. One site of UEs is crafted, each UE with rates of its own, and copied under other addresses."""

import struct
from functools import cache

from scapy.all import UDP, Raw

from captures.lab.eps import ENB, MME, PGW, SGW, Ue, ambr, rates
from captures.lab.gtp import packed
from captures.lab.trace import Trace, pcap
from dissectors.capture import writer
from scapy_layers.carriers import ip_frame
from scapy_layers.identities import encode_digits

UES_PER_SITE = 200
BEARERS_PER_UE = 2


@cache
def _site():
    """The frames of each UE: attach, a call, and detach."""
    by_ue, trace = [], Trace()
    for number in range(1, UES_PER_SITE + 1):
        start = len(trace.frames)
        ue = Ue(trace, number, ue_ambr=(f"{500 + number} Mbps", "200 Mbps"))
        ue.attach({"qci": 9, **ambr(f"{17 + number} Mbps", f"{9000 + 100 * number} kbps")})
        ue.add_bearer(6, 5, {"qci": 1, "priority": 2, **rates(f"{24 + number} kbps")})
        ue.release(6)
        ue.detach()
        by_ue.append([frame for _, frame in trace.frames[start:]])
    return by_ue


def _moved(frame, site):
    """The site's number goes into the nodes' addresses, the IMSI and the SCTP tag."""
    for node in (ENB, MME, SGW, PGW):
        frame = frame.replace(packed(node), b"\x0a" + site.to_bytes(2) + packed(node)[3:])
    for prefix in ("00101", "900101"):  # in GTP, and in NAS behind the type of identity
        frame = frame.replace(
            *(encode_digits(f"{prefix}{each:05d}00"[: 10 + 2 * (len(prefix) > 5)]) for each in (0, site))
        )
    if frame[23] == 132:
        return frame[:38] + (int.from_bytes(frame[38:42]) + (site << 16)).to_bytes(4) + frame[42:]
    return frame


def frames(ues, user_plane_per_ue=0, user_plane_octets=400):
    header = struct.pack("!BBHI", 0x30, 255, user_plane_octets, 1)
    inner = ip_frame("203.0.113.1", "198.51.100.1").payload / UDP(sport=40000, dport=40001)
    data = bytes(
        ip_frame(ENB, SGW) / UDP(sport=2152, dport=2152) / Raw(header) / inner / Raw(bytes(user_plane_octets - 28))
    )
    for index in range(ues):
        site, number = divmod(index, UES_PER_SITE)
        yield from (_moved(frame, site) for frame in _site()[number])
        yield from [data] * user_plane_per_ue


def write(path, *load):
    """As pcap or pcapng, by the name. The frames are 100 microseconds apart."""
    is_ng = path.suffix == ".pcapng"
    with path.open("wb") as file:
        file.write(writer.section() + writer.interface(1) if is_ng else pcap([]))
        for number, frame in enumerate(frames(*load)):
            time = 1_700_000_000 * 10**6 + 100 * number
            file.write(writer.packet(0, time, frame, len(frame)) if is_ng else pcap([(time, frame)])[24:])
    return path
