import subprocess
import sys

import pytest

from captures.lab import gtp
from captures.lab.eps import ambr, ambr_ie, bearer_qos
from tests.support import G, K, M


@pytest.mark.parametrize(
    "pasted", ["fefede9e", "FE FE DE 9E", "fe:fe:de:9e", "0xfefede9e", "0xfe, 0xfe, 0xde, 0x9e", r"\xfe\xfe\xde\x9e"]
)
def test_hex_as_people_paste_it(qoshark, pasted):
    for arguments in ([pasted], pasted.split()):
        assert qoshark("decode", "apn-ambr", *arguments, "--format", "json").json["qos"] == {
            "ambr_dl": 200 * M,
            "ambr_ul": 100 * M,
        }


@pytest.mark.parametrize(("pasted", "said"), [("fef", "3 digits"), ("fezz", "'z' is not"), ("", "0 digits")])
def test_bad_hex(qoshark, pasted, said):
    run = qoshark("decode", "apn-ambr", pasted)
    assert (run.status, run.out) == (2, "") and said in run.err


def test_the_tree_has_octets_masks_and_meanings(qoshark):
    lines = [
        " ".join(line.split())
        for line in qoshark("decode", "gprs-qos", "23921f7396fefe74fbffff009e00").out.splitlines()
    ]
    assert "octet 6 011. .... = Traffic class: interactive (3)" in lines
    assert "octet 11 1111 10.. = Transfer delay: 4000 ms (62) [ignored: the traffic class is interactive]" in lines
    assert "MBR downlink: 100 Mbps" in lines


def test_direction(qoshark):
    from_ue, from_network = (
        qoshark("decode", "eps-qos", "0100404040", "--from", sender, "--format", "json").json
        for sender in ("ue", "network")
    )
    assert (from_ue["qos"]["mbr_ul"], from_ue["findings"]) == ("subscribed", [])
    assert (from_network["qos"]["mbr_ul"], from_network["findings"][0]["code"]) == ("reserved", "rate.reserved")


def test_whole_messages(qoshark):
    nas = qoshark(
        "decode", "nas-eps", "6200c95b0d0168fe484800fa000000f600005c0a070000000c0000000000", "--format", "json"
    ).json
    assert (nas["qos"]["mbr_dl"], nas["qos"]["mbr_ul"], nas["findings"]) == (12 * G, 384 * K, [])
    message = gtp.v2_message(97, 1, 1, gtp.context(gtp.ebi(5), bearer_qos({"qci": 8})), ambr_ie(ambr("5M", "1M")))
    assert qoshark("decode", "gtp", message.hex(), "--format", "json").json["qos"]["ambr_dl"] == 5 * M
    assert "Update Bearer Request, bearer 5" in qoshark("decode", "gtp", message.hex()).out
    broken = qoshark("decode", "gtp", message.hex()[:-4])
    assert broken.status == 2 and "claims" in broken.out + broken.err


@pytest.mark.parametrize(
    ("arguments", "octets"),
    [
        ("eps-qos qci=1 mbr_ul=384k mbr_dl=10G gbr_ul=128000 gbr_dl=128kbps", "0168fe484800fa000000f60000"),
        ("apn-ambr ambr_dl=1.5M ambr_ul=1.5M --round up", "8f8f"),
        ("apn-ambr ambr_dl=100M ambr_dl_base=0xff ambr_ul=1k", "ff019e00"),
        (
            "gprs-qos traffic_class=streaming max_sdu_size=1520 transfer_delay_ms=200 mbr_dl=64k",
            "23921f5399ff407443ffff00",
        ),
        ("gtpv2-arp priority=9 may_preempt=yes preemptable=false", "25"),
        (
            "nas-eps message=modify-eps-bearer-context-request ebi=6 ambr_dl=128G ambr_ul=256M",
            "6200c95e06fefefafafe005f06070080000000",
        ),
        ("sm message=DeactivatePdpContextRequest cause=36", "0a4624"),
    ],
)
def test_encode(qoshark, arguments, octets):
    run = qoshark("encode", *arguments.split())
    assert (run.status, run.out) == (0, octets + "\n")


@pytest.mark.parametrize(
    ("arguments", "said"),
    [("apn-ambr ambr_dl=1.5M", "1.472 Mbps and 1.536 Mbps"), ("eps-qos mbr_down=1M", "mbr_dl"), ("eps-qos qci=300", "0 to 255"),
     ("eps-qos qci", "name=value"), ("apn-ambr ambr_dl=subscribed", "no code"), ("gprs-qos traffic_class=fast", "streaming"),
     ("nas-eps qci=1", "needs message=NAME"), ("nas-eps message=attach-complete esm=zz", "esm"),
     ("nas-eps message=pdn-connectivity-request ebi=99", "ebi")],
)  # fmt: skip
def test_what_cannot_be_encoded(qoshark, arguments, said):
    run = qoshark("encode", *arguments.split())
    assert (run.status, run.out) == (2, "") and said in run.err


