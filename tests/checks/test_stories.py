"""A few of the runs that the rates in docs/development.md come from."""

import pytest

from tests.checks.stories import damaged, false_alarms, fault, is_blamed, is_found, tunnel_fault


@pytest.mark.parametrize("seed", [*range(9), 135, 170, 199, 229])
def test_a_sound_run_is_quiet_however_little_of_it_is_captured(seed):
    assert false_alarms(seed) == [[]] * 5


@pytest.mark.parametrize("seed", range(18))
def test_one_fault_gives_a_warning_that_names_its_hop(seed):
    what, hop, warnings = fault(seed)
    assert is_found(hop, warnings) and is_blamed(hop, warnings), what


@pytest.mark.parametrize("seed", [seed for seed in range(24) if seed % 6 != 2])  # an SGSN in the path keeps its end
def test_a_tunnel_end_that_goes_astray_is_the_fault_of_the_node_that_had_it(seed):
    what, hop, warnings = tunnel_fault(seed)
    assert {each.code for each in warnings} == {"mismatch.tunnel"}, what
    assert is_found(hop, warnings) and is_blamed(hop, warnings, "mismatch.tunnel"), what


@pytest.mark.parametrize(
    "seed", [seed for seed in range(12) if seed not in (4, 9)]
)  # these lose a whole set-up or change
def test_a_tap_that_loses_or_reorders_frames_gets_no_node_blamed(seed):
    warnings = damaged(seed)
    assert warnings["one frame lost"] == warnings["one stored early"] == []
    # Where an answer is lost together with all that would prove it, nothing tells that from silence.
    assert {each.code for each in warnings["5% lost"]} <= {"request.unanswered"}
