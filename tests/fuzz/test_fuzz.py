import pytest

from tests.fuzz import mutations


@pytest.mark.parametrize("check", mutations.CHECKS)
def test_no_damage_breaks_a_parser(check):
    for seed in range(400):
        mutations.run(check, seed)


@pytest.mark.parametrize("check", mutations.SBI_CHECKS)
def test_no_damage_breaks_the_service_based_interfaces(check):
    for seed in range(100):
        mutations.run(check, seed)


@pytest.mark.parametrize(
    ("check", "seeds"),
    [
        (mutations.one_subscriber_is_damaged, (15060, 15470, 17670, 34010, 80370, 173620, 347100, 970990)),
        (mutations.frames_are_damaged, (67811,)),
    ],
)
def test_rare_damage(check, seeds):
    """Wrong addresses on a new path, a wrong sequence number, a negative rate, an IE of another message."""
    for seed in seeds:
        mutations.run(check, seed)
