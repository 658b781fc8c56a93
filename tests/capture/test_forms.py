"""One trace, saved and carried in every way that is read, gives the same bearers."""

import bz2
import gzip
import io
import lzma
import struct
import subprocess
import sys
from collections import Counter
from itertools import count

import pytest
from scapy.all import (
    GRE,
    IP,
    SCTP,
    UDP,
    VXLAN,
    CookedLinux,
    CookedLinuxV2,
    Dot1AD,
    Dot1Q,
    Ether,
    IPv6,
    IPv6ExtHdrDestOpt,
    IPv6ExtHdrFragment,
    IPv6ExtHdrHopByHop,
    Loopback,
    Raw,
    fragment,
    fragment6,
    rdpcap,
)  # fmt: skip

from captures.lab.trace import pcap
from dissectors import CaptureError, analyze
from dissectors.capture.files import writer
from dissectors.wireshark.link_guess import LinkGuesser
from tests.support import CAPTURES, VOLTE, codes, exported, found, report_of, tshark

DATA = VOLTE.read_bytes()


def frames_of(data):
    at = 24
    while at < len(data):
        seconds, microseconds, size, _ = struct.unpack_from("<IIII", data, at)
        yield seconds * 10**6 + microseconds, data[at + 16 : at + 16 + size]
        at += 16 + size


FRAMES = list(frames_of(DATA))
MACS = {"src": "02:00:00:00:00:01", "dst": "02:00:00:00:00:02"}
OUTER = {"src": "198.51.100.1", "dst": "198.51.100.2"}


def essence(report):
    bearers = [(b.imsi, b.id, b.state, b.qos, b.requested, b.views) for b in report.bearers]
    return bearers, [sum(not event.repeat for event in bearer.history) for bearer in report.bearers], codes(report)


EXPECTED = essence(analyze(VOLTE))


def test_the_clean_trace_is_worth_comparing_with():
    assert len(EXPECTED[0]) == 6


def rewritten(change, link_type=1):
    """`change` takes an IPv4 packet's octets and gives one frame or several."""
    changed = ((time, change(frame[14:])) for time, frame in FRAMES)
    return pcap(
        [(t, bytes(each)) for t, new in changed for each in (new if isinstance(new, list) else [new])], link_type
    )


def ether(kind=0x0800):
    return Ether(type=kind, **MACS)


def mirrored(ip):
    return bytes(ether()) + ip


def ipv6(ip, *headers):
    addresses = {name: f"2001:db8::{ip[at]:x}" for name, at in (("src", 15), ("dst", 19))}
    packet = IPv6(**addresses)
    for header in headers:
        packet /= header
    packet.lastlayer().nh = ip[9]
    return packet / Raw(ip[20:])


IDS = count(1)


def pieces(ip):
    packet = IP(src=IP(ip).src, dst=IP(ip).dst, proto=ip[9], id=next(IDS)) / Raw(ip[20:])
    return [bytes(ether()) + bytes(piece) for piece in fragment(packet, 32)]


def pieces6(ip, *headers):
    whole = ipv6(ip, IPv6ExtHdrFragment(id=next(IDS)), *headers)
    return [bytes(ether(0x86DD)) + bytes(piece) for piece in fragment6(whole, 96)][::-1]


def tunnel(protocol, header):
    return lambda ip: ether() / IP(proto=protocol, **OUTER) / Raw(header + mirrored(ip))


def in_udp(port, header, inner=mirrored):
    return lambda ip: ether() / IP(**OUTER) / UDP(sport=50000, dport=port) / Raw(bytes.fromhex(header) + inner(ip))


def after(header, inner=bytes):
    return lambda ip: bytes.fromhex(header) + inner(ip)


def pppoe(ip):
    return bytes.fromhex("11000001") + (len(ip) + 2).to_bytes(2) + b"\0\x21" + ip


def nflog(order):
    return lambda ip: b"\2\0\0\1" + struct.pack(order + "HH4xHH4sHH", 8, 1, 5, 10, b"", len(ip) + 4, 9) + ip


