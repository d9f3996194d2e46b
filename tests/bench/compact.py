"""The compact image against the source, over the fault campaign's random jobs."""

from tests import campaign
from tests.bench import parallel_map, table
from tests.same_as_source import differences

_FIRST_SEED = 50_000
_HEALTHY = 3


def _rig(rig):
    """One process a rig, which links it once for each board."""
    differing, faults = [], [*campaign.faults_of(rig), *[None] * _HEALTHY]
    for seed, fault in enumerate(faults, _FIRST_SEED):
        case, chance = campaign.make_case(rig, seed, (fault,) if fault else ())
        if fault:
            case.faults = [(fault, round(chance.uniform(1, 20 + case.schedule().bound_s), 3), 1)]
        differing += [f"{fault}, seed {seed}"] * bool(differences(case)[1])
    return f"`{rig}`", len(faults), "; ".join(differing) or 0


def section():
    return f"""## The compact image against the source

Each job is simulated twice under CPython, on the source and on the linker's output, with a random small pack and board.
One has each fault that the rig can have, and {_HEALTHY} have none. A job differs if any value of its result or its log
does, to the last digit. The source is given the image's shorter history, and like the image does not look for a larger
monitor chip after a corrupt frame.

{table(("Rig", "Jobs", "Differ"), parallel_map(_rig, campaign.RECIPES))}"""
