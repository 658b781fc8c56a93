"""Where most tests of the tracker and the checks begin."""

from captures.lab.eps import MME, OTHER_ENB, SGW, Ue, ambr, only, rates
from captures.lab.fivegs import Ue5gs
from captures.lab.gprs import Ms, profile
from captures.lab.policy import Policy
from captures.lab.trace import Trace
from tests.support import codes, report_of

INTERNET = {"qci": 9, **ambr("200M", "100M")}
VOICE = {"qci": 1, "priority": 2, **rates("64k")}
WEB = profile("interactive", "384k", "64k")
PAUSE_SECONDS = 20
_ECHO = bytes.fromhex("4001000400000100")


def attached(*view):
    """With bearer 5, and a `policy` that has granted it. All interfaces are captured if none is named."""
    ue = Ue(Trace(view or None))
    ue.policy = Policy(ue.trace, ue.imsi)
    ue.begin_attach()
    ue.secure()
    ue.policy.subscribe(ue.ue_ambr, internet=INTERNET)
    ue.policy.open_session("internet", ue.address(5), INTERNET)
    ue.finish_attach(INTERNET)
    ue.trace.wait(PAUSE_SECONDS)
    return ue


def in_a_call(*view):
    """With voice on bearer 6."""
    ue = attached(*view)
    ue.policy.install(voice=VOICE)
    ue.add_bearer(6, 5, VOICE)
    ue.trace.wait(PAUSE_SECONDS)
    return ue


def registered(*view):
    """With flow 1 in PDU session 1."""
    ue = Ue5gs(Trace(view or None)).register().establish(1, "internet", INTERNET)
    ue.trace.wait(PAUSE_SECONDS)
    return ue


def in_a_5g_call(*view):
    """With voice on flow 2."""
    ue = registered(*view)
    ue.add_flow(1, 2, VOICE)
    ue.trace.wait(PAUSE_SECONDS)
    return ue


def later(ue):
    """The report, once the capture has gone on for a while."""
    ue.trace.wait(PAUSE_SECONDS)
    with ue.trace.capturing("echo"):
        ue.trace.udp("echo", MME, SGW, 2123, _ECHO)
    return report_of(ue.trace)


def warnings(report):
    return [(each.code, each.text) for each in report.findings if each.severity != "note"]


def warned(ue):
    return codes(later(ue), "warning")


def assert_warns(report, code, *words):
    """Once, and of nothing else."""
    assert [each for each, _ in warnings(report)] == [code], warnings(report)
    text = warnings(report)[0][1]
    assert [word for word in words if word not in text] == [], text


def blamed(report):
    """The code and the node's role of each warning."""
    return [(each.code, each.node and each.node.role) for each in report.findings if each.severity != "note"]


def in_3g(*view, carrier="M3UA"):
    """With context 5."""
    ms = Ms(Trace(view or None), 1, carrier).attach().activate(5, WEB, WEB)
    ms.trace.wait(PAUSE_SECONDS)
    return ms


def cancel_a_handover(ue):
    """Once the target has taken the bearers."""
    container = {"cause": ("radio_network", "time-critical-handover"), "handover_container": b"ue"}
    ue.s1("Handover required", **container)
    target = Ue(ue.trace, ue.number, enb=OTHER_ENB, connections=5)
    e_rabs = list(map(ue.e_rab, ue.bearers))
    target.s1("Handover request", only(target.ids, "mme_ue_id"), e_rabs=e_rabs, **container)
    target.s1("Handover request acknowledge", done=list(map(target.downlink_tunnel, ue.bearers)))
    ue.s1("Handover cancel", cause=("radio_network", "handover-cancelled"))
    ue.s1("Handover cancel acknowledge")
    return ue


def overtaken_attach():
    """The UE attaches again, and only then does the eNodeB say that the first set-up has failed."""
    ue = Ue(Trace())
    ue.begin_attach()
    ue.secure()
    ue.create_session(5, "internet", INTERNET, INTERNET)
    ue.s1("Initial context setup request", e_rabs=[ue.e_rab(5)])
    first = ue.ids
    ue.connect()
    ue.attach()
    ue.s1("Initial context setup failure", first, cause=("radio_network", "failure-in-radio-interface-procedure"))
    return ue
