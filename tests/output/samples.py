from dataclasses import replace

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
