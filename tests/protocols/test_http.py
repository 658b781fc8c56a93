"""TCP streams to HTTP messages. Headers are coded by hpack's encoder."""

import gzip
import json
import random
import zlib
from collections import Counter

import pytest
from hpack import Encoder
from hypothesis import given
from hypothesis import strategies as st

from captures.lab import sbi
from captures.lab.sbi import (
    CONTINUATION,
    DATA,
    END_HEADERS,
    END_STREAM,
    HEADERS,
    PADDED,
    PRIORITY,
    Http2Connection,
    TcpConnection,
    body_of,
    frame,
)
from captures.lab.trace import Trace
from dissectors.capture.transport.peeler import Peeler
from dissectors.capture.transport.routes import Routes
from dissectors.model import limits
from dissectors.model.links import Links
from dissectors.protocols.http.bodies import read_body
from dissectors.protocols.http.connections import Http
from dissectors.protocols.http.header_table import HeaderTable
from scapy_layers.findings import MalformedError

DOCUMENT = {"supi": "imsi-001010000000001", "list": [1, {"a": "}\r\n--"}]}
TEXT = json.dumps(DOCUMENT).encode()
PARTS = {"nas": (sbi.NAS, b"\x2e\x01\r\n--=-labX\r\n"), "ngap": (sbi.NGAP, b"\r\n\r\n\0\r")}
POST = [(":method", "POST"), (":scheme", "http"), (":path", "/a")]
OK = b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n%b" % (len(TEXT), TEXT)


def read(frames, interest=lambda method, path: True):
    """The messages and the findings."""
    messages, findings = [], []
    opener = Http(interest, messages.append, findings.append).open, messages.append
    peeler = Peeler(Routes(tcp_openers=[opener], names={messages.append: "sbi"}), Links(), findings.append, Counter())
    for number, (time, data) in enumerate(getattr(frames, "frames", frames), 1):
        peeler.feed_all([("a", number, time / 10**6, 1, data)])
    peeler.finish()
    return messages, findings


def said(findings):
    return [(found.code, found.severity) for found in findings]


def version_2(port=7777):
    return Http2Connection(Trace(), "N7", sbi.SMF, sbi.PCF, port)


def version_1():
    return TcpConnection(Trace(), "N7", sbi.SMF, sbi.PCF, 8080)


def without(link, *places):
    return [each for place, each in enumerate(link.trace.frames) if place not in places]


def post(link, body, fields=(), stream=1):
    link.send(frame(HEADERS, END_HEADERS, stream, link.encoders[0].encode([*POST, *fields])))
    link.send(frame(DATA, END_STREAM, stream, body), size=60000)


def test_answers_are_paired_by_stream_at_the_frame_that_completes_them():
    link = version_2()
    first, second = link.request("POST", "/a", DOCUMENT, PARTS), link.request("GET", "/b?c=d")
    link.respond(second, 404)
    link.respond(first, 201, [1], location="http://x/a/7")
    messages, findings = read(link.trace)
    assert [(each.origin.frame, each.method, each.path, each.status, each.location) for each in messages] == [
        (6, "POST", "/a", None, None),
        (7, "GET", "/b?c=d", None, None),
        (8, "GET", "/b?c=d", 404, None),
        (10, "POST", "/a", 201, "http://x/a/7"),
    ]
    assert (messages[0].document, messages[0].parts, findings) == (DOCUMENT, PARTS, [])
    assert messages[3].request is messages[0]
    assert messages[0].transaction == messages[3].transaction != messages[1].transaction


@pytest.mark.parametrize("size", [1, 7, 1400])
def test_continuation_padding_priority_push_and_trailers(size):
    link = version_2()
    block, encode = link.encoders[0].encode(POST), link.encoders[1].encode
    asked = frame(HEADERS, PADDED | PRIORITY, 1, b"\2" + bytes(5) + block[:3] + bytes(2)) + frame(
        CONTINUATION, 0, 1, block[3:4]
    )
    asked += frame(CONTINUATION, END_HEADERS, 1, block[4:]) + frame(DATA, PADDED, 1, b"\3" + TEXT[:9] + bytes(3))
    link.send(asked + frame(0x10, 0, 0, b"later") + frame(DATA, 0, 1, TEXT[9:]) + frame(DATA, END_STREAM, 1), size=size)
    answer = frame(HEADERS, END_HEADERS, 1, encode([(":status", "100")]))
    answer += frame(HEADERS, END_HEADERS, 1, encode([(":status", "201")])) + frame(DATA, 0, 1, b"[]")
    answer += frame(sbi.PUSH_PROMISE, END_HEADERS, 1, (2).to_bytes(4) + encode(POST))
    answer += frame(HEADERS, END_HEADERS | END_STREAM, 1, encode([("checksum", "0")]))
    link.send(answer + frame(HEADERS, END_HEADERS | END_STREAM, 3, encode([(":status", "201")])), True, size)
    messages, findings = read(link.trace)
    expected = [("/a", None, DOCUMENT), ("/a", 201, []), (None, 201, None)]
    assert ([(each.path, each.status, each.document) for each in messages], findings) == (expected, [])


