"""Race the peers on one core: python -m benchmarks.peers [--quick] [WORKLOAD ...]

Each variant of a peer runs at the loosest tolerance that puts 99.5% of the well-conditioned cells
within 1e-5 of a machine-precision reference, and its fastest variant counts. Where time does not
allow all cells, the doubt goes to the peer: it is judged on those it finished. Peers compute the
rates only, even where we observe.
"""

import argparse
import os
from dataclasses import dataclass, replace
from functools import cache, partial
from importlib.util import find_spec

import numpy as np

from benchmarks import solvers
from benchmarks.common import ACCURACY, print_machine, timed, verdict
from benchmarks.workloads import WORKLOADS

SHARE = 0.995
WELL_CONDITIONED = 1e4  # the most by which a result may amplify a change of the viscosity
HEYOKA = solvers.Heyoka()
# These are far behind heyoka, and run on a few workloads only.
SLOWER = (solvers.Diffrax(), solvers.Odeint(), solvers.Numbalsoda())
ALL_PEERS = ("fig8", "fig4", "stiff")
BUDGET = 12  # seconds for one setting
PILOT = 50  # a setting is first tried on a run that is this many times shorter
ROUNDS = 5


@dataclass(frozen=True)
class Trial:
    solver: str
    setting: dict
    solve: object
    ms: float
    cells: int  # 0 where `ms` is extrapolated from the pilot, with the accuracy untested
    share: float
    setup: float

    def __str__(self):
        setting = ", ".join(f"{key} {value}" for key, value in self.setting.items())
        basis = f"{self.share:.2%} of {self.cells} cells" if self.cells else "extrapolated"
        return f"  {self.solver:<15}{self.ms:>10.4g} ms  {basis}; {setting}; {self.setup:.2f} s"


def attempt(solver, setting, run, truth, judged):
    """The trial of one setting, or None if it is not accurate enough."""
    size, block = judged.size, judged.size // 25
    pilot = run.take(slice(block))
    pilot = pilot.replace(**{name: getattr(pilot, name) / PILOT for name in run.SPAN})
    building, solve = timed(partial(solver.build, run, **setting))
    cold, warm = (timed(partial(solve, pilot))[0] for _ in range(2))
    trial = Trial(
        solver.name, setting, solve, 1e3 * warm * PILOT / block, 0, 0, building + cold - warm
    )
    if isinstance(solver, solvers.Ours):
        block = size  # its cost does not follow the length, so the pilot says little
    elif warm * PILOT > 2 * BUDGET:
        return trial
    elif warm * PILOT * 25 < BUDGET:
        block = size // 5
    seconds = done = wrong = 0
    while done < size and seconds < BUDGET:
        part = slice(done, done + block)
        cells = run.take(part)
        took, found = timed(partial(solve, cells))
        seconds, done = seconds + took, done + block
        misses = ~(solvers.errors(cells, found, truth[:, part]) <= ACCURACY)
        wrong += np.count_nonzero(misses & judged[part])
        if wrong > (1 - SHARE) * judged.sum() + 1e-9:
            return None
    return replace(trial, ms=1e3 * seconds / done, cells=done, share=1 - wrong / done)


def best(solver, run, truth, judged):
    found = []
    for ladder in solver.settings(run):
        for setting in ladder:
            if trial := attempt(solver, setting, run, truth, judged):
                found.append(trial)
                break
    return min(found, key=lambda trial: trial.ms, default=None)


def in_turns(solves, run, rounds):
    """The median seconds of each. They take turns, so that a drift of the machine hits all."""
    seconds = [[timed(partial(solve, run))[0] for solve in solves] for _ in range(rounds)]
    return np.median(seconds, axis=0)


@cache
def contest(draw, cells, peers):
    """A run, its reference, the cells that are judged, and the best trial of each peer."""
    run = draw(cells)
    truth = solvers.reference(run)
    judged = solvers.condition(run, truth) < WELL_CONDITIONED
    return run, truth, judged, [best(peer, run, truth, judged) for peer in peers]


def race(workload, peers):
    """How many times longer than we do the fastest peer takes."""
    print(f"\n{workload.title}: time for a cell; accuracy; setting; time to compile or load")
    run, truth, judged, trials = contest(workload.draw, workload.cells, peers)
    solver = solvers.Ours(workload.observing)
    ours = best(solver, run, truth, judged)
    for entrant, trial in zip((solver, *peers), (ours, *trials), strict=True):
        print(trial or f"  {entrant.name}: no setting is accurate enough", flush=True)
    rival = min(filter(None, trials), key=lambda trial: trial.ms)
    finalists = [trial.solve for trial in (ours, rival) if trial.cells == judged.size]
    ms = [*(in_turns(finalists, run, ROUNDS) * 1e3 / judged.size), rival.ms][:2]
    print(f"  in turns, median of {ROUNDS}: ours {ms[0]:.4g} ms, {rival.solver} {ms[1]:.4g} ms")
    return ms[1] / ms[0]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="WORKLOAD", help=", ".join(WORKLOADS))
    parser.add_argument(
        "--quick", action="store_true", help="against heyoka alone, and not at lam = 1e-4"
    )
    options = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    slower = () if options.quick else tuple(p for p in SLOWER if find_spec(p.package))
    print_machine("numba", "heyoka", *(peer.package for peer in slower))
    names = options.names or [name for name in WORKLOADS if name != "stiff" or not options.quick]
    ratios = {
        name: race(WORKLOADS[name], (HEYOKA, *slower) if name in ALL_PEERS else (HEYOKA,))
        for name in names
    }
    print()
    for name, ratio in ratios.items():
        title, target = WORKLOADS[name].title, WORKLOADS[name].target
        verdict(f"{title}, fastest peer over ours", f"{ratio:.1f}", ratio >= target, target)


if __name__ == "__main__":
    main()
