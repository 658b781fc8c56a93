"""NumPy must change nothing but the time."""

import gzip
import struct
import subprocess
import sys
from itertools import islice
from unittest.mock import patch

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from captures.lab.trace import pcap
from captures.lab.traffic import ESP, TCP, UDP, Tunnel, datagrams, ip, udp
from dissectors import analyze
from dissectors.capture.files import writer
from dissectors.capture.user_plane import gtpu
from tests.capture.test_forms import FRAMES, block
from tests.fuzz.mutations import damaged
from tests.support import ROOT, pcapng
from tests.usage.metering import both_ways, metered

ENDS = [("192.0.2.1", "192.0.2.3"), ("192.0.2.4", "192.0.2.3"), ("2001:db8::1", "2001:db8::3")]
TUNNELS = [Tunnel(*ends, teid, qfi) for ends in ENDS for teid, qfi in ((1, None), (2, None), (2, 5), (2**32 - 1, 0))]
USERS = [("10.0.0.1", "198.51.100.7"), ("2001:db8:1::1", "2001:db8:2::7")]
EXTENSIONS = [[], [], [], [(0xC0, b"\0\1")], [(0x40, b"ab"), (0x84, bytes(6))], [(0x40, b"ab")] * 4]
GAPS = [0, 0, 1, 2, 100, 999, 1000, 5000, 130_000, 600_000, 11 * 10**6, -300_000]
LINKS = {
    1: lambda frame: frame,
    101: lambda frame: frame[14:],
    113: lambda frame: b"\0\0\0\1\0\6" + frame[:6] + b"\0\0" + frame[12:],
    276: lambda frame: frame[12:14] + b"\0\0" + frame[2:6] + b"\0\1\0\6" + bytes(8) + frame[14:],
    9: lambda frame: b"\x21" + frame[14:],
}
SIGNALLING = [frame for _, frame in FRAMES[:8]]


def user_packet(chance):
    payload = udp((chance.choice((5060, 40000)), 53), chance.randbytes(chance.choice((0, 3, 12, 90))))
    if chance.random() < 0.3:  # a ping, an echo reply or the like; or any TCP flags
        payload = bytes([chance.choice((0, 8, 128, 129))]) + chance.randbytes(30)
    payload = payload[: chance.choice((0, 2, 5, 999, 999, 999))]
    protocol, number = chance.choice((UDP, UDP, TCP, ESP, 1, 58, 51, 44, 60)), chance.choice((0, 1, 77))
    return ip(*chance.choice(USERS), protocol, payload, number, chance.choice((0, 0xB8))) + bytes(
        chance.choice((0, 0, 3))
    )


def some_frames(chance):
    packets = [user_packet(chance) for _ in range(chance.choice((1, 3, 40)))] + [chance.randbytes(30)]
    tunnels, gaps = chance.sample(TUNNELS, chance.choice((1, 2, 4, 12))), chance.sample(GAPS, chance.choice((1, 2, 6)))
    time, frames = chance.choice((10**8, 17 * 10**14)), []
    for _ in range(chance.choice((20, 150))):
        frame = chance.choice(tunnels).frame(chance.choice(packets), extensions=chance.choice(EXTENSIONS))
        match chance.randrange(16):
            case 0:
                frame = chance.choice(SIGNALLING)
            case 1:
                frame = frame[: chance.randrange(30, 130)]
            case 2 | 3:
                frame = damaged(frame[:110], chance) + frame[110:]
            case 4:
                frame = frame[:12] + b"\x81\0\0\7" * chance.randint(1, 3) + frame[12:]
            case 5:
                frame = chance.choice(tunnels).error_indication()
            case 6:
                frame = frame[:18] + b"\x12\x34" + frame[20:]
        for tap in chance.choice(([0], [0], [0], [0, 0], [0, 1], [1, 0, 2], [0] * 6)):
            time = max(0, time + chance.choice(gaps))
            frames.append((time, bytes([tap]) + frame[1:]))
    return frames


