from dataclasses import replace
from itertools import islice

from captures.lab.eps import Ue, ambr
from captures.lab.trace import Trace
from captures.lab.traffic import SERVER, datagrams, downlink, send, uplink
from captures.lab.traffic import Tunnel as Hop
from dissectors import analyze
from dissectors.model.values import End, Qos, Rule, Tunnel
from tests.support import VOLTE, K, M


def detailed():
    """A report whose first bearer has something in every key."""
    report = analyze(VOLTE)
    ue_ambrs = [Qos(ue_ambr_dl=rate * M, ue_ambr_ul=rate * M) for rate in (500, 20, 500)]
    report.bearers[:3] = [replace(bearer, ue_ambrs=ue_ambrs) for bearer in report.bearers[:3]]
    report.bearers[0] = replace(
        report.bearers[0],
        access="non-3gpp",
        setup_seconds=0.055,
        end=End("volte.pcap", 88, 1_700_000_070.5, "pre-emption", False),
        tunnels=[Tunnel("S1-U", "198.51.100.9", 1234, "uplink"), Tunnel("S1-U", "2001:db8::7", 5, "downlink")],
        rules=[Rule("throttle", Qos(9, mbr_dl=16 * K, mbr_ul=16 * K)), Rule("predefined", Qos())],
    )
    return report


def two_downloads():
    """Two non-GBR bearers take 200 kbps each for 4 s, under an APN-AMBR of 256 kbps. 5 packets are on no known tunnel."""
    trace = Trace()
    ue = Ue(trace).attach({"qci": 9, **ambr("256 kbps", "64 kbps")})
    ue.add_bearer(6, 5, {"qci": 8})
    plain = datagrams(SERVER, ue.address(5), 1000)
    filtered = datagrams("198.51.100.7", ue.address(5), 1000, (50001, 40000))
    for _ in range(100):
        trace.add("S1-U", downlink(ue, 5).frame(next(plain)), after=0.02)
        trace.add("S1-U", downlink(ue, 6).frame(next(filtered)), after=0.02)
    send(trace, [uplink(ue, 5)], islice(datagrams(ue.address(5), SERVER, 500), 3), 64 * K, 1)
    stray = Hop(SERVER, "192.0.2.99", 0xDEAD)
    send(trace, [stray], islice(datagrams(SERVER, "203.0.113.250", 300), 5), 64 * K, 1)
    return trace
