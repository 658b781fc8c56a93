"""Large captures. One site of UEs is crafted, each UE with rates of its own, and copied under other addresses."""

from functools import cache
from typing import NamedTuple

from captures.lab import traffic
from captures.lab.eps import ENB, MME, PGW, SGW, Ue, ambr, rates
from captures.lab.fivegs import Ue5gs
from captures.lab.gtp import packed
from captures.lab.pfcp import SMF, UPF
from captures.lab.trace import START_SECONDS, Trace, pcap
from dissectors.capture.files import writer
from scapy_layers.identities import encode_digits

BEARERS_PER_UE = 2
_UES_PER_SITE = {False: 200, True: 15}  # by `has_qfis`: the lab has no more addresses for 5G
_CRAFTED_SITE = 7654321  # digits that are found nowhere else in a frame
_PEER, _PEER_PORTS = "198.51.100.7", 50000  # as in the lab's filter
_SCTP = 132


class Load(NamedTuple):
    """Each UE attaches, holds a call and detaches. Its packets go down and up in turn, and no two are the same."""

    ues: int
    packets: int = 0  # of each UE
    octets: int = 400  # of each packet
    has_qfis: bool = False  # 5G in place of 4G
    has_filters: bool = False  # the packets are the call's, and not the default bearer's before the call


class _Life(NamedTuple):
    before: list[bytes]
    tunnels: tuple[traffic.Tunnel, traffic.Tunnel]  # down and up
    address: str
    after: list[bytes]


def _imsi(site, number):
    return f"00101{site:07d}{number:03d}"


def _qos(number, has_filters):
    session = {"qci": 9, **ambr(f"{17 + number} Mbps", f"{19000 + 100 * number} kbps")}
    return session, {"qci": 1, "priority": 2, **rates(f"{24 + number} {'Mbps' if has_filters else 'kbps'}")}


def _eps(trace, number, has_filters):
    ue = Ue(trace, number, ue_ambr=(f"{500 + number} Mbps", "200 Mbps"))
    ue.imsi = _imsi(_CRAFTED_SITE, number)
    session, call = _qos(number, has_filters)
    ue.attach(session)
    attached = len(trace.frames)
    ue.add_bearer(6, 5, call)
    at, bearer = (len(trace.frames), 6) if has_filters else (attached, 5)
    ue.release(6)
    ue.detach()
    return at, (traffic.downlink(ue, bearer), traffic.uplink(ue, bearer)), ue.address(5)


def _fivegs(trace, number, has_filters):
    ue = Ue5gs(trace, number)
    ue.imsi = _imsi(_CRAFTED_SITE, number)
    session, call = _qos(number, has_filters)
    ue.register().establish(1, "internet", session)
    established = len(trace.frames)
    ue.add_flow(1, 2, call)
    at, qfi = (len(trace.frames), 2) if has_filters else (established, 1)
    ue.remove_flow(1, 2)
    ue.release(1)
    ue.deregister()
    tunnels = traffic.Tunnel(UPF, ue.gnb, ue.teid(1), qfi), traffic.Tunnel(ue.gnb, UPF, ue.teid(1), qfi, True)
    return at, tunnels, f"203.0.113.{16 * number + 1}"


@cache
def _site(ues, has_qfis, has_filters):
    lives, trace = [], Trace()
    for number in range(1, ues + 1):
        trace.frames.clear()
        at, tunnels, address = (_fivegs if has_qfis else _eps)(trace, number, has_filters)
        own = [frame for _, frame in trace.frames]
        lives.append(_Life(own[:at], tunnels, address, own[at:]))
    return lives


@cache
def _swaps(site, number):
    nodes = [(packed(node), b"\x0a" + site.to_bytes(2) + packed(node)[3:]) for node in (ENB, MME, SGW, PGW, SMF, UPF)]
    imsis = _imsi(_CRAFTED_SITE, number), _imsi(site, number)
    # GTP has the whole IMSI. In NAS its digits are paired the other way, and the MSIN starts an octet.
    return [*nodes, *(tuple(encode_digits(imsi[start:]) for imsi in imsis) for start in (0, 5))]


def _moved(frame, site, number):
    """The site's number goes into the nodes' addresses, the IMSI and the SCTP tag."""
    for old, new in _swaps(site, number):
        frame = frame.replace(old, new)
    if frame[23] == _SCTP:
        return frame[:38] + (int.from_bytes(frame[38:42]) + (site << 16)).to_bytes(4) + frame[42:]
    return frame


def _packets(load, life, site, number):
    ends, ports, payload = (_PEER, life.address), (_PEER_PORTS + number, 40000), bytes(load.octets - 28)
    packets = [traffic.ip(*ends[::way], traffic.UDP, traffic.udp(ports[::way], payload)) for way in (1, -1)]
    heads = [
        _moved(tunnel.frame(packet), site, number)[: -len(payload)]
        for tunnel, packet in zip(life.tunnels, packets, strict=True)
    ]
    return (heads[count % 2] + count.to_bytes(4) + payload[4:] for count in range(load.packets))


def frames(load):
    lives = _site(min(load.ues, _UES_PER_SITE[load.has_qfis]), load.has_qfis, load.has_filters)
    for index in range(load.ues):
        site, number = index // len(lives), index % len(lives) + 1
        life = lives[number - 1]
        yield from (_moved(frame, site, number) for frame in life.before)
        yield from _packets(load, life, site, number) if load.packets else ()
        yield from (_moved(frame, site, number) for frame in life.after)


def write(path, listed, microseconds_apart=100):
    """Frames, as pcap or pcapng, by the name."""
    is_ng = path.suffix == ".pcapng"
    with path.open("wb") as file:
        file.write(writer.section() + writer.interface(1) if is_ng else pcap([]))
        for number, frame in enumerate(listed):
            time = START_SECONDS * 10**6 + microseconds_apart * number
            file.write(writer.packet(0, time, frame, len(frame)) if is_ng else pcap([(time, frame)])[24:])
    return path


def check(load, report):
    """A time means nothing unless the work was done: each UE has its bearers, and one of them has all its packets."""
    bearers = report["bearers"]
    assert (len(bearers), len({each["imsi"] for each in bearers})) == (BEARERS_PER_UE * load.ues, load.ues)
    counts = [sum(way["packets"] for way in each["usage"].values()) if each["usage"] else 0 for each in bearers]
    used = [(each["qos"]["qci"], count) for each, count in zip(bearers, counts, strict=True) if count]
    assert used == [(1 if load.has_filters else 9, load.packets)] * (load.ues if load.packets else 0)
