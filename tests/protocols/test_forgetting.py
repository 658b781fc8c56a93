"""`events` runs in flat memory, as each protocol forgets the conversations that have ended."""

import pytest

from captures.lab.eps import DOWN, UP, Ue, ambr
from captures.lab.fivegs import Ue5gs
from captures.lab.gprs import Ms, profile
from captures.lab.pfcp import UserPlane
from captures.lab.trace import Trace
from dissectors.analysis import walk
from dissectors.model import limits
from dissectors.model.options import Options
from dissectors.protocols.table import Context
from dissectors.protocols.walker import Walker
from tests.protocols.test_gprs import gtpv0

INTERNET = {"qci": 9, **ambr("200 Mbps", "100 Mbps")}
WEB = profile("interactive", "384k", "64k")


def eps(trace, number):
    Ue(trace, number).attach(INTERNET).detach()


def fivegs(trace, number):
    ue = Ue5gs(trace, number).register().establish(1, "internet", INTERNET)
    ue.deregister()
    UserPlane(trace, ue.teid(1)).send(54)


def pfcp(trace, number):
    session = UserPlane(trace, number)
    session.enforce(1, INTERNET, ("192.0.2.3", number))
    session.send(54)


def gn_and_iuh(trace, number):
    ms = Ms(trace, number, "RUA").attach().activate(5, WEB, WEB)
    ms.activate_secondary(6, 5, WEB)
    ms.deactivate(6)
    ms.deactivate(5, tear_down=bool(number % 2))
    ms.access.release()


def gn_version_0(trace, number):
    for kind, ies, up in ((16, b"\6\x13\x62\x1f", UP), (17, b"\1\x80", DOWN), (20, b"", UP), (21, b"\1\x80", DOWN)):
        trace.add("Gn", gtpv0(kind, ies, up, f"00101{number:010d}"))


@pytest.mark.parametrize("story", [eps, fivegs, pfcp, gn_and_iuh, gn_version_0])
def test_state_does_not_grow_with_sessions_that_have_ended(story, monkeypatch):
    tables, make = [], Context.table
    monkeypatch.setattr(Context, "table", lambda *arguments: tables.append(make(*arguments)) or tables[-1])
    monkeypatch.setattr(limits, "DELETED_TUNNELS", 2)
    trace, sizes = Trace(), []
    for number in range(1, 6):
        story(trace, number)
        tables.clear()
        walk(Walker(Options(), lambda message: None, pytest.fail), [bytes(trace)])
        sizes.append(sum(map(len, tables)))
    assert tables
    assert sizes[4] == sizes[2]
