"""Damages our traces and messages, and checks what must hold whatever the damage."""

import gzip
import io
import json
import random
from functools import cache

from captures.lab import sbi
from captures.lab.chain import MEDIA, ChainUe
from captures.lab.eps import Ue, ambr, rates
from captures.lab.fivegs import Ue5gs
from captures.lab.gprs import Ms, profile
from captures.lab.policy import Policy
from captures.lab.trace import Trace, pcap
from dissectors import CaptureError, analyze
from dissectors.model.options import Options
from dissectors.output.html import write_html
from dissectors.output.layout import View
from dissectors.output.records import write_json
from dissectors.output.sheets import write_csv
from dissectors.output.table import table_lines
from dissectors.output.tree import tree_dict, tree_lines
from dissectors.protocols.decoding import FLOWS_KIND, MESSAGE_KINDS, decode
from scapy_layers.kinds import IE_KINDS
from scapy_layers.nas.layers import BY_NAME, Nas
from scapy_layers.rates import Sender
from tests.capture import test_forms
from tests.capture.test_containers import tarred, zipped
from tests.support import exported, pcapng

VICTIM, BYSTANDER = 1, 13
INTERNET = {"qci": 9, **ambr("300 Mbps", "12 Mbps")}
VOICE = {"qci": 1, "priority": 2, **rates("12 Gbps", "41 kbps")}
WEB = profile("interactive", "42M", "64k")
_HEADERS = 42  # Ethernet, IP and UDP
_EDGES = (0, 1, 2, 15, 16, 127, 128, 254, 255)


def _eps(trace, number):
    ue = Ue(trace, number)
    yield ue.attach(INTERNET)
    yield ue.add_bearer(6, 5, VOICE)
    yield ue.change(6, VOICE | ambr("128G", "1M"))


def _mobility(trace, number):
    ue = Ue(trace, number)
    network = Policy(trace, ue.imsi)
    yield network.subscribe(ue.ue_ambr, internet=INTERNET), network.open_session("internet", ue.address(5), INTERNET)
    yield ue.attach(INTERNET), network.install(voice=VOICE)
    yield ue.hand_over(), ue.detach()


def _5gs(trace, number):
    ue = Ue5gs(trace, number)
    yield ue.register().establish(1, "internet", INTERNET)
    yield ue.add_flow(1, 2, VOICE)
    yield ue.switch_path(), ue.release(1)


def _sbi(trace, number):
    ue = ChainUe(trace, number, through_scp=True)
    yield ue.register(), ue.establish(1, "internet", INTERNET)
    yield ue.core.ask_for_media("internet", ue.address(1), "38 kbps", MEDIA), ue.add_flow(1, 2, VOICE)
    yield ue.switch_path(), ue.release(1)


def _gprs(carrier):
    def story(trace, number):
        ms = Ms(trace, number, carrier)
        yield ms.attach().activate(5, WEB, WEB)
        yield ms.activate_secondary(6, 5, profile("streaming", "128k", "32k", guaranteed="32k"))
        yield ms.deactivate(6)

    return story


STORIES = [_eps, _mobility, _5gs, *map(_gprs, ("Gb", "M3UA", "SUA", "RUA"))]


@cache
def _crafted(story):
    """Two subscribers in turn: all the frames, and which of them are the victim's."""
    trace, victims = Trace(), []
    victim, bystander = story(trace, VICTIM), story(trace, BYSTANDER)
    for _ in range(3):
        start = len(trace.frames)
        next(victim)
        victims += range(start, len(trace.frames))
        next(bystander)
    return trace.frames, victims, _bystander(analyze(bytes(trace)))


def _bystander(report):
    bearers = [bearer for bearer in report.bearers if bearer.imsi == f"00101{BYSTANDER:010d}"]
    return [(each.id, each.apn, each.state, each.qos, each.views) for each in bearers]


