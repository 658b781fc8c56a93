from dataclasses import replace

import pytest

from dissectors import analyze
from dissectors.model.nodes import NODE_ORDER, Roles
from tests.support import VOLTE

BEARER = analyze(VOLTE).bearers[0]


def names(system, *hops):
    """Each hop is an interface, and the addresses from which and to which its uplink message goes."""
    history = [
        replace(BEARER.history[0], protocol="pfcp", interface=interface, source=near, destination=far, uplink=True)
        for interface, near, far in map(str.split, hops)
    ]
    ends = [(near.role, far.role) for near, far in (Roles(history).near_and_far(each, system) for each in history)]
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


def test_a_gateway_that_is_the_only_one_is_sgw_and_pgw_in_one():
    assert names("eps", "S11 m s", "N4 s u") == [("MME", "SGW"), ("PGW", "PGW-U")]


def test_the_policy_interfaces():
    assert names("5gs", "N5 a b", "N10 c d", "N15 e b", "Rx a f") == [
        ("AF", "PCF"),
        ("SMF", "UDM"),
        ("AMF", "PCF"),
        ("AF", "PCRF"),
    ]
