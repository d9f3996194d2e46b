"""A slice of the fault campaign. `make bench ONLY=faults` runs all of it."""

from collections import Counter

import pytest

from tests import campaign
from tests.bench import faults as bench

OTHER_RIGS = [rig for rig in campaign.RECIPES if rig != "forward"]
INSTRUMENTED = ("bench", "supply", "forward-bench")


@pytest.mark.parametrize("fault", [None, *campaign.faults_of("forward")])
def test_every_fault_ends_safely_under_its_own_name(fault):
    for seed in range(1, 7):  # Until one has met the fault.
        trial = campaign.trial("forward", fault, seed)
        assert trial.problems == []
        if trial.codes == [fault] * bool(fault):
            return
    pytest.fail("no trial named it")


@pytest.mark.parametrize("rig", OTHER_RIGS)
def test_the_other_rigs_inherit_it(rig):
    names = [name for name in campaign.faults_of(rig) if name not in (*campaign.SURVIVED, "cell-leak", "flash-full")]
    if rig in campaign.FREE_RUNNING:  # They share their firmware, so they share the faults out.
        names = names[campaign.FREE_RUNNING.index(rig) :: len(campaign.FREE_RUNNING)]
    if rig in INSTRUMENTED:  # They too, but for their instruments' own.
        own = [name for name in names if name.startswith("instrument")]
        names = own + [name for name in names if name not in own][INSTRUMENTED.index(rig) :: len(INSTRUMENTED)]
    for seed, fault in enumerate([*names, campaign.pair_of(rig, 0)]):
        assert campaign.trial(rig, fault, seed).problems == [], fault


def test_the_published_campaign_has_every_fault_on_every_rig_that_has_its_part():
    jobs = bench.jobs()
    assert Counter(type(fault).__name__ for _, fault, _ in jobs) == {"str": 3000, "tuple": 1000, "NoneType": 500}
    singles = {(rig, fault) for rig, fault, _ in jobs if isinstance(fault, str)}
    assert singles == {(rig, fault) for rig in campaign.RECIPES for fault in campaign.faults_of(rig)}
    assert len({seed for _, _, seed in jobs}) == len(jobs)


@pytest.mark.parametrize(
    "trial",
    [
        ("buck-boost", "open-wire", 20115),  # The top wire, whose capacitor is not pulled all the way to 0 V.
        ("three-port", "relay-welded", 21005),  # The self-test's trial current is slow to settle.
        ("buck-boost", "shunt-reversed", 21267),  # A stage starts on a shunt that cannot trim it.
        ("forward", None, 34044),  # A fixed charger has to start under LFP's ceiling.
        ("forward", "adc-noise", 30023),  # Or on resistances that were measured in noise.
        ("cuk", ("power-cut", "shunt-stuck"), 33354),  # The shunt is stuck at 0 from power-on.
        ("forward", ("overheat", "bleed-open"), 33614),  # A cell warms up while the resistor is watched.
        ("forward-bench", None, 903389),  # The converter rises while the supply is still to obey a cut.
        ("forward", None, 902823),  # The charger's last pulse is over before its inrush is.
        ("buck-boost", None, 904490),  # A scan from a pause is the last before a fit.
        ("cuk", "adc-noise", 901076),  # Two spikes in a row hit one cell.
        ("sc-chain", "power-cut", 901442),  # The terminals are level long before the cells are.
        ("forward-bench", None, 904154),  # A load has taken the pack too far, and there is no supply.
        ("forward", "shunt-reversed", 1001888),  # Each scan would turn a fixed charger on or off.
        ("buck-boost", "shunt-value", 1001052),  # The trims learn a shunt's error at small currents.
        ("supply", "power-cut", 1002422),  # The pack has not rested, and the rig cannot take back a move.
        ("smsc", "power-cut", 2002012),  # The currents are faint while the errors are still wide.
        ("forward-bench", "cell-leak", 2001523),  # The cell relaxes upwards as fast as it drains.
        ("bench", "shunt-reversed", 2001785),  # The wrong shunt leaves no room for a second trial.
        ("bench", None, 3004497),  # Nor is there room for one after a supply that was slow to start.
        ("cuk", ("open-wire", "spi-noise"), 2003231),  # The reading falls while a lost monitor is debounced.
    ],
    ids=str,
)
def test_hard_cases(trial):
    assert campaign.trial(*trial).problems == []