def damaged(octets, chance, start=0):
    data = bytearray(octets)
    for _ in range(chance.choice((1, 1, 2, 5))):
        at = chance.randrange(min(start, len(data) - 1), len(data)) if data else 0
        match chance.randrange(10):
            case 0:
                del data[at : at + chance.choice((1, 4, 9999))]
            case 1:
                data[at:at] = chance.randbytes(chance.randint(1, 4))
            case 2 | 3 | 4 if data:
                data[at] ^= 1 << chance.randrange(8)
            case _:
                data[at : at + 1] = [chance.choice((*_EDGES, chance.randrange(256), chance.randrange(256)))]
    return bytes(data)


def read(capture, shows=False):
    report = analyze(capture)
    faults = [found.text for found in report.findings if found.code == "internal.error"]
    assert not faults, faults[0]
    if shows:
        list(table_lines(report, 100, View.HISTORY, with_notes=True))
        list(table_lines(report, 100, View.NODES))
        for write in (write_json, write_csv, write_html):
            write(report, io.StringIO())
    return report


def _frames(frames, places, chance):
    frames = list(frames)
    for at in chance.sample(places, chance.choice((1, 2, 6))):
        frames[at] = frames[at][0], damaged(frames[at][1], chance, chance.choice((0, _HEADERS, _HEADERS + 24)))
    return frames


def one_subscriber_is_damaged(chance):
    frames, victims, expected = _crafted(chance.choice(STORIES))
    assert _bystander(read(pcap(_frames(frames, victims, chance)))) == expected


def frames_are_damaged(chance):
    frames, victims, _ = _crafted(chance.choice(STORIES))
    start = chance.choice((0, chance.randrange(len(victims) - 6)))
    frames = [frames[at] for at in victims[start : start + chance.choice((6, 12, 40))]]
    frames = _frames(frames, range(len(frames)), chance)
    if chance.random() < 0.2:
        frames = chance.choices(frames, k=len(frames))  # lost, repeated and out of order
    read(pcap(frames), shows=chance.random() < 0.1)


def the_file_is_damaged(chance):
    frames = _crafted(chance.choice(STORIES))[0][:5]
    blocks = pcapng(frames)
    packed = gzip.compress(blocks, mtime=0), zipped({"a.pcapng": blocks}), tarred({"a.pcapng": blocks})[:3072]
    try:
        read(damaged(chance.choice((pcap(frames), blocks, blocks, *packed)), chance))
    except CaptureError as error:
        assert "\n" not in str(error)


def _exported(table):
    ports = {25: (2123).to_bytes(4), 26: (3868).to_bytes(4)}
    return lambda ip: exported({14: table, 20: ip[12:16], 21: ip[16:20], **ports}, ip[28:]), 252


_WRAPPINGS = [*test_forms.LINKS.values(), _exported(b"udp.port"), _exported(b"tcp.port")]


@cache
def _wrapped(number):
    wrap, link_type = _WRAPPINGS[number]
    return list(test_forms.frames_of(test_forms.rewritten(wrap, link_type)))[:16], link_type


def a_wrapping_is_damaged(chance):
    frames, link_type = _wrapped(chance.randrange(len(_WRAPPINGS)))
    read(pcap([(time, damaged(frame[:90], chance) + frame[90:]) for time, frame in frames], link_type))


@cache
def _messages():
    return [bytes(layer()) for layer in BY_NAME.values()] + [frame[_HEADERS:] for _, frame in _crafted(_eps)[0][3:7]]


def a_value_is_damaged(chance):
    if chance.random() < 0.5:
        kind, octets = chance.choice([*IE_KINDS, FLOWS_KIND]), chance.randbytes(chance.randrange(1, 24))
    else:
        kind, octets = chance.choice(MESSAGE_KINDS), damaged(chance.choice(_messages()), chance) or b"\0"
        assert bytes(Nas(octets)) == octets
    decoded = decode(kind, octets, chance.choice(list(Sender)), Options(draft=chance.random() < 0.1))
    assert tree_dict(decoded) and list(tree_lines(decoded, 100))


