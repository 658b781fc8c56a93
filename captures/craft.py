"""Crafts every trace in this folder, byte for byte the same each time. From the project's root:

python -m captures.craft && qoshark snapshot captures
"""

import sys
from collections.abc import Callable
from pathlib import Path

from captures.lab import gtp
from captures.lab.chain import sbi
from captures.lab.eps import DOWN, MME, SGW, UP, Ue, ambr, rates
from captures.lab.fivegs import Ue5gs
from captures.lab.gprs import Ms, profile
from captures.lab.pfcp import DOWNLINK_FAR, UPF
from captures.lab.policy import Policy
from captures.lab.trace import Trace
from captures.lab.traffic import SERVER, Tunnel, datagrams, downlink, ping, send
from scapy_layers.ies.eps import ApnAmbr, EpsQos
from scapy_layers.nas.layers import NAS

IMS = {"qci": 5, "priority": 9, **ambr("2048 kbps", "1024 kbps")}
VOICE = {"qci": 1, "priority": 2, **rates("41 kbps")}


def volte() -> Trace:
    """Two UEs attach, register for IMS and hold a call; one of them hands over during it."""
    trace = Trace()
    caller = Ue(trace, 1).attach({"qci": 9, **ambr("150 Mbps", "50 Mbps")}, asked={"qci": 9, **ambr("300M", "100M")})
    caller.open_pdn(6, "ims", IMS)
    trace.wait(2)
    callee = Ue(trace, 2).attach()
    callee.open_pdn(6, "ims", IMS)
    trace.wait(10)
    callee.disconnect()
    trace.wait(5)
    caller.add_bearer(7, 6, VOICE)
    callee.resume()
    callee.add_bearer(7, 6, VOICE)
    trace.wait(20)
    caller.switch_path()
    trace.wait(25)
    caller.release(7)
    callee.release(7)
    trace.wait(8)
    caller.detach()
    return trace


def conformance() -> Trace:
    """The UE conformance test for rates above 10 Gbps: allocation of 12 Gbps, then modification to 16 Gbps."""
    trace = Trace({"S1"})
    ue = Ue(trace, ue_ambr=("200 Gbps", "1 Gbps")).attach(bearer=12)
    qos = {"qci": 1, "mbr_ul": "384 kbps", "mbr_dl": "12 Gbps", "gbr_ul": "128 kbps", "gbr_dl": "128 kbps"}
    trace.wait(1)
    ue.nas(UP, NAS.BearerResourceAllocationRequest(pti=2, linked_ebi=12, tft=ue.tft(), **qos))
    ue.add_bearer(6, 12, qos, pti=2)
    trace.wait(1)
    qos["mbr_dl"] = "16 Gbps"
    ue.nas(UP, NAS.BearerResourceModificationRequest(pti=3, filter_ebi=6, tft=ue.tft(), **qos))
    ue.change(6, qos | ambr("128 Gbps", "256 Mbps"), pti=3)
    return trace


def faults() -> Trace:
    """Each subscriber has a fault of its own."""
    trace = Trace()
    subscribers = (Ue(trace, number) for number in range(1, 100))

    def ue() -> Ue:
        trace.wait(3)
        return next(subscribers)

    ue().attach({"qci": 9, **ambr("100 Mbps", "50 Mbps")}, nas=ambr("200 Mbps", "100 Mbps"))
    ue().attach({"qci": 9, **ambr("97 Gbps", "47 Gbps")}, nas=ambr("97 Mbps", "47 Mbps"))  # bit/s in a kbit/s field
    ue().attach(nas=ambr("100 Mbps", "200 Mbps"))
    ue().attach(radio={"qci": 8, "priority": 3})
    ue().attach().add_bearer(6, 5, {"qci": 1, **rates("64 kbps", "128 kbps")})
    ue().attach().add_bearer(6, 5, {"qci": 2})
    ue().attach().add_bearer(6, 5, VOICE, refused_by="radio")
    ue().attach().open_pdn(6, "no.such.apn", IMS, refusal=78)

    badly_coded = ue().attach()
    unsaturated = ApnAmbr(ambr_dl_base=0xFF, ambr_ul_base=0xFF, ambr_dl_ext=0xDE, ambr_ul_ext=0x9E)
    badly_coded.nas(DOWN, NAS.ModifyEpsBearerContextRequest(apn_ambr=unsaturated, eps_qos=b"\x00\x40\x40"))
    badly_coded.nas(UP, NAS.ModifyEpsBearerContextReject(cause="semantically incorrect message"))
    badly_coded.nas(UP, NAS.BearerResourceAllocationRequest(pti=2, eps_qos=EpsQos(qci=1, **rates("0"))))
    badly_coded.nas(DOWN, NAS.BearerResourceAllocationReject(pti=2, cause="EPS QoS not accepted"))

    unanswered = ue().attach()
    unanswered.nas(UP, NAS.BearerResourceAllocationRequest(pti=2, qci=1, **rates("64 kbps")))
    trace.udp("S11", MME, SGW, gtp.PORT, gtp.v2_message(32, 0, 999, gtp.imsi("001010000000099"))[:-3])
    trace.wait(60)
    ciphered = ue()
    ciphered.ciphered = True
    ciphered.attach()
    return trace


