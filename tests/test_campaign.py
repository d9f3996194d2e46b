"""A slice of the fault campaign. `make bench ONLY=faults` runs all of it."""

import pytest

from tests import campaign

OTHER_RIGS = [rig for rig in campaign.RECIPES if rig != "forward"]


@pytest.mark.parametrize("fault", [None, *campaign.faults_of("forward")])
def test_every_fault_ends_safely_under_its_own_name(fault):
    trials = [campaign.trial("forward", fault, seed) for seed in (1, 2)]
    assert [trial.problems for trial in trials] == [[], []]
    assert fault is None or any(trial.codes == [fault] for trial in trials)


@pytest.mark.parametrize("rig", OTHER_RIGS)
def test_the_other_rigs_inherit_it(rig):
    for seed, fault in enumerate(campaign.faults_of(rig)):
        if fault not in (*campaign.SURVIVED, "cell-leak", "flash-full"):
            assert campaign.trial(rig, fault, seed).problems == [], fault