def erf(kind, header, inner):
    def wrap(ip):
        rest = bytes.fromhex(header) + inner(ip)
        return struct.pack("!8xBBHxxH", kind, 4, 16 + len(rest), len(inner(ip))) + rest

    return wrap


PKTAP = after("6c000000" + "01000000" + "01000000" + "00" * 96, mirrored)
# Wireshark confirms these.
RARER_LINKS = {
    "PPP": (after("ff030021"), 9),
    "PPP, shortened": (after("21"), 9),
    "PPP in HDLC, IPv6": (after("ff030057", lambda ip: bytes(ipv6(ip))), 50),
    "PPP with MPLS": (after("ff03028100020140"), 9),
    "PPPoE": (lambda ip: bytes(ether(0x8864)) + pppoe(ip), 1),
    "PPPoE alone": (pppoe, 51),
    "Cisco HDLC": (after("0f000800"), 104),
    "NFLOG": (nflog("<"), 239),
    "Juniper": (after("4d474301", mirrored), 178),
    "Juniper with extensions, and no link header": (after("4d474383" + "0003030101" + "02000000"), 178),
    "PKTAP": (PKTAP, 258),
    "PKTAP as macOS numbers it": (PKTAP, 149),
    "PPI": (after("0000080001000000", mirrored), 192),
    "ERF": (erf(2, "0000", mirrored), 197),
    "ERF with extensions": (erf(0x80 | 22, "81" + "00" * 7 + "01" + "00" * 7, bytes), 197),
    "ERF, serial": (erf(1, "", after("0f000800")), 197),
    "VN-Tag": (lambda ip: bytes(ether(0x8926)) + bytes.fromhex("00000001" + "81000007" + "0800") + ip, 1),
    "Geneve": (in_udp(6081, "0200655800000100" + "0102030100000000"), 1),
    "Geneve with IP": (in_udp(6081, "0000080000000100", bytes), 1),
    "TZSP": (in_udp(37008, "01000001" + "00" + "29020101" + "01"), 1),
    "MPLS in UDP": (in_udp(6635, "00020140", bytes), 1),
    "IPv6 options behind a fragment header": (lambda ip: pieces6(ip, IPv6ExtHdrDestOpt())[::-1], 1),
}
LINKS = {
    **RARER_LINKS,
    "NFLOG, big-endian": (nflog(">"), 239),
    "IPv6 with no payload length": (lambda ip: (whole := bytes(ipv6(ip)))[:4] + bytes(2) + whole[6:], 229),
    "VLAN": (lambda ip: ether(0x8100) / Dot1Q(vlan=7, type=0x0800) / Raw(ip), 1),
    "QinQ": (lambda ip: ether(0x88A8) / Dot1AD(type=0x8100) / Dot1Q(type=0x0800) / Raw(ip), 1),
    "each packet twice": (lambda ip: [mirrored(ip)] * 2, 1),
    "FCS": (lambda ip: mirrored(ip) + b"\xde\xad\xbe\xef", 1),
    "SLL": (lambda ip: CookedLinux(proto=0x0800) / Raw(ip), 113),
    "SLL2": (lambda ip: CookedLinuxV2(proto=0x0800) / Raw(ip), 276),
    "loopback": (lambda ip: Loopback(type=2) / Raw(ip), 0),
    "loopback, big-endian": (lambda ip: b"\0\0\0\2" + ip, 108),
    "raw": (lambda ip: ip, 101),
    "IPv6": (lambda ip: ipv6(ip), 229),
    "IPv6 options": (lambda ip: ether(0x86DD) / ipv6(ip, IPv6ExtHdrHopByHop()), 1),
    "fragments": (pieces, 1),
    "fragments, reversed and twice": (lambda ip: [piece for piece in pieces(ip)[::-1] for _ in "12"], 1),
    "IPv6 fragments": (pieces6, 1),
    "MPLS": (lambda ip: bytes(ether(0x8847)) + bytes.fromhex("0001004000020140") + ip, 1),
    "MPLS pseudowire": (lambda ip: bytes(ether(0x8847)) + bytes.fromhex("0002014000000000") + mirrored(ip), 1),
    **{
        f"MPLS pseudowire with no control word, to {mac}": (
            lambda ip, mac=mac: bytes(ether(0x8847)) + bytes.fromhex("00020140" + mac) + mirrored(ip)[1:],
            1,
        )
        for mac in ("00", "02", "44", "64", "f4")
    },
    "MPLS, IPv6": (lambda ip: bytes(ether(0x8847)) + bytes.fromhex("00020140") + bytes(ipv6(ip)), 1),
    "GRE": (lambda ip: ether() / IP(**OUTER) / GRE(proto=0x0800, key_present=1) / Raw(ip), 1),
    "GRE bridge": (tunnel(47, bytes.fromhex("00006558")), 1),
    "ERSPAN I": (tunnel(47, bytes.fromhex("000088be")), 1),
    "ERSPAN II": (tunnel(47, bytes.fromhex("100088be00000001" + "1001000100000000")), 1),
    "ERSPAN III": (tunnel(47, bytes.fromhex("100022eb00000001" + "200100010000000000000001" + "00" * 8)), 1),
    "VXLAN": (lambda ip: ether() / IP(**OUTER) / UDP(sport=50000, dport=4789) / VXLAN(flags=8) / Raw(mirrored(ip)), 1),
    "IP in IP": (lambda ip: ether() / IP(proto=4, **OUTER) / Raw(ip), 1),
    "PPID 0": (lambda ip: mirrored(ip[:44] + bytes(4) + ip[48:] if ip[9] == 132 else ip), 1),
}