def test_the_examples_of_rfc_7541():
    table = HeaderTable()
    blocks = (
        "828684418cf1e3c2e5f23a6ba0ab90f4ff",
        "828684be5886a8eb10649cbf",
        "828785bf408825a849e95ba97d7f8925a849e95bb8e8b4bf",
    )
    *_, last = (table.read(bytes.fromhex(block)) for block in blocks)  # C.4
    assert last[2:] == [(":path", "/index.html"), (":authority", None), ("custom-key", None)]


@given(st.lists(st.lists(st.sampled_from("abcdefgh"), min_size=1, max_size=4), max_size=20), st.integers(0, 9))
def test_a_field_is_right_or_unknown_wherever_reading_starts(blocks, missed):
    encoder, table = Encoder(), HeaderTable()
    encoder.header_table_size = 200
    for number, letters in enumerate(blocks):
        fields = [("3gpp-sbi-target-apiroot" if letter < "d" else "location", letter) for letter in letters]
        block = encoder.encode(fields)
        if number >= missed:
            for got, sent in zip(table.read(block), fields, strict=True):
                assert got == sent or (missed and got == (None, None))


def test_from_the_middle_of_a_connection_what_the_table_hides_is_unknown():
    link = version_2()
    link.respond(link.request("POST", "/old", DOCUMENT, PARTS), 201)
    start = len(link.trace.frames)
    for path in "/old", "/new", "/new":
        link.respond(link.request("POST", path, DOCUMENT, PARTS), 201)
    messages, findings = read(link.trace.frames[start:])
    assert [(each.is_request, each.path, each.status) for each in messages] == [
        (is_request, path, None) for path in (None, "/new", "/new") for is_request in (True, False)
    ]
    assert (messages[0].document, messages[0].parts, findings) == (DOCUMENT, PARTS, [])


def test_a_capture_may_start_at_any_octet():
    encode = Encoder().encode
    first, second = (frame(HEADERS, END_HEADERS, n, encode(POST)) + frame(DATA, END_STREAM, n, TEXT) for n in (1, 3))
    for start in range(1, len(first)):
        link = version_1()
        link.send(first[start:])
        link.send(second)
        messages, findings = read(link.trace)
        assert ([each.document for each in messages] in ([DOCUMENT], [DOCUMENT] * 2), findings) == (True, [])


@given(st.randoms(use_true_random=False))
def test_repeated_and_reordered_segments(chance):
    link = version_2()
    link.send(frame(HEADERS, END_HEADERS, 1, Encoder().encode(POST)) + frame(DATA, END_STREAM, 1, TEXT), size=20)
    later = link.trace.frames[4:] * 3
    chance.shuffle(later)
    messages, findings = read(link.trace.frames[:4] + later)
    assert ([each.document for each in messages], findings) == ([DOCUMENT], [])
    assert messages[0].origin.frame == 5 + max(map(later.index, later))


def test_a_gap_in_a_body_costs_only_that_body():
    link = version_2()
    link.respond(link.request("POST", "/a", ["x" * 4000]), 201)
    link.request("POST", "/a", DOCUMENT)
    messages, findings = read(without(link, 6))
    expected = [("/a", False, None), ("/a", True, None), ("/a", True, DOCUMENT)]
    assert [(each.path, each.is_whole, each.document) for each in messages] == expected
    assert said(findings) == [("capture.truncated", "warning")]


@pytest.mark.parametrize("lost", ["/b", "/b" * 80])
def test_a_missed_header_never_gives_an_older_path(lost):
    link = version_2()
    for path in "/a", lost, lost:
        link.request("GET", path)
    messages, findings = read(without(link, 5))
    assert ([each.path for each in messages], said(findings)) == (["/a", None], [("capture.truncated", "note")])


