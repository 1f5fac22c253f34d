import numpy as np
import pytest

from tests.stress import large, small
from tests.stress.suite import FAMILIES, run
from tests.stress.tally import Tally


@pytest.mark.parametrize("turn", range(len(FAMILIES)))
def test_no_false_claim(turn):
    for number in range(turn, 500, len(FAMILIES)):
        _, tally = run(number, most_states=5000)
        assert tally.counts and not tally.faults, number


def test_a_residual_that_overflows_is_no_fault():
    assert not run(42515, most_states=60_000, family=large.wells)[1].faults


@pytest.mark.parametrize("family", FAMILIES[:5])
def test_no_sampled_theta_beats_the_bound(family):
    tally = Tally()
    small.check(family, np.random.default_rng(0), tally, small.TRUE_COST_DRAW)
    assert tally.counts and not tally.faults