@pytest.mark.parametrize("name", LINKS)
def test_link_layers_and_mirrors(name):
    assert essence(report_of(rewritten(*LINKS[name]))) == EXPECTED


@pytest.mark.needs("tshark")
def test_wireshark_finds_as_many_messages_in_the_rarer_links(tmp_path):
    blocks = [writer.section(), *(writer.interface(link_type) for _, link_type in RARER_LINKS.values())]
    for index, form in enumerate(RARER_LINKS.values()):
        blocks += [writer.packet(index, time, frame, len(frame)) for time, frame in frames_of(rewritten(*form))]
    (tmp_path / "a").write_bytes(b"".join(blocks))
    counts = Counter(int(index) for (index,) in tshark(tmp_path / "a", "frame.interface_id", where="gtpv2"))
    expected = analyze(VOLTE).summary.messages["gtpv2"]
    assert {name: counts[index] for index, name in enumerate(RARER_LINKS)} == dict.fromkeys(RARER_LINKS, expected)


@pytest.mark.parametrize("name", RARER_LINKS)
def test_the_plugin_tells_the_link_from_the_octets(name):
    guess, frames = LinkGuesser(), list(frames_of(rewritten(*RARER_LINKS[name])))
    (link_type,) = {guess(frame) for _, frame in frames}
    assert essence(analyze(pcap(frames, link_type))) == EXPECTED


@pytest.mark.parametrize("port", [6081, 37008])
def test_a_mirrors_port_by_chance(port):
    report = analyze(pcap([(0, bytes(in_udp(port, "80", bytes)(b"voice")))]))
    assert (report.summary.other, report.findings) == ({"other UDP": 1}, [])


def chunk(flags, tsn, data):
    return struct.pack("!BBHIHHI", 0, flags, 16 + len(data), tsn, 1, 0, 18) + data + bytes(-len(data) % 4)


def with_chunks(ip, *chunks):
    return mirrored(ip[:2] + (32 + sum(map(len, chunks))).to_bytes(2) + ip[4:32] + b"".join(chunks))


