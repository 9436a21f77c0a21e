"""Time the integrator beside its peers on one core: python -m benchmarks.peers

Each variant of a peer runs at the loosest tolerance that puts 99.5% of the cells within 1e-5 of a
machine-precision reference, and its fastest variant counts. Where time does not allow all cells,
the doubt goes to the peer: it is judged on those it finished.
"""

import argparse
import os
from dataclasses import dataclass, replace
from functools import partial
from importlib.util import find_spec

import numpy as np

from benchmarks import solvers, workloads
from benchmarks.common import ACCURACY, print_machine, timed, verdict

SHARE = 0.995
PEERS = (solvers.Heyoka(), solvers.Diffrax(), solvers.Odeint(), solvers.Numbalsoda())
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


def attempt(solver, setting, run, truth):
    """The trial of one setting, or None if it is not accurate enough."""
    block = truth.size // 25
    pilot = run.take(slice(block))
    pilot = pilot.replace(sigma_final=pilot.sigma_final / PILOT)
    building, solve = timed(partial(solver.build, run, **setting))
    cold, warm = (timed(partial(solve, pilot))[0] for _ in range(2))
    trial = Trial(
        solver.name, setting, solve, 1e3 * warm * PILOT / block, 0, 0, building + cold - warm
    )
    if warm * PILOT > 2 * BUDGET:
        return trial
    if warm * PILOT * 25 < BUDGET:
        block = truth.size
    seconds = done = wrong = 0
    while done < truth.size and seconds < BUDGET:
        part = slice(done, done + block)
        took, rates = timed(partial(solve, run.take(part)))
        seconds, done = seconds + took, done + block
        wrong += np.count_nonzero(~(np.abs(rates - truth[part]) <= ACCURACY))
        if wrong > (1 - SHARE) * truth.size + 1e-9:
            return None
    return replace(trial, ms=1e3 * seconds / done, cells=done, share=1 - wrong / done)


def best(solver, run, truth):
    found = []
    for ladder in solver.settings(run):
        for setting in ladder:
            if trial := attempt(solver, setting, run, truth):
                found.append(trial)
                break
    return min(found, key=lambda trial: trial.ms, default=None)


def in_turns(solves, run, rounds):
    """The median seconds of each. They take turns, so that a drift of the machine hits all."""
    seconds = [[timed(partial(solve, run))[0] for solve in solves] for _ in range(rounds)]
    return np.median(seconds, axis=0)


def race(title, run, peers):
    """Our time for a cell, and how many times longer the fastest peer takes."""
    print(f"\n{title}: time for a cell; accuracy; setting; time to compile or load", flush=True)
    truth, trials = solvers.reference(run), []
    for solver in (solvers.Ours(), *peers):
        trials.append(best(solver, run, truth))
        print(trials[-1] or f"  {solver.name}: no setting is accurate enough", flush=True)
    ours, rival = trials[0], min(filter(None, trials[1:]), key=lambda trial: trial.ms)
    finalists = [trial.solve for trial in (ours, rival) if trial.cells == truth.size]
    ms = [*(in_turns(finalists, run, ROUNDS) * 1e3 / truth.size), rival.ms][:2]
    print(f"  in turns, median of {ROUNDS}: ours {ms[0]:.4g} ms, {rival.solver} {ms[1]:.4g} ms")
    return ms[0], ms[1] / ms[0]


def against_plain_heyoka(run):
    """How many times longer heyoka's batch mode takes at tol 1e-8, with no other tuning."""
    import heyoka

    lanes = heyoka.recommended_simd_size()
    pair = (solvers.Ours().build(run, run.tolerance), solvers.Heyoka().build(run, 1e-8, lanes))
    ours, theirs = in_turns(pair, run, 3)
    return theirs / ours


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=[peer.name for peer in PEERS], help="a single peer")
    only = parser.parse_args().only
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    peers = [p for p in PEERS if only in (None, p.name)]
    peers = [p for p in peers if p.name != "numbalsoda" or find_spec("numbalsoda")]
    print_machine("numba", "scipy", *(peer.name for peer in peers if peer.name != "odeint"))
    soft, spectrum = race("Fig. 8", workloads.spectrum(1200), peers)
    plain = against_plain_heyoka(workloads.spectrum(1200))
    _, diagrams = race("Fig. 4", workloads.phase_diagrams(20_000), peers)
    hard, stiff = race("Fig. 8 at lam = 1e-4", workloads.spectrum(200, lam=1e-4), peers)
    print()
    verdict("Fig. 8, heyoka at tol 1e-8 over ours", f"{plain:.1f}", plain >= 2, 2)
    verdict("Fig. 8, fastest peer over ours", f"{spectrum:.2f}", spectrum >= 5, 5)
    verdict("Fig. 4, fastest peer over ours", f"{diagrams:.2f}", diagrams >= 2, 2)
    verdict("lam = 1e-4, fastest peer over ours", f"{stiff:.1f}", stiff > 1, "above 1")
    verdict("lam = 1e-4 over lam = 0.01", f"{hard / soft:.2f}", hard <= 3 * soft, "at most 3")


if __name__ == "__main__":
    main()