def test_encode_warns_of_what_a_receiver_would_object_to(qoshark):
    assert "qci.rates_on_non_gbr" in qoshark("encode", "eps-qos", "mbr_dl=64k").err


def test_the_shell_has_the_layers(tmp_path):
    typed = "print('=' + bytes(IP(dst='192.0.2.1') and EpsQos(qci=7)).hex(), analyze.__name__, IE_AMBR().ietype, IE_MBR.ie_type)\n"
    environment = {"HOME": str(tmp_path), "PATH": ""}
    done = subprocess.run(
        [sys.executable, "-m", "dissectors", "shell"], input=typed, capture_output=True, text=True, env=environment
    )
    assert done.returncode == 0 and "=07 analyze 72 26" in done.stdout


@pytest.mark.parametrize(
    ("arguments", "octets"),
    [
        ("tft protocol=udp remote_port=5060", "2131010530115013c4"),
        ("tft operation=add filter=3 direction=uplink precedence=9 spi=0x10 filter=4 protocol=6", "622309056000000010340202" "3006"),
        ("tft operation=delete-filters filter_ids=1,2", "a20102"),
        ("qos-rules default=yes match_all=yes", "01000631310101ff01"),
        ("qos-rules rule=2 qfi=5 precedence=9 protocol=1 rule=3 operation=delete", "0200072131023001090503000140"),
        ("pfcp-gbr gbr_ul=1e6 gbr_dl=1,5M", "00000003e800000005dc"),
        ("diameter-ambr ambr_dl=1M", "00000203c0000010000028af000f4240"),
    ],
)  # fmt: skip
def test_filters_and_policy_both_ways(qoshark, arguments, octets):
    run = qoshark("encode", *arguments.split())
    assert (run.status, run.out, run.err) == (0, octets + "\n", "")
    decoded = qoshark("decode", arguments.split()[0], octets, "--format", "json").json
    assert decoded["fields"] and not decoded["findings"]


def test_filters_are_shown_and_checked(qoshark):
    assert "uplink UDP UE -> any:5060" in qoshark("decode", "tft", "2121010530115013c4").out
    decoded = qoshark("decode", "qos-rules", "0200072131023001090503000140", "--format", "json").json
    assert decoded["filters"] == [{"id": 1, "direction": "both", "precedence": 9, "protocol": 1}]
    assert [(each["rule"], each["operation"], each["qfi"]) for each in decoded["operations"]] == [
        (2, "create", 5),
        (3, "delete", None),
    ]
    assert "announces 2 packet filters" in qoshark("decode", "tft", "2221010530115013c4").out
    cut = qoshark("decode", "qos-rules", "020007213102")
    assert cut.status == 2 and "runs past the end" in cut.out


@pytest.mark.parametrize(
    ("arguments", "said"),
    [("tft remote_prot=1", "remote_port"), ("tft direction=up", "uplink"), ("tft filter=16", "0 to 15"), ("qos-rules qfi=64", "0 to 63"),
     ("tft local_address=1.2.3", "local_address"), ("diameter-qos may_preempt=maybe", "yes or no"), ("pfcp-mbr mbr_dl=1,500", "ambiguous")],
)  # fmt: skip
def test_filters_and_policy_that_cannot_be_encoded(qoshark, arguments, said):
    run = qoshark("encode", *arguments.split())
    assert (run.status, run.out) == (2, "") and said in run.err


def test_the_filters_of_a_whole_message(qoshark):
    twice = "22" + "3000023011" * 2  # the UE leaves the ids and precedences to the network
    asked = qoshark("decode", "nas-eps", f"0201d4050b{twice}0109", "--format", "json").json
    given = qoshark("decode", "nas-eps", f"6200c9360b{twice}", "--format", "json").json
    assert [each["protocol"] for each in asked["filters"]] == [17, 17] and not asked["findings"]
    assert asked["filters"] == given["filters"] and {each["code"] for each in given["findings"]} == {"filter.invalid"}


def test_a_draft_qos_with_an_sdu_size_keeps_its_class_and_rates(qoshark):
    qos = qoshark("decode", "sdf-qos", "0168fe484800fa000096", "--format", "json").json["qos"]
    assert (qos["qci"], qos["mbr_dl"], qos["profile"]) == (1, 256_000_000, {"max_sdu_size": 1500})