@pytest.mark.parametrize("control", [frame(sbi.SETTINGS, 1, 0), frame(sbi.WINDOW_UPDATE, 0, 0, b"\0\0\1\0")])
def test_a_filter_that_drops_frames_of_the_connection_costs_nothing(control):
    link = version_2()
    for stream in 1, 3:
        link.send(frame(HEADERS, END_HEADERS, stream, link.encoders[0].encode(POST)))
        link.send(control)
        link.send(frame(DATA, END_STREAM, stream, TEXT))
    messages, findings = read(without(link, 5, 8))
    assert [(each.path, each.document) for each in messages] == [("/a", DOCUMENT)] * 2
    assert "warning" not in [found.severity for found in findings]


def test_a_short_piece_of_a_body_is_missed_even_if_the_rest_is_json():
    link = version_2()
    link.send(frame(HEADERS, END_HEADERS, 1, Encoder().encode(POST)))
    for flags, piece in (0, b'{"rate": 1'), (0, b"000"), (END_STREAM, b"}"):
        link.send(frame(DATA, flags, 1, piece))
    (message,), findings = read(without(link, 6))
    assert (message.document, said(findings)[-1]) == (None, ("capture.truncated", "warning"))


def test_an_answer_may_come_before_the_end_of_its_request():
    link = version_2()
    block = Encoder().encode([*POST, ("content-length", str(len(TEXT)))])
    link.send(frame(HEADERS, END_HEADERS, 1, block) + frame(DATA, 0, 1, TEXT))
    link.respond(1, 204)
    link.send(frame(DATA, END_STREAM, 1))
    (request, response), findings = read(link.trace)
    assert (request.document, response.request, findings) == (DOCUMENT, request, [])
    assert (request.origin.source, response.origin.source) == (sbi.SMF, sbi.PCF)


@pytest.mark.parametrize("is_reset", [False, True])
def test_an_unfinished_message_is_reported_unless_it_is_reset(is_reset):
    link = version_2()
    link.send(frame(HEADERS, END_HEADERS, 1, Encoder().encode(POST)) + frame(DATA, 0, 1, b"{"))
    link.send(frame(sbi.RST_STREAM, 0, 1, bytes(4)) * is_reset, back=True)
    messages, findings = read(link.trace)
    assert (messages, said(findings)) == ([], [] if is_reset else [("capture.truncated", "warning")])


@pytest.mark.parametrize(
    "damage",
    [
        frame(HEADERS, END_HEADERS, 3, b"\x44\x85\xff\xff\xff\xff\xff"),
        frame(HEADERS, END_HEADERS, 3, b"\x44\x20ab"),
        frame(HEADERS, END_HEADERS | PADDED, 3, b"\x09\x82"),
        frame(HEADERS, 0, 3, b"\x82"),
        b"these octets are no frame",
    ],
)
def test_a_bad_frame_costs_only_itself(damage):
    link = version_2()
    post(link, TEXT)
    link.send(damage)
    post(link, TEXT, stream=5)
    messages, findings = read(link.trace)
    assert [(each.path, each.document) for each in messages] == [("/a", DOCUMENT), (None, DOCUMENT)]
    assert said(findings) == [("message.malformed", "error")]


