"""Time this integrator against other solvers, its peers, on one core.

    python -m benchmarks.peers [--quick] [WORKLOAD ...]

Each variant of a peer runs at the loosest tolerance that puts 99.5% of the well-conditioned cells
within 1e-5 of a machine-precision reference, and its fastest variant counts. A peer that is too
slow for all cells gets the benefit of the doubt: it is judged on those that it finished. Peers
compute the rates only, even where we also compute the observables.
"""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from importlib.util import find_spec
from multiprocessing import get_context

import numpy as np

from benchmarks import solvers
from benchmarks.common import ACCURACY, print_machine, timed, verdict
from benchmarks.workloads import WORKLOADS

SHARE = 0.995  # of the well-conditioned cells that must be within ACCURACY
WELL_CONDITIONED = 1e4  # the most by which a result may amplify a change of the viscosity
HEYOKA = solvers.Heyoka()
# These are far behind heyoka, and run on a few workloads only.
SLOWER = (solvers.Diffrax(), solvers.Odeint(), solvers.Numbalsoda())
ALL_PEERS = ("fig8", "fig4", "stiff")
BUDGET = 12  # seconds for one setting
PILOT = 50  # a setting is first tried on a run that is this many times shorter
HOPELESS = 1.5  # a variant is given up once it is this many times slower than the best so far
ROUNDS = 5


@dataclass(frozen=True)
class Trial:
    """How a solver did with one setting."""

    solver: str
    setting: dict
    solve: object
    ms: float  # for one cell
    cells: int  # 0 where `ms` is extrapolated from the pilot, with the accuracy untested
    share: float  # of those cells that were accurate
    setup: float  # the seconds of compiling or loading

    def __str__(self):
        setting = ", ".join(f"{key} {value}" for key, value in self.setting.items())
        basis = f"{self.share:.2%} of {self.cells} cells" if self.cells else "extrapolated"
        return f"  {self.solver:<15}{self.ms:>10.4g} ms  {basis}; {setting}; {self.setup:.2f} s"


def attempt(solver, setting, run, truth, judged, slowest=np.inf):
    """Try one setting on the run, block by block. Return None if it is not accurate enough.

    Only the `judged` cells must be accurate. The trial ends early if the time budget is used up, or
    if a cell takes more than `slowest` milliseconds.
    """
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
    while done < size and seconds < BUDGET and 1e3 * seconds <= slowest * max(done, 1):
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
    """Return the fastest trial that is accurate enough, over all variants of a solver, or None."""
    fastest, inaccurate = None, []
    for ladder in solver.settings(run):
        for setting in ladder:
            # Each lane takes its own steps, so the number of lanes has no effect on the accuracy.
            accuracy = {key: value for key, value in setting.items() if key != "lanes"}
            if accuracy in inaccurate:
                continue
            slowest = HOPELESS * fastest.ms if fastest else np.inf
            trial = attempt(solver, setting, run, truth, judged, slowest)
            if trial is None:
                inaccurate.append(accuracy)
                continue
            if not fastest or trial.ms < fastest.ms:
                fastest = trial
            break  # a tighter tolerance would only be slower
    return fastest


def in_turns(solves, run, rounds):
    """Return the median seconds of each solver. They alternate, so that any drift hits all."""
    seconds = [[timed(partial(solve, run))[0] for solve in solves] for _ in range(rounds)]
    return np.median(seconds, axis=0)


def ground_truth(name):
    """Return the reference results of a workload, and which of its cells are well conditioned."""
    run = WORKLOADS[name].draw(WORKLOADS[name].cells)
    truth = solvers.reference(run)
    return truth, solvers.condition(run, truth) < WELL_CONDITIONED


def race(workload, run, truth, judged, peers, trials):
    """Return how many times as long as we do the fastest peer takes, given the peers' trials."""
    solver = solvers.Ours(workload.observing)
    ours = best(solver, run, truth, judged)
    print(f"\n{workload.title}: time for a cell; accuracy; setting; time to compile or load")
    for entrant, trial in zip((solver, *peers), (ours, *trials), strict=True):
        print(trial or f"  {entrant.name}: no setting is accurate enough", flush=True)
    rival = min(filter(None, trials), key=lambda trial: trial.ms)
    finalists = [trial.solve for trial in (ours, rival) if trial.cells == judged.size]
    ms = [*(in_turns(finalists, run, ROUNDS) * 1e3 / judged.size), rival.ms][:2]
    print(f"  in turns, median of {ROUNDS}: ours {ms[0]:.4g} ms, {rival.solver} {ms[1]:.4g} ms")
    return ms[1] / ms[0]


def main():
    """Race on the workloads named on the command line, or on all."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", metavar="WORKLOAD", help=", ".join(WORKLOADS))
    parser.add_argument(
        "--quick", action="store_true", help="against heyoka alone, and not at lam = 1e-4"
    )
    options = parser.parse_args()
    slower = () if options.quick else tuple(p for p in SLOWER if find_spec(p.package))
    print_machine("numba", "heyoka", *(peer.package for peer in slower))
    names = options.names or [name for name in WORKLOADS if name != "stiff" or not options.quick]
    # A workload with observables has the same cells as the one without, if there is one.
    plain = {name: name.removesuffix("-observed") for name in names}
    plain = {name: other if other in WORKLOADS else name for name, other in plain.items()}

    # The references are not timed, so they may use all cores. The costliest come last in the list.
    samples = list(dict.fromkeys(plain.values()))[::-1]
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        truths = dict(zip(samples, pool.map(ground_truth, samples), strict=True))
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})

    ratios, trials = {}, {}
    for name, sample in plain.items():
        run = WORKLOADS[sample].draw(WORKLOADS[sample].cells)
        peers = (HEYOKA, *slower) if sample in ALL_PEERS else (HEYOKA,)
        if sample not in trials:
            trials[sample] = [best(peer, run, *truths[sample]) for peer in peers]
        ratios[name] = race(WORKLOADS[name], run, *truths[sample], peers, trials[sample])
    print()
    for name, ratio in ratios.items():
        title, target = WORKLOADS[name].title, WORKLOADS[name].target
        verdict(f"{title}, fastest peer over ours", f"{ratio:.1f}", ratio >= target, target)


if __name__ == "__main__":
    main()
