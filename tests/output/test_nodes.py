from dataclasses import replace

import pytest

from dissectors import analyze
from dissectors.output.nodes import NODE_ORDER, ends_of
from tests.support import VOLTE

BEARER = analyze(VOLTE).bearers[0]


def names(system, *hops):
    """Each hop is an interface, and the addresses from which and to which its uplink message goes."""
    history = [
        replace(BEARER.history[0], protocol="pfcp", interface=interface, source=near, destination=far, uplink=True)
        for interface, near, far in map(str.split, hops)
    ]
    ends = [(near.role, far.role) for near, far in ends_of(replace(BEARER, system=system, history=history))]
    assert {name for pair in ends for name in pair} <= set(NODE_ORDER)
    return ends


@pytest.mark.parametrize(
    ("system", "first", "name"), [("eps", "S5/S8", "PGW"), ("gprs", "Gn", "GGSN"), ("5gs", "N11", "SMF")]
)
def test_a_gateway_has_one_name_on_all_interfaces(system, first, name):
    (_, gateway), *others = names(system, f"{first} a b", "N4 b c", "Gx d e", "N7 f g")
    assert [gateway, *(near for near, _ in others)] == [name] * 4


def test_a_second_gateway_is_told_by_its_address():
    assert names("eps", "N4 s u", "S5/S8 s p", "N4 p v") == [("SGW", "SGW-U"), ("SGW", "PGW"), ("PGW", "PGW-U")]
    assert names("5gs", "N16 v h", "N7 h p", "N4 v u") == [("SMF", "H-SMF"), ("H-SMF", "PCF"), ("SMF", "UPF")]


def test_the_policy_interfaces():
    assert names("5gs", "N5 a b", "N10 c d", "N15 e b", "Rx a f") == [
        ("AF", "PCF"),
        ("SMF", "UDM"),
        ("AMF", "PCF"),
        ("AF", "PCRF"),
    ]
