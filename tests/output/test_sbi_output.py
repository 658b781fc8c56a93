"""The service-based interfaces in the ladder, the plugin, the advice and an anonymized report."""

import re

import pytest

from captures.lab import sbi
from captures.lab.chain import ChainUe
from captures.lab.eps import ambr
from captures.lab.fivegs import AMF
from captures.lab.pfcp import SMF
from captures.lab.trace import Trace
from dissectors.model.nodes import Roles
from dissectors.wireshark.replies import Replies
from tests.support import CAPTURES, report_of

INTERNET = {"qci": 9, **ambr("1 Gbps", "500 Mbps")}
VOICE = {"qci": 1, "gbr_dl": "41k", "gbr_ul": "41k", "mbr_dl": "41k", "mbr_ul": "41k"}


@pytest.mark.parametrize("supi", ["imsi-2089300007487", "nai-anna@example.org"])
@pytest.mark.parametrize(("command", "form"), [("report", "json"), ("report", "html"), ("events", "jsonl")])
def test_no_supi_or_address_is_left(qoshark, tmp_path, supi, command, form):
    core = sbi.Core(Trace(), "")
    core.supi = supi
    core.open_policy(1, "ims", "203.0.113.5", INTERNET, INTERNET)
    core.install(1, f"{supi}/203.0.113.5", VOICE, "permit out 17 from 198.51.100.7 to 203.0.113.5")
    core.report_failure(1, f"{supi}/203.0.113.5")
    problem = {"detail": f"no data for {supi} at 2001:db8::7"}
    core.exchange("N10", (SMF, sbi.UDM), f"GET /nudm-sdm/v2/{supi}/sm-data", status=404, answer=problem)
    core.notify(1, {"sessRules": {"1": {"authSessAmbr": {"uplink": supi}}}})
    path = core.trace.write(tmp_path / "a.pcap")
    secrets = re.compile(r"2089300007487|anna|203\.0\.113|198\.51\.100|192\.0\.2\.|2001:db8")
    shown, hidden = (qoshark(command, path, "--format", form, *flag) for flag in ([], ["--anonymize"]))
    assert secrets.search(shown.out) and not secrets.search(hidden.out + hidden.err)


def test_a_proxy_lends_its_address_to_no_node():
    ue = ChainUe(Trace(["N7", "N10", "N11"]), through_scp=True)
    ue.register()
    ue.establish(1, "internet", INTERNET)
    history = report_of(ue.trace).bearers[0].history
    nodes = {node for event in history for node in Roles(history).near_and_far(event, "5gs") if node.address}
    assert nodes == {("AMF", AMF), ("SMF", SMF), ("UDM", sbi.UDM), ("PCF", sbi.PCF)}


def test_tls_is_named_as_the_reason(qoshark, tmp_path):
    connection = sbi.TcpConnection(Trace(), "N7", SMF, sbi.PCF, 7777)
    connection.send(b"\x17\x03\x03\x00\x20" + bytes(32))
    out = qoshark(connection.trace.write(tmp_path / "a.pcap")).out
    assert "hidden in TLS" in " ".join(out.split()) and "--decode-as" not in out


def test_the_plugin_keeps_other_http_for_its_header_table():
    core = sbi.Core(Trace(), "001010000000001")
    core.exchange("N7", (SMF, sbi.PCF), "GET /nnrf-disc/v1/nf-instances", status=200, answer={})
    core.open_policy(1, "ims", "203.0.113.5", INTERNET, INTERNET)
    replies, frames = Replies(), core.trace.frames
    for number, (time, frame) in enumerate(frames, 1):
        replies.to(f"frame {number} {time / 10**6} {frame.hex()}")
    lines = [replies.to(f"show {number}") for number in range(1, len(frames) + 1)]
    assert "ambr_dl=1000000000" in lines[-1] and "apn=ims" in lines[-1] and "capture.truncated" not in "".join(lines)


@pytest.mark.needs("tshark")
def test_verify_says_that_it_skips_them(qoshark):
    run = qoshark("verify", CAPTURES / "sbi.pcap")
    assert run.status == 0 and "service-based interfaces are not compared" in run.out
