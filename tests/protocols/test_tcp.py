"""TCP streams: order, repeats, gaps and ends, seen through Diameter."""

from collections import Counter
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scapy.all import TCP, Raw

from captures.lab import policy
from captures.lab.eps import MME
from captures.lab.policy import HSS, avp
from captures.lab.trace import Trace
from dissectors import analyze
from dissectors.capture.transport.peeler import Peeler
from dissectors.capture.transport.routes import Routes
from dissectors.model.links import Links
from dissectors.protocols.policy.diameter import Diameter
from scapy_layers.carriers import ip_frame

MESSAGES = [policy.diameter(policy.S6A, 319, True, number, avp(1, "001010000000001")) for number in range(6)]
STREAM, SIZE = b"".join(MESSAGES), len(MESSAGES[0])
FIRST = 2**32 - 70


def send(trace, start, end, flags="PA", first=FIRST, port=3868, data=STREAM):
    segment = TCP(sport=port, dport=40000, flags=flags, seq=(first + start) % 2**32)
    trace.add("S6a", ip_frame(HSS, MME) / segment / Raw(data[start:end]))


def acknowledge(trace, octets, port=3868):
    trace.add("S6a", ip_frame(MME, HSS) / TCP(sport=40000, dport=port, flags="A", ack=(FIRST + octets) % 2**32))


def synchronise(trace, first=FIRST):
    send(trace, 0, 0, "S", first - 1)


def read(trace, finish=True):
    """The frame and the number of each message, and the severity and text of each finding."""
    payloads, findings = [], []
    routes = Routes(tcp_port={3868: payloads.append})
    routes.message_sizes[routes.tcp_port[3868]] = Diameter.message_size
    routes.names[routes.tcp_port[3868]] = "diameter"
    peeler = Peeler(routes, Links(), findings.append, Counter())
    for number, (time, data) in enumerate(trace.frames, 1):
        peeler.feed_all([("a", number, time / 10**6, 1, data)])
    if finish:
        peeler.finish()
    messages = [(payload.origin.frame, MESSAGES.index(payload.data)) for payload in payloads]
    return messages, [(found.severity, found.text) for found in findings]


def of_cuts(*cuts):
    trace = Trace()
    for start, end in cuts:
        send(trace, start, end)
    return trace


def test_whole_messages_that_were_filtered_out_give_one_note():
    messages, findings = read(of_cuts(*((SIZE * number, SIZE * number + SIZE) for number in (0, 2, 4))))
    assert messages == [(1, 0), (2, 2), (3, 4)]
    assert [severity for severity, _ in findings] == ["note"]


@pytest.mark.parametrize(
    ("end", "start", "numbers"),
    [(SIZE + 25, SIZE + 30, [0, 2]), (SIZE, SIZE + 10, [0, 2]), (SIZE + 5, 2 * SIZE, [0, 2]), (25, SIZE + 9, [2])],
    ids=["middle", "head", "tail", "two"],
)
def test_a_gap_inside_a_message_is_a_warning(end, start, numbers):
    messages, findings = read(of_cuts((0, end), (start, 3 * SIZE)))
    assert [number for _, number in messages] == numbers
    assert findings == [("warning", f"{start - end} octets of a TCP stream are not in the capture")]


def test_the_frame_that_fills_a_gap_completes_the_message():
    assert read(of_cuts((0, 10), (30, SIZE), (10, 30))) == ([(3, 0)], [])


@given(st.lists(st.integers(1, len(STREAM) - 1), max_size=8), st.randoms(use_true_random=False))
def test_any_order_with_repeats_and_overlaps_gives_each_message_once(points, random):
    edges = sorted({0, *points, len(STREAM)})
    cuts = [(start, end + random.randrange(9)) for start, end in pairwise(edges)] * 2
    random.shuffle(cuts)
    trace = Trace()
    synchronise(trace)
    for cut in cuts:
        send(trace, *cut)
    messages, findings = read(trace)
    assert ([number for _, number in messages], findings) == (list(range(6)), [])


def test_a_gap_is_given_up_once_it_is_acknowledged_or_a_second_old():
    trace = of_cuts((0, SIZE), (2 * SIZE, 3 * SIZE))
    acknowledge(trace, SIZE)
    assert read(trace, finish=False)[0] == [(1, 0)]
    acknowledge(trace, 3 * SIZE)
    assert read(trace, finish=False)[0] == [(1, 0), (2, 2)]
    trace = of_cuts((0, SIZE), (2 * SIZE, 3 * SIZE))
    trace.wait(2)
    acknowledge(trace, 0, port=22)
    assert read(trace, finish=False)[0] == [(1, 0), (2, 2)]


def test_a_repeated_syn_changes_nothing_and_another_starts_anew():
    trace = Trace()
    synchronise(trace)
    send(trace, 0, 30)
    synchronise(trace)
    send(trace, 30, SIZE + 30)
    synchronise(trace, FIRST - 500)
    send(trace, 0, SIZE, first=FIRST - 500)
    assert read(trace) == ([(4, 0), (6, 0)], [("warning", "a TCP stream ends inside a message")])


def test_a_last_segment_that_is_repeated_is_read_once():
    trace = Trace()
    for _ in range(3):
        send(trace, 0, SIZE, "FA")
    assert read(trace) == ([(1, 0)], [])


def test_a_snapped_segment_is_one_warning():
    trace = of_cuts((0, 2 * SIZE), (2 * SIZE, 3 * SIZE))
    trace.frames[0] = trace.frames[0][0], trace.frames[0][1][:-10]
    messages, findings = read(trace)
    assert messages == [(1, 0), (2, 2)]
    assert ["snap length" in text for _, text in findings] == [True]


def test_tls_is_counted_under_its_name():
    trace, record = Trace(), b"\x17\x03\x03\x00\x40" + bytes(range(64))
    send(trace, 0, 30, port=443, data=record)
    send(trace, 30, 99, port=443, data=record)
    acknowledge(trace, len(record), port=443)
    send(trace, 0, 9, port=22, data=b"SSH-2.0-x")
    assert analyze(bytes(trace)).summary.other == {"TLS": 3, "TCP": 1}