def test_sctp_fragments_bundled_out_of_order_and_repeated():
    sack = struct.pack("!BBHIIHH", 3, 0, 16, 2**32 - 3, 1000, 0, 0)  # of none yet

    def split(ip):
        if ip[9] != 132:
            return mirrored(ip)
        tsn, data = 3 * int.from_bytes(ip[36:40]) - 5, ip[48 : 32 + int.from_bytes(ip[34:36])]
        first, middle, last = (
            chunk(flags, (tsn + at) % 2**32, part)
            for at, (flags, part) in enumerate([(2, data[:5]), (0, data[5:9]), (1, data[9:])])
        )
        return [with_chunks(ip, sack, last), with_chunks(ip, first, first), with_chunks(ip, middle, last)]

    assert essence(report_of(rewritten(split))) == EXPECTED


def test_a_multi_homed_node_is_one_node():
    turns = count()

    def moved(ip):
        is_moved = ip[9] == 132 and ip[12:16] == bytes([192, 0, 2, 2]) and next(turns) % 2
        return mirrored(ip[:12] + bytes([198, 51, 100, 2]) + ip[16:] if is_moved else ip)

    assert essence(report_of(rewritten(moved))) == EXPECTED


def classic(order, magic, ticks=10**6, extra=b""):
    records = (
        struct.pack(order + "IIII", time // 10**6, time % 10**6 * ticks // 10**6, len(frame), len(frame))
        + extra
        + frame
        for time, frame in FRAMES
    )
    return struct.pack(order + "IHHiIII", magic, 2, 4, 0, 0, 65535, 1) + b"".join(records)


def block(order, kind, body):
    body += bytes(-len(body) % 4)
    size = struct.pack(order + "I", len(body) + 12)
    return struct.pack(order + "I", kind) + size + body + size


def section(order, frames):
    """Ethernet in microseconds and raw IP in nanoseconds, taking turns."""
    blocks = [
        block(order, 0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1)),
        block(order, 1, struct.pack(order + "HHI", 1, 0, 0)),
        block(order, 1, struct.pack(order + "HHIHHBxxxI", 101, 0, 0, 9, 1, 9, 0)),
        block(order, 4, bytes(4)),
    ]
    for index, (time, frame) in enumerate(frames):
        time, frame = (1000 * time, frame[14:]) if index % 2 else (time, frame)
        blocks.append(
            block(order, 6, struct.pack(order + "5I", index % 2, *divmod(time, 2**32), *[len(frame)] * 2) + frame)
        )
    return b"".join(blocks)


PCAPNG = section("<", FRAMES[:41]) + section(">", FRAMES[41:])
CONTAINERS = {
    "big-endian": classic(">", 0xA1B2C3D4),
    "nanoseconds": classic("<", 0xA1B23C4D, 10**9),
    "modified": classic("<", 0xA1B2CD34, extra=bytes(8)),
    "Nokia": classic("<", 0xA1B2C3D4, extra=bytes(4)),
    "Red Hat": classic(">", 0xA1B2C3D4, extra=bytes.fromhex("0000000208000400")),
    "SuSE": classic("<", 0xA1B2CD34, extra=bytes(12)),
    "pcapng": PCAPNG,
    "gzip": gzip.compress(DATA),
    "bzip2": bz2.compress(PCAPNG),
    "xz": lzma.compress(DATA),
}


@pytest.mark.parametrize("name", CONTAINERS)
def test_containers_give_the_same_frames_and_times(name):
    def places(report):
        return [(event.frame, event.time) for bearer in report.bearers for event in bearer.history]

    report = report_of(CONTAINERS[name])
    assert (essence(report), places(report)) == (EXPECTED, places(analyze(VOLTE)))


def test_a_file_for_each_interface_is_one_trace(tmp_path):
    for name, protocol in (("s1", 132), ("gtp", 17)):
        (tmp_path / name).write_bytes(pcap([(time, frame) for time, frame in FRAMES if frame[23] == protocol]))
    report = analyze(tmp_path / "s1", tmp_path / "gtp")
    assert essence(report) == essence(analyze([tmp_path / "gtp", tmp_path / "s1"])) == EXPECTED
    assert {event.file for event in report.bearers[0].history} == {"s1", "gtp"}


CRAFTED = sorted(CAPTURES.glob("*.pcap"))