_ODD_VALUES = (
    None,
    "",
    "\ud800\n",
    "imsi-1",
    "http://[",
    "::/999",
    "9" * 30 + " Tbps",
    -1,
    2**70,
    1.5,
    True,
    [],
    {},
    [[]],
    {"": None},
)


@cache
def _exchanges():
    """The arguments of each exchange of a UE on the service-based interfaces."""
    ue, said = ChainUe(Trace(()), VICTIM), []
    ue.core.exchange = lambda *arguments, **named: said.append((arguments, named))
    ue.register(), ue.establish(1, "internet", INTERNET), ue.core.ask_for_media("internet", ue.address(1), "1M", MEDIA)
    ue.add_flow(1, 2, VOICE), ue.add_flow(1, 3, VOICE, "radio"), ue.hand_over(), ue.release(1)
    ue.core.create_home_session(2, "ims", ue.address(2), INTERNET, bytes.fromhex("01000631310101ff01"))
    return said


def _odd(value, chance):
    """One member is another thing, or one part is damaged."""
    if isinstance(value, tuple):
        return value[0], damaged(value[1], chance)
    if not (value and isinstance(value, dict | list)) or chance.random() < 0.1:
        return chance.choice(_ODD_VALUES)
    key, copy = chance.choice(list(value) if isinstance(value, dict) else range(len(value))), value.copy()
    copy[key] = _odd(value[key], chance)
    return copy


def _odd_argument(value, chance):
    if not isinstance(value, dict | list) or not value or chance.random() < 0.5:
        return value
    if isinstance(value, dict) and isinstance(next(iter(value.values())), tuple):
        return {name: _odd(part, chance) for name, part in value.items()}
    return _odd(value, chance)


def a_body_is_damaged(chance):
    """Inside sound HTTP, so that it reaches the readers of JSON, NAS and NGAP, and the tracker."""
    core = sbi.Core(Trace(), "")
    for arguments, named in _exchanges():
        if chance.random() < 0.4:
            odd = {name: _odd_argument(value, chance) for name, value in named.items()}
            core.exchange(*(_odd_argument(each, chance) for each in arguments), **odd)
    read(bytes(core.trace), shows=chance.random() < 0.2)


@cache
def _http1():
    kind, body = sbi.body_of(
        {"pduSessionId": 1, "n1SmMsg": {"contentId": "a"}}, {"a": (sbi.NAS, b"\x2e\1\1\xc1\xff\xff")}
    )
    head = (
        f"POST /nsmf-pdusession/v1/sm-contexts HTTP/1.1\r\nContent-Type: {kind}\r\nContent-Length: {len(body)}\r\n\r\n"
    )
    packed = gzip.compress(json.dumps({"subscribedUeAmbr": {"uplink": "1 Mbps"}}).encode(), mtime=0)
    chunked = b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n%x\r\n%b\r\n0\r\n\r\n" % (len(packed), packed)
    return (
        head.encode() + body,
        b"HTTP/1.1 201 Created\r\nContent-Length: 0\r\n\r\n",
        b"GET /nudm-sdm/v2/imsi-001010000000001/am-data HTTP/1.1\r\n\r\n",
        chunked,
    )


def http_is_damaged(chance):
    if chance.random() < 0.5:
        frames, victims, _ = _crafted(_sbi)
        start = chance.choice((0, chance.randrange(len(victims) - 30)))
        frames = [frames[at] for at in victims[start : start + chance.choice((30, 80))]]
        read(pcap(_frames(frames, range(len(frames)), chance)))
        return
    connection = sbi.TcpConnection(Trace(), "N11", sbi.AF, sbi.PCF)
    for turn, message in enumerate(_http1()):
        connection.send(
            damaged(message, chance) if chance.random() < 0.5 else message, bool(turn % 2), chance.choice((90, 1400))
        )
    read(bytes(connection.trace))


CHECKS = [one_subscriber_is_damaged, frames_are_damaged, the_file_is_damaged, a_wrapping_is_damaged, a_value_is_damaged]
SBI_CHECKS = [a_body_is_damaged, http_is_damaged]


def run(check, seed):
    check(random.Random(seed))