def _pdp_contexts(first: Ms, second: Ms, top: tuple[str, str]) -> None:
    trace = first.trace
    first.attach().activate(5, profile("interactive", *top), profile("interactive", "256k", "64k"))
    trace.wait(5)
    first.modify(5, profile("interactive", top[0], "128k"))
    trace.wait(5)
    first.activate_secondary(6, 5, profile("streaming", "128k", "32k", guaranteed="32k"))
    trace.wait(5)
    first.modify(6, profile("streaming", "192k", "64k", guaranteed="64k"), by_ms=True)
    trace.wait(5)
    first.modify(6, profile("streaming", "384k", "384k", guaranteed="384k"), by_ms=True, refused=True)
    trace.wait(5)
    first.deactivate(6)
    background = profile("background", "64k", "64k")
    second.attach().activate(5, background, None)
    trace.wait(5)
    second.activate(5, background, background, by_network=True)
    trace.wait(5)
    second.detach()


def gb() -> Trace:
    """A PDP context is negotiated down, modified and given a secondary one. Another is refused, then called for."""
    trace = Trace()
    _pdp_contexts(Ms(trace, 1), Ms(trace, 2), ("384k", "384k"))
    return trace


def iu() -> Trace:
    """The same in 3G, with an extended rate. One MS is on M3UA, the other on SUA."""
    trace = Trace()
    _pdp_contexts(Ms(trace, 1, "M3UA"), Ms(trace, 2, "SUA"), ("42M", "5760k"))
    return trace


def policy() -> Trace:
    """The whole chain in EPS: the PCRF lowers the subscribed APN-AMBR, and two rules share one bearer."""
    trace = Trace()
    ue = Ue(trace, ue_ambr=("6 Gbps", "1 Gbps"))
    network = Policy(trace, ue.imsi)
    subscribed, granted = {"qci": 9, **ambr("5 Gbps", "500 Mbps")}, {"qci": 9, **ambr("1 Gbps", "250 Mbps")}
    ue.begin_attach()
    ue.secure()
    network.subscribe(ue.ue_ambr, internet=subscribed, ims=IMS)
    network.open_session("internet", ue.address(5), granted)
    ue.finish_attach(granted, asked=subscribed)
    trace.wait(15)
    network.install(rtp=VOICE | rates("40 kbps"), rtcp=VOICE | rates("8 kbps"))
    ue.add_bearer(6, 5, VOICE | rates("48 kbps"))
    return trace


def vonr() -> Trace:
    """A 5G UE holds a call. A second UE's user plane is told its Session-AMBR in bit/s."""
    trace = Trace()
    internet = {"qci": 9, **ambr("1 Gbps", "500 Mbps")}
    ue = Ue5gs(trace).register().establish(1, "internet", internet).establish(2, "ims", IMS)
    trace.wait(10)
    ue.disconnect()
    trace.wait(5)
    ue.resume()
    ue.add_flow(2, 2, VOICE)
    trace.wait(20)
    ue.switch_path()
    trace.wait(20)
    ue.remove_flow(2, 2)
    Ue5gs(trace, 2).register().establish(1, "internet", internet, upf=ambr("1 Tbps", "500 Gbps"))
    return trace


def throttled() -> Trace:
    """One UE is held to its APN-AMBR, before and after that is lowered. Another is told a wrong one, and is not held."""
    trace = Trace()
    held = Ue(trace, 1).attach({"qci": 9, **ambr("128 kbps", "64 kbps")})
    download = datagrams(SERVER, held.address(5), 1000)
    send(trace, [downlink(held, 5)], download, 128_000, 6)
    held.change(5, ambr("32 kbps", "32 kbps"))
    send(trace, [downlink(held, 5)], download, 32_000, 8)
    free = Ue(trace, 2).attach({"qci": 9, **ambr("64 kbps", "64 kbps")}, nas=ambr("128 kbps", "64 kbps"))
    send(trace, [downlink(free, 5)], datagrams(SERVER, free.address(5), 1000), 160_000, 4)
    return trace


def cells() -> Trace:
    """Twelve UEs make a call, at four eNodeBs. One of those refuses every voice bearer."""
    trace = Trace({"S1", "S11"})
    for number in range(1, 13):
        ue = Ue(trace, number, enb=f"192.0.2.{101 + number % 4}", msisdn=f"1555555{100 + number:04d}").attach()
        trace.wait(2)
        ue.add_bearer(6, 5, VOICE, refused_by="radio" if ue.enb == "192.0.2.103" else None)
    return trace


def nodata() -> Trace:
    """A UE comes back from idle, and the SMF gives the UPF a wrong TEID. So the replies to its pings go astray."""
    trace = Trace()
    ue = Ue5gs(trace).register().establish(1, "internet", {"qci": 9, **ambr("1 Gbps", "500 Mbps")})
    trace.wait(10)
    ue.disconnect()
    trace.wait(20)
    with trace.capturing("N2"):
        ue.resume()
    ue.user_plane(1).forward(DOWNLINK_FAR, (ue.gnb, 0x1010000))
    up, down = Tunnel(ue.gnb, UPF, ue.teid(1), 1, is_uplink=True), Tunnel(UPF, ue.gnb, 0x1010000, 1)
    for number in range(8):
        trace.add("N3", up.frame(ping("203.0.113.17", SERVER, number)), after=1)
        trace.add("N3", down.frame(ping(SERVER, "203.0.113.17", number, is_reply=True)))
    return trace


TRACES: dict[str, Callable[[], Trace]] = {
    trace.__name__: trace for trace in (volte, conformance, faults, gb, iu, policy, vonr, throttled, sbi, cells, nodata)
}


def main(folder: Path) -> None:
    for name, trace in TRACES.items():
        print(trace().write(folder / f"{name}.pcap"))


if __name__ == "__main__":
    main(Path(sys.argv[1]) if sys.argv[1:] else Path(__file__).parent)
