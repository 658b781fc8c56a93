"""`--nodes`: what each node made of its requests."""

import csv
import io

from captures.lab import gtp
from captures.lab.chain import ChainUe
from captures.lab.eps import DOWN, MME, UP, Ue
from captures.lab.trace import Trace
from dissectors import analyze
from scapy_layers.nas.layers import NAS
from tests.scenes import INTERNET, VOICE, attached, later
from tests.support import CAPTURES, report_of

CELLS = CAPTURES / "cells.pcap"


def counts(report):
    return {node.role: (node.requests, node.refused, node.unanswered) for node in report.nodes}


def test_the_odd_node_comes_first_in_its_role_and_a_relay_is_not_at_fault():
    nodes = analyze(CELLS).to_dict()["nodes"]
    assert nodes[1] == {
        "role": "eNodeB",
        "addresses": ["192.0.2.103"],
        "requests": 6,
        "refused": 3,
        "unanswered": 0,
        "answer_seconds": {"median": 0.005, "p95": 0.005},
        "causes": [{"cause": "radio resources not available (radio network)", "passed_on": False, "requests": 3}],
    }
    assert [each["refused"] for each in nodes if each["role"] == "eNodeB"] == [3, 0, 0, 0]
    (mme,) = [each for each in nodes if each["role"] == "MME"]
    assert mme["causes"] == [{"cause": "no resources available (#73)", "passed_on": True, "requests": 3}]


def test_the_table_and_the_csv(qoshark):
    lines = [" ".join(line.split()) for line in qoshark(CELLS, "--nodes", "--qci", 1).out.splitlines()]
    at = lines.index("eNodeB 192.0.2.103 3 3 (100%) - 5 ms, 5 ms")
    assert lines[at + 1 : at + 3] == [
        "3 refused: radio resources not available (radio network)",
        "eNodeB 192.0.2.101 3 - - 5 ms, 5 ms",
    ]
    rows = list(csv.DictReader(io.StringIO(qoshark(CELLS, "--nodes", "--format=csv").out)))
    assert (rows[1]["addresses"], rows[1]["refused"], rows[1]["answer_p95_seconds"]) == ("192.0.2.103", "3", "0.005")


def test_tries_are_one_request_and_a_slow_answer_shows():
    ue = Ue(Trace({"S11"})).attach()
    ue.s11.ask(UP, 170)
    for _ in range(2):
        ue.trace.wait(3)
        ue.s11.send(UP, 170)
    ue.s11.send(DOWN, 171, gtp.cause())
    ue.s11.ask(UP, 34, gtp.context(gtp.ebi(5)))
    (sgw,) = [node for node in later(ue).nodes if node.role == "SGW"]
    assert (sgw.requests, sgw.refused, sgw.unanswered, sgw.answer_seconds.p95) == (4, 0, 1, 6.015)


def test_a_request_at_the_end_of_the_capture_is_not_unanswered():
    ue = attached("S1")
    ue.nas(UP, NAS.PdnConnectivityRequest(pti=2))
    assert counts(report_of(ue.trace))["MME"] == (2, 0, 0)


def test_a_request_that_the_amf_passes_on_counts_once():
    def called(*view):
        ue = ChainUe(Trace(view))
        ue.register()
        ue.establish(1, "internet", INTERNET).add_flow(1, 2, VOICE, refused_by="radio")
        return counts(later(ue))

    both, n2, n11 = called("N2", "N11"), called("N2"), called("N11")
    assert both["gNB"] == n2["gNB"] == (3, 1, 0) and n11["gNB"] == (2, 1, 0)
    assert both["SMF"] == n2["SMF"] == n11["SMF"] == (1, 0, 0)


def test_a_node_with_an_address_on_each_interface_is_one():
    ue = Ue(Trace({"S1", "S11"}))
    ue.s11.access = "192.0.2.22"
    assert [sorted(node.addresses) for node in later(ue.attach()).nodes if node.role == "MME"] == [[MME, "192.0.2.22"]]
