"""Passing over user plane and idle SCTP in the reader must change nothing but the time."""

import io

import pytest
from scapy.all import IP, SCTP, UDP, CookedLinux, CookedLinuxV2, Dot1Q, Ether, IPv6, Raw
from scapy.layers.sctp import SCTPChunkSACK

from captures.craft import volte
from captures.lab import gtp
from captures.lab.trace import pcap
from captures.lab.traffic import SERVER, Tunnel, datagrams
from dissectors import analyze
from dissectors.analysis import Analysis, walk
from dissectors.capture.files import writer
from dissectors.capture.user_plane.sieve import Sieve
from dissectors.model.options import Options
from tests.support import VOLTE, exported, found, pcapng, rows

MACS = {"src": "02:00:00:00:00:01", "dst": "02:00:00:00:00:02"}
V4, V6 = IP(src="192.0.2.1", dst="192.0.2.3"), IPv6(src="2001:db8::1", dst="2001:db8::2")
G_PDU = Tunnel(V4.src, V4.dst, 1).message(next(datagrams(SERVER, "203.0.113.1", 692)))
DATA = UDP(sport=40000, dport=2152) / Raw(G_PDU)
SACK = SCTP() / SCTPChunkSACK()


def without_traffic(source):
    analysis = Analysis(Options())
    walk(analysis.walker, [source])
    return analysis.report()


class Trickle(io.BytesIO):
    def read1(self, size):
        return super().read1(min(size, 777))


@pytest.mark.parametrize("form", [pcap, pcapng])
@pytest.mark.parametrize("stream", [io.BytesIO, Trickle])
def test_numbers_counts_and_findings_stay_the_same(form, stream, monkeypatch):
    others = [bytes(Ether(**MACS) / V4 / each) for each in (SACK, SACK, *[DATA] * 7)]
    frames = [
        pair for time, frame in volte().frames[:-9] for pair in [(time, frame), *((time + 10**7, o) for o in others)]
    ]
    report = without_traffic(stream(form(frames)))
    assert (report.summary.frames, report.summary.other) == (len(frames), {"GTP-U": 7 * len(frames) // 10})
    monkeypatch.setattr(Sieve, "matcher", lambda *_: None)
    assert report.to_dict() == without_traffic(stream(form(frames))).to_dict()


@pytest.mark.parametrize(
    ("link_type", "frame", "is_skipped"),
    [
        (1, Ether(**MACS) / Dot1Q() / V6 / DATA, True),
        (113, CookedLinux(proto=0x800) / V4 / DATA, True),
        (276, CookedLinuxV2(proto=0x86DD) / V6 / DATA, True),
        (101, V4 / DATA, True),
        (101, V4 / SACK, False),
        (101, V4 / UDP(sport=2123, dport=2152), False),
        (101, IP(src="192.0.2.1", dst="192.0.2.3", frag=5, proto=17) / DATA, False),
    ],
)
def test_what_is_skipped(link_type, frame, is_skipped):
    assert bool(Sieve([2123]).matcher(link_type)(bytes(frame), 0, len(frame))) == is_skipped


@pytest.mark.parametrize("form", [pcap, pcapng])
def test_the_frame_of_a_cut_counts_those_passed_over(form):
    frames = [(0, bytes(Ether(**MACS) / V4 / each)) for each in (SACK, DATA, SACK, DATA)]
    report = analyze(form(frames)[:-10])
    assert report.summary.frames == 3
    assert [(each.code, each.frame) for each in report.findings] == [("capture.truncated", 4)]
    assert "the 3 frames before that were read" in report.findings[0].text


@pytest.mark.parametrize("form", [pcap, pcapng])
@pytest.mark.parametrize("last", [SACK, DATA])
def test_the_capture_lasts_until_its_last_frame(form, last):
    asked = volte().frames[:4]  # up to a Create Session Request
    later = [(asked[-1][0] + seconds * 10**6, bytes(Ether(**MACS) / V4 / last)) for seconds in (5, 6)]
    ends = [form(asked + later)[:-9], form(asked + later) + writer.block(5, bytes(12)) * (form is pcapng)]
    assert [found(analyze(each), "request.unanswered")[0].severity for each in (form(asked), *ends)] == [
        *("note", "warning", "warning")
    ]


def test_a_rule_for_the_user_planes_port_is_heeded():
    moved = VOLTE.read_bytes().replace(2 * gtp.PORT.to_bytes(2), 2 * (2152).to_bytes(2))
    assert analyze(moved, decode_as="udp.port==2152,gtp").summary.messages == analyze(VOLTE).summary.messages


def test_exported_pdus_give_the_same_bearers():
    def rewritten(frame):
        is_sctp = frame[23] == 132
        pdu = frame[62 : 46 + int.from_bytes(frame[48:50])] if is_sctp else frame[42:]
        return exported({12: b"s1ap" if is_sctp else b"gtpv2\0\0\0", 20: frame[26:30], 21: frame[30:34]}, pdu)

    report = analyze(pcap([(time, rewritten(frame)) for time, frame in volte().frames], 252))
    assert rows(report, "imsi", "id", "state", "qos") == rows(analyze(VOLTE), "imsi", "id", "state", "qos")