def some_file(chance, frames):
    order, scale, kinds = (
        chance.choice("<>"),
        chance.choice((1, 1000)),
        chance.choices(list(LINKS), k=chance.randint(1, 2)),
    )
    frames = [(time * scale + chance.randrange(scale), frame) for time, frame in frames]
    if chance.random() < 0.5:
        parts = [struct.pack(order + "IHHiIII", 0xA1B2C3D4 if scale == 1 else 0xA1B23C4D, 2, 4, 0, 0, 0, kinds[0])]
        for time, frame in frames:
            data = LINKS[kinds[0]](frame)
            parts.append(struct.pack(order + "4I", *divmod(time, 10**6 * scale), len(data), len(data)) + data)
    else:
        options = [(9, bytes([6 if scale == 1 else 9])), (14, struct.pack(order + "q", chance.choice((0, 7))))]
        parts = [block(order, 0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1))]
        parts += [
            block(order, 1, struct.pack(order + "HHI", kind, 0, 0) + writer.options(options, order)) for kind in kinds
        ]
        for time, frame in frames:
            index = chance.randrange(len(kinds))
            data = LINKS[kinds[index]](frame)
            parts.append(writer.packet(index, time, data, len(data), order=order))
            parts += [block(order, chance.choice((5, 0xBAD)), bytes(12))] * (chance.random() < 0.02)
    data = b"".join(parts)
    return damaged(data, chance, 200) if chance.random() < 0.2 else data


def check(chance):
    frames, count = some_frames(chance), chance.choice((1, 1, 2, 3))
    files = [some_file(chance, frames[at::count]) for at in range(count)]
    ends = [(each.destination, each.teid) for each in chance.sample(TUNNELS, 5)]
    bounds = {"SUMMED_PACKETS": chance.choice((16, 50, 999)), "COMPARED_PACKETS": chance.choice((1, 8, 40))}
    if chance.random() < 0.3:
        bounds |= {"LANES": 9, "FLOWS": 12, "FLOWS_PER_LANE": 3, "TRAFFIC_BINS": 20}
    result = both_ways(*files, cuts=lambda _: ends, buffer=chance.choice((1500, 2**17)), **bounds)
    for lane in result.lanes:
        assert (lane.packets, lane.octets) == tuple(map(sum, list(zip(*lane.series, strict=True))[1:]))
    unmetered = analyze(*files).summary
    assert result.summary.frames == unmetered.frames
    if not any("packet block" in each.text for each in result.findings):  # the sieve does not look at that length
        assert result.summary.other == unmetered.other


@settings(max_examples=120, derandomize=True, deadline=None, database=None)
@given(st.randoms(use_true_random=True))
def test_batches_give_what_the_plain_path_gives(chance):
    check(chance)


def stream(count, tunnel=TUNNELS[2], user=USERS[0]):
    return [(100 * at, tunnel.frame(each)) for at, each in enumerate(islice(datagrams(*user, 300), count))]


@pytest.mark.parametrize("form", [pcap, pcapng])
@pytest.mark.parametrize("tunnel", [TUNNELS[0], TUNNELS[-1]])
@pytest.mark.parametrize("user", USERS)
def test_the_usual_forms_do_go_in_batches(form, tunnel, user):
    with patch.object(gtpu, "count", wraps=gtpu.count) as plain:
        (lane,) = metered(form(stream(200, tunnel, user)), batches=True).lanes
    assert (lane.packets, plain.call_count < 4) == (200, True)


@pytest.mark.parametrize("form", [pcap, pcapng])
def test_a_little_user_plane_among_much_else(form):
    other = bytes(14) + bytes(400)
    frames = [
        pair for at, (time, frame) in enumerate(stream(60)) for pair in [(time, frame), *[(time, other)] * (at % 7)]
    ]
    assert both_ways(form(frames)).lanes[0].packets == 60


def test_reading_ahead_loses_nothing_of_a_cut_compressed_file():
    result = both_ways(gzip.compress(pcap(stream(300)), 0)[:-20_000], buffer=2**16)
    assert 200 < result.lanes[0].packets == result.findings[0].frame - 1


@pytest.mark.parametrize(("packets", "is_imported"), [(2000, False), (10_000, True)])
def test_numpy_is_imported_only_for_a_large_capture(packets, is_imported):
    script = """if True:
        import sys
        from dissectors.analysis import walk
        from dissectors.model.options import Options
        from dissectors.protocols.walker import Walker
        from dissectors.usage.meter import Meter
        meter = Meter(print)
        walk(Walker(Options(), print, print, meter), [sys.stdin.buffer])
        print(sum(lane.packets for lane in meter.finish().lanes()), "numpy" in sys.modules)"""
    done = subprocess.run([sys.executable, "-c", script], input=pcap(stream(packets)), capture_output=True, cwd=ROOT)
    assert done.stdout.decode().split() == [str(packets), str(is_imported)]