@pytest.mark.parametrize(
    ("body", "code", "words"),
    [
        (b'{"a": 1,', "message.malformed", "not valid JSON"),
        (gzip.compress(TEXT, mtime=0)[:-12], "message.malformed", "cut short"),
        (b"\x1f\x8b\x08" + b"\xff" * 20, "message.malformed", "damaged"),
        (body_of(DOCUMENT, PARTS)[1][:-12], "message.malformed", "last boundary"),
        (b"[" * 5000, "capture.limit", "nested"),
        (gzip.compress(bytes(limits.INFLATED_OCTETS + 1)), "capture.limit", "inflates"),
        (body_of({}, {str(number): (sbi.NAS, b"") for number in range(99)})[1], "capture.limit", "parts"),
        (b"[" + b" " * limits.BODY_OCTETS + b"]", "capture.limit", "body has more"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_body_is_reported_only_if_it_matters(body, code, words):
    link = version_2()
    post(link, body)
    post(link, TEXT, stream=3)
    messages, (found,) = read(link.trace)
    assert [(each.is_whole, each.document) for each in messages] == [(False, None), (True, DOCUMENT)]
    assert (found.code, words in found.text) == (code, True)
    assert read(link.trace, lambda method, path: None)[1] == []
    messages, findings = read(link.trace, lambda method, path: False)
    assert ([(each.path, each.document) for each in messages], findings) == ([("/a", None)] * 2, [])


@pytest.mark.parametrize(
    ("limit", "value", "flags", "words"),
    [
        ("OPEN_EXCHANGES", 4, 0, "are unfinished"),
        ("OPEN_EXCHANGES", 4, END_STREAM, "are unanswered"),
        ("HELD_OCTETS", 200, 0, "unfinished bodies"),
        ("HEADER_OCTETS", 30, END_STREAM, "a header has more"),
    ],
)
def test_limits_of_a_connection(limit, value, flags, words, monkeypatch):
    monkeypatch.setattr(limits, limit, value)
    link = version_2()
    for stream in range(1, 13, 2):
        block = Encoder().encode([*POST, ("via", "x" * 4 * stream)])
        link.send(frame(HEADERS, END_HEADERS, stream, block) + frame(DATA, flags, stream, TEXT))
    found = read(link.trace)[1][0]
    assert (found.code, words in found.text) == ("capture.limit", True)


@pytest.mark.parametrize(
    ("body", "fields"),
    [
        (gzip.compress(TEXT, mtime=0), {}),
        (zlib.compress(TEXT), {"content-encoding": "deflate"}),
        (b"\xef\xbb\xbf \n" + TEXT + b"\0", {}),
        (
            b"preamble\r\n--b\r\nContent-Type: application/json\r\n\r\n%b\r\n--b--" % TEXT,
            {"content-type": "x; boundary=b"},
        ),
        (b"--b\n\n%b\n--b--\n" % TEXT, {}),
    ],
)
def test_forms_of_a_body(body, fields):
    assert read_body(body, fields) == (DOCUMENT, {})


def test_brackets_in_strings_are_no_nesting_and_a_root_part_may_come_last():
    assert read_body(json.dumps(['\\"' + "[" * 99]).encode(), {})[0] == ['\\"' + "[" * 99]
    body = b"--b\r\ncontent-id: <n1>\r\ncontent-type: X\r\n\r\n{\r\n--b\r\nContent-Type: application/json\r\n\r\n[]\r\n--b--"
    assert read_body(body, {}) == ([], {"n1": ("x", b"{")})
    with pytest.raises(MalformedError):
        read_body(b"[" + b"9" * 5000 + b"]", {})


@pytest.mark.parametrize("size", [1, 11, 1400])
def test_version_1_with_every_way_to_end_a_body(size):
    link, packed = version_1(), gzip.compress(TEXT, mtime=0)
    link.send(b'GET /a?b={"c": 1} HTTP/1.1\r\nHost: pcf\r\n\r\n')
    link.send(
        b"HEAD /b HTTP/1.1\r\n\r\nPOST /c HTTP/1.1\r\ncontent-length: %d\r\n\r\n%b" % (len(TEXT), TEXT), size=size
    )
    link.send(b"GET http://udm/d HTTP/1.0\r\n\r\n", size=size)
    chunks = b"5;x=y\r\n%b\r\n%x\r\n%b\r\n0\r\nSum: 1\r\n\r\n" % (packed[:5], len(packed) - 5, packed[5:])
    link.send(b"HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n" + chunks + OK[: -len(TEXT)], True, size)
    link.send(
        b"HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 204\r\nLocation: /c/1\r\n\r\nHTTP/1.0 200 OK\r\n\r\n" + TEXT, True, size
    )
    link.segment(b"", True, "FA")
    messages, findings = read(link.trace)
    assert [(each.path, each.status, each.document) for each in messages[4:]] == [
        ('/a?b={"c": 1}', 200, DOCUMENT),
        ("/b", 200, None),
        ("/c", 204, None),
        ("/d", 200, DOCUMENT),
    ]
    assert (messages[2].document, messages[6].location, findings) == (DOCUMENT, "/c/1", [])
    assert messages[-1].origin.frame == len(link.trace.frames)


def exchanges_1(size=1400):
    link = version_1()
    link.shake_hands()
    for name in b"abcd":
        link.send(b"GET /%c HTTP/1.1\r\n\r\n" % name)
        link.send(OK, True, size)
    return link


@pytest.mark.parametrize("lost", [(3,), (5,), (4,), (4, 5), (5, 6), (3, 4)])
def test_version_1_pairs_nothing_wrongly_across_a_gap(lost):
    messages, findings = read(without(exchanges_1(), *lost))
    answered = [path for place, path in zip((3, 5, 7, 9), ("/a", "/b", "/c", "/d"), strict=True) if place not in lost]
    paths = [each.path for each in messages if not each.is_request]
    assert all(path in (None, right) for path, right in zip(paths, answered, strict=True))
    assert (paths[-1], {found.severity for found in findings} <= {"note"}) == ("/d", True)


def test_version_1_keeps_its_order_over_a_gap_in_a_body():
    messages, findings = read(without(exchanges_1(size=25), 5))
    assert [(each.path, each.document) for each in messages[1:4:2]] == [("/a", None), ("/b", DOCUMENT)]
    assert said(findings) == [("capture.truncated", "warning")]


def test_an_upgrade_to_version_2():
    link = version_1()
    link.send(b"GET /a HTTP/1.1\r\nUpgrade: h2c\r\n\r\n")
    answer = frame(sbi.SETTINGS, 0, 0) + frame(HEADERS, END_HEADERS, 1, b"\x88") + frame(DATA, END_STREAM, 1, TEXT)
    link.send(b"HTTP/1.1 101 Switching Protocols\r\nUpgrade: h2c\r\n\r\n" + answer, back=True)
    link.send(sbi.PREFACE + frame(HEADERS, END_HEADERS | END_STREAM, 3, Encoder().encode(POST)))
    expected = [("GET", None, None), ("GET", 200, DOCUMENT), ("POST", None, None)]
    assert [(each.method, each.status, each.document) for each in read(link.trace)[0]] == expected


def test_other_protocols_are_not_taken_for_http():
    chance, http = random.Random(1), Http(lambda method, path: True, print, print)
    mongo = (99).to_bytes(4, "little") + bytes(8) + (2013).to_bytes(4, "little") + b'{"sessionAmbr": 1}'
    others = [mongo, b"OPTIONS sip:a SIP/2.0\r\n", b"\0\0\0\x10\x01\x04\0\0\0\x01", bytes(99), b""]
    others += [b"\0\0" + chance.randbytes(40) for _ in range(20000)]
    assert not any(http.open(data, 1, 2) for data in others)


def damaged(frames, chance):
    """Only behind the TCP header."""
    frames = list(frames)
    for _ in range(chance.randint(1, 5)):
        place = chance.randrange(len(frames))
        time, data = frames[place]
        at, kind = chance.randint(54, len(data)), chance.randrange(6)
        if kind == 0:
            del frames[place]
        elif kind == 1:
            frames.insert(chance.randrange(len(frames)), frames.pop(place))
        elif kind == 2:
            frames[place] = time, data[:at]
        else:
            at = min(at, chance.randint(54, 70)) if kind == 3 else at
            frames[place] = (
                time,
                data[:at] + bytes([chance.choice([0, 1, 9, 10, chance.randrange(256)])]) + data[at + 1 :],
            )
    return frames


def test_damaged_streams_raise_nothing():
    link, chance, codes = version_2(), random.Random(7), set()
    for _ in range(4):
        link.respond(link.request("POST", "/a", DOCUMENT, PARTS), 201, DOCUMENT)
    old = exchanges_1(size=30)
    old.send(b"POST /e HTTP/1.1\r\nTransfer-Encoding: chunked\r\n\r\n2\r\n[]\r\n0\r\n\r\n", size=20)
    for _ in range(600):
        for frames in link.trace.frames, old.trace.frames:
            codes |= {found.code for found in read(damaged(frames, chance))[1]}
    assert codes == {"capture.truncated", "capture.limit", "message.malformed"}


@pytest.mark.parametrize("snap_length", [200, 9999])
def test_a_download_is_passed_over_with_its_gaps(snap_length):
    link, size = version_1(), 700_000
    link.send(b"GET /film HTTP/1.1\r\n\r\n")
    link.send(
        b"HTTP/1.1 200 OK\r\nContent-Type: video/mp4\r\nContent-Length: %d\r\n\r\n" % size + bytes(size), True, 9000
    )
    last = len(link.trace.frames) - 1
    link.send(b"GET /a HTTP/1.1\r\n\r\n")
    link.send(OK, True)
    messages, findings = read(
        [(time, data[:snap_length]) for time, data in without(link, 5)], lambda method, path: None
    )
    assert (messages[-1].path, messages[-1].document, findings) == ("/a", DOCUMENT, [])
    assert snap_length < 9000 or (messages[1].status, messages[1].origin.frame) == (200, last)
