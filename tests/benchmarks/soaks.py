"""Soak tests on S11 and Gx: one step, repeated. They show whatever grows faster than its input."""

import struct
from collections import Counter

from captures.lab import gtp, traffic
from captures.lab.eps import DOWN, MME, SGW, UP, ambr, ambr_ie, bearer_qos, rates
from captures.lab.gtp import cause, context, ebi, f_teid, ie, packed
from captures.lab.policy import GX, Policy, avp, rate_avps
from captures.lab.trace import Trace

MICROSECONDS_APART = 5000
_ADDRESS = "203.0.113.100"
_AMBR, _VOICE = ambr("1 Mbps", "1 Mbps"), {"qci": 1, "priority": 2, **rates("64 kbps")}
_AMBR_IE, _DEFAULT_IE, _VOICE_IE = ambr_ie(_AMBR), bearer_qos({"qci": 9}), bearer_qos(_VOICE)
_SCTP = 132


class _FastTrace(Trace):
    """Without Scapy, which would take minutes."""

    def __init__(self):
        super().__init__()
        self._chunks = Counter()

    def _ip(self, interface, source, destination, protocol, data):
        self.add(interface, bytes(12) + b"\x08\0" + traffic.ip(source, destination, protocol, data))

    def udp(self, interface, source, destination, port, data):
        self._ip(interface, source, destination, traffic.UDP, traffic.udp((port, port), data))

    def sctp(self, interface, ends, port, ppid, data, back):
        number = self._chunks[back] = self._chunks[back] + 1
        chunk = struct.pack("!BBHIHHI", 0, 3, 16 + len(data), number, 0, number % 2**16, ppid) + data
        self._ip(interface, *ends[:: -1 if back else 1], _SCTP, struct.pack("!HHII", port, port, 1 + back, 0) + chunk)


class _Session:
    def __init__(self, trace, ue, number, gx_names_imsi=True):
        imsi = f"00101{ue:010d}"
        self.s11, self.gx = gtp.Tunnel(trace, "S11", MME, number, SGW, number), Policy(trace, f"session {number}")
        asked = gtp.imsi(imsi), f_teid(10, MME, number), gtp.apn("ims"), _AMBR_IE, context(ebi(5), _DEFAULT_IE)
        self.s11.ask(UP, 32, *asked, teid=0)
        who = [avp(443, avp(450, 1), avp(444, imsi))] if gx_names_imsi else []
        initial = [avp(416, 1), avp(1016, rate_avps(_AMBR))]
        self.gx.exchange(GX, 272, True, [*initial, *who, avp(8, packed(_ADDRESS)), avp(30, "ims")], initial)
        given = f_teid(11, SGW, number), ie(79, 1, packed(_ADDRESS)), _AMBR_IE
        self.s11.send(DOWN, 33, cause(), *given, context(ebi(5), cause(), f_teid(1, SGW, number)))

    def call(self, number):
        self.gx.install(**{f"call {number}": _VOICE})
        self.s11.ask(DOWN, 95, ebi(5), context(ebi(0), _VOICE_IE, f_teid(1, SGW, 1 + number)))
        self.s11.send(UP, 96, cause(), context(ebi(6), cause(), f_teid(1, SGW, 1 + number, 1)))
        self.gx.remove(f"call {number}")
        self.s11.ask(DOWN, 99, ebi(6, instance=1))
        self.s11.send(UP, 100, cause(), context(ebi(6), cause()))

    def change(self, number):
        qos = ambr(f"{2000 + number} kbps", "1 Mbps")
        self.gx.change_ambr(qos)
        self.s11.ask(DOWN, 97, context(ebi(5)), ambr_ie(qos))
        self.s11.send(UP, 98, cause(), context(ebi(5), cause()))

    def close(self):
        self.s11.ask(UP, 36, ebi(5))
        self.gx.exchange(GX, 272, True, [avp(416, 3)], [avp(416, 3)])
        self.s11.send(DOWN, 37, cause())


def _calls(trace, numbers):
    """One UE; each call has a Gx rule and a dedicated bearer."""
    session = _Session(trace, 1, 1)
    for number in numbers:
        session.call(number)
    return 1 + len(numbers)


def _changes(trace, numbers):
    """One bearer, whose APN-AMBR the PCRF changes again and again."""
    session = _Session(trace, 1, 1)
    for number in numbers:
        session.change(number)
    return 1


def _reattaches(trace, numbers):
    """One IMSI opens and closes its session."""
    for number in numbers:
        _Session(trace, 1, number).close()
    return len(numbers)


def _one_address(trace, numbers):
    """Many UEs get the same address, and Gx names no IMSI."""
    for number in numbers:
        _Session(trace, number, number, gx_names_imsi=False)
    return len(numbers)


KINDS = {"calls": _calls, "changes": _changes, "reattaches": _reattaches, "one-address": _one_address}


def crafted(kind, repeats):
    """The frames, and how many bearers with an IMSI they hold."""
    trace = _FastTrace()
    bearers = KINDS[kind](trace, range(1, repeats + 1))
    return [frame for _, frame in trace.frames], bearers


def check(bearers, report):
    assert sum(1 for each in report["bearers"] if each["imsi"]) == bearers