def ring(frames, link_type=1):
    files = [io.BytesIO(pcap([pair], link_type)) for pair in frames]
    for number, file in enumerate(files):
        file.name = f"ring_{number}.pcap"
    return files


def sorted_essence(report):
    bearers, counts, findings = essence(report)
    return bearers, counts, sorted(findings)


@pytest.mark.parametrize("capture", CRAFTED, ids=lambda path: path.stem)
def test_every_protocol_captured_twice(capture):
    twice = pcap([pair for pair in frames_of(capture.read_bytes()) for _ in "12"])
    report = report_of(twice)
    for copy in found(report, "message.malformed")[::2]:  # each frame that cannot be read is reported
        report.findings.remove(copy)
    assert essence(report) == essence(analyze(capture))


@pytest.mark.parametrize("capture", CRAFTED, ids=lambda path: path.stem)
def test_a_ring_buffer_in_which_every_frame_has_the_same_number(capture):
    report, whole = analyze(*ring(frames_of(capture.read_bytes()))), analyze(capture)
    assert sorted_essence(report) == sorted_essence(whole)
    assert len(report.problems) == len(whole.problems)


S1AP_LOG = [(time, frame[62 : 46 + int.from_bytes(frame[48:50])]) for time, frame in FRAMES if frame[23] == 132]


def test_a_log_in_a_ring_buffer_or_with_each_frame_twice():
    whole = essence(analyze(pcap(S1AP_LOG, 150)))
    assert len(whole[0]) == 6
    assert essence(analyze(*ring(S1AP_LOG, 150))) == whole
    assert essence(analyze(pcap([pair for pair in S1AP_LOG for _ in "12"], 150))) == whole


def test_logs_with_unlike_names_stay_apart():
    first, second = (io.BytesIO(pcap(part, 150)) for part in (S1AP_LOG[:1], S1AP_LOG[1:]))
    first.name, second.name = "north.pcap", "south.pcap"
    assert [bearer.state for bearer in analyze(first, second).bearers if bearer.imsi is None]


@pytest.mark.needs("tshark")
@pytest.mark.parametrize("name", ["volte.pcap", "gb.pcap"])
def test_what_wireshark_exports_of_layer_4(name, tmp_path):
    udp = pcap(
        [pair for pair in frames_of((CAPTURES / name).read_bytes()) if pair[1][23] == 17 and 2123 in ports(pair[1])]
    )
    subprocess.run(["tshark", "-Q", "-r-", "-U", "OSI layer 4", "-w", tmp_path / "a"], input=udp, check=True)
    assert essence(analyze(tmp_path / "a")) == essence(analyze(udp)) != essence(analyze(pcap([])))


def ports(frame):
    return struct.unpack_from("!HH", frame, 34)


def test_scapy_packets():
    assert essence(analyze(rdpcap(str(VOLTE)))) == EXPECTED
    with pytest.raises(CaptureError, match="starts with SCTP"):
        analyze([SCTP()])


def test_other_ports_through_decode_as():
    moved = rewritten(
        lambda ip: mirrored(
            ip[:20] + b"\x30\x39" * 2 + ip[24:44] + bytes(4) * (ip[9] == 132) + ip[44 + 4 * (ip[9] == 132) :]
        )
    )
    assert not report_of(moved).bearers
    assert essence(report_of(moved, decode_as=["udp.port==12345,gtp", "sctp.port==12345,s1ap"])) == EXPECTED


