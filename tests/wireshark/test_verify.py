import pytest
from scapy.all import wrpcap

from captures.craft import TRACES
from captures.lab.gprs import Ms, profile
from captures.lab.trace import Trace
from scapy_layers import ActivatePdpContextAccept, ModifyEpsBearerContextRequest, wrap_gsmtap
from tests.support import CAPTURES

pytestmark = pytest.mark.needs("tshark")


@pytest.mark.parametrize("name", TRACES)
def test_wireshark_confirms_our_traces(name, qoshark):
    result = qoshark("verify", CAPTURES / f"{name}.pcap")
    assert (result.status, int(result.out.split()[0]) > 30) == (0, True)


def test_a_real_difference_fails(qoshark, tmp_path):
    """With --draft we take the uplink first, and Wireshark does not."""
    wrpcap(str(tmp_path / "a.pcap"), wrap_gsmtap(ModifyEpsBearerContextRequest(ambr_dl="128k", ambr_ul="64k")))
    result = qoshark("verify", "--draft", tmp_path / "a.pcap")
    assert result.status == 1
    assert "DIFFERS  frame 1: NAS APN-AMBR downlink is 64 kbps, and in Wireshark 128 kbps" in result.out


def test_a_known_fault_of_tshark_does_not(qoshark, tmp_path):
    fast = profile("background", "2 Gbps", "64k")
    gn = Ms(Trace({"Gn"})).activate(5, fast, fast).trace.write(tmp_path / "gn.pcap")
    wrpcap(str(tmp_path / "sm.pcap"), wrap_gsmtap(ActivatePdpContextAccept(mbr_dl="12G")))
    result = qoshark("verify", gn, tmp_path / "sm.pcap")
    assert (result.status, "DIFFERS" in result.out) == (0, False)
