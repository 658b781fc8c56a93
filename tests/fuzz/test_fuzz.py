import pytest

from tests.fuzz import mutations


@pytest.mark.parametrize("check", mutations.CHECKS)
def test_no_damage_breaks_a_parser(check):
    for seed in range(400):
        mutations.run(check, seed)