@pytest.mark.parametrize("data", [DATA, PCAPNG, gzip.compress(DATA, 0)], ids=["pcap", "pcapng", "gzip"])
def test_a_cut_file_gives_what_was_read_and_a_finding(data):
    report = report_of(data[: len(data) // 2 + 1])
    (cut,) = found(report, "capture.truncated")
    assert cut.frame == report.summary.frames + 1
    assert len(report.bearers) >= 3


@pytest.mark.parametrize("data", [DATA, PCAPNG], ids=["pcap", "pcapng"])
@pytest.mark.parametrize("zeros", [16, 4099, 2**22])
def test_reading_stops_at_a_zero_filled_tail(data, zeros):
    report = analyze(gzip.compress(data + bytes(zeros), 1))
    (cut,) = found(report, "capture.truncated")
    assert (report.summary.frames, cut.frame, "filled with zeros" in cut.text) == (len(FRAMES), len(FRAMES) + 1, True)


def test_an_empty_frame_is_neither_a_tail_nor_a_snap_length():
    report = analyze(pcap([*FRAMES[:5], (0, b""), *FRAMES[5:]]))
    assert (essence(report), report.summary.other) == (EXPECTED, {"empty": 1})


def test_an_absurd_length_is_refused_without_reading_it():
    report = report_of(DATA + struct.pack("<IIII", 0, 0, 2**31, 2**31))
    assert "claims 2147483648 octets" in found(report, "capture.truncated")[0].text


def test_a_short_snap_length_is_named():
    report = report_of(pcap([(time, frame[:68]) for time, frame in FRAMES]))
    assert "snap length" in found(report, "capture.truncated")[0].text
    assert not found(report, "message.malformed")


@pytest.mark.parametrize("command", ["report", "events"])
def test_the_snap_length_is_the_only_advice(command, qoshark, tmp_path):
    (tmp_path / "a").write_bytes(pcap([(time, frame[:50]) for time, frame in FRAMES]))
    said = qoshark(command, tmp_path / "a", "--format", "csv").err
    assert "cut short by the snap length" in said
    assert "--decode-as" not in said


def test_a_lost_fragment_is_reported():
    assert "lacks an IP fragment" in report_of(rewritten(lambda ip: pieces(ip)[:1])).findings[0].text
    lone = with_chunks(FRAMES[0][1][14:], chunk(2, 1, b"abcd"))
    assert "lacks a fragment" in report_of(pcap([(0, lone)])).findings[0].text


def test_an_unknown_link_type_is_named_once():
    (finding,) = report_of(pcap(FRAMES, 105)).findings
    assert (finding.code, "link type 105" in finding.text) == ("capture.unsupported", True)


def test_endless_nesting_is_refused():
    packet = FRAMES[0][1][14:]
    for _ in range(40):
        packet = bytes(IP(proto=4, **OUTER) / Raw(packet))
    assert codes(report_of(pcap([(0, packet)], 101))) == ["capture.limit"]


@pytest.mark.parametrize(
    ("data", "cause"),
    [(b"", "empty"), (b"hello, world", "not a pcap"), (b"PK\3\4..", "zip"), (b"\x1f\x8bxx", "cannot be read")],
)
def test_foreign_input(data, cause):
    with pytest.raises(CaptureError, match=cause):
        analyze(io.BytesIO(data))


def test_zstd():
    zstd = pytest.importorskip("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")
    assert essence(analyze(zstd.compress(DATA[:1000]) + zstd.compress(DATA[1000:]))) == EXPECTED


def test_ipsec_is_named_as_the_cause(qoshark, tmp_path):
    (tmp_path / "a").write_bytes(rewritten(lambda ip: ether() / IP(proto=50, **OUTER) / Raw(ip[::-1])))
    assert "hidden in IPsec" in qoshark(tmp_path / "a").out


@pytest.mark.parametrize("naming", [{14: b"tcp.port"}, {12: b"data", 24: (2).to_bytes(4)}], ids=["table", "data"])
def test_exported_tcp_holds_several_messages_and_the_start_of_one(naming):
    frames = frames_of((CAPTURES / "policy.pcap").read_bytes())
    messages = [frame[62 : 46 + int.from_bytes(frame[48:50])] for _, frame in frames if 3868 in ports(frame)]
    tags = naming | {25: (40000).to_bytes(4), 26: (3868).to_bytes(4)}
    segments = [b"".join(messages[:2]) + messages[2][:30], messages[2]]
    report = analyze(pcap([(time, exported(tags, segment)) for time, segment in enumerate(segments)], 252))
    assert (report.summary.messages, codes(report, "warning", "error")) == ({"diameter": 3}, [])
