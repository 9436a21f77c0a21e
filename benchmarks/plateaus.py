"""Check the peak search against dense scans of fresh capsules: python -m benchmarks.plateaus

The scans count turns in their own way, by rounding the angles, and share no code with the search.
Each covers the reported plateau and one width to either side, or where none is reported, all
frequencies that the resonance could have moved to.
"""

import argparse
from collections import Counter
from fractions import Fraction

import numpy as np

from benchmarks.common import verdict
from capsule import PhysicalRun, ScaledRun, Status, find_peak, mean_rates
from capsule.scaling import physical_frequency

AGREEMENT = 0.03  # of the width: for an edge, and for a piece or a gap that must not go unreported
POINTS = 450


class Draw:
    def __init__(self, cells, seed):
        self.cells, self.rng = cells, np.random.default_rng(seed)

    def uniform(self, low, high):
        return self.rng.uniform(low, high, self.cells)

    def log(self, low, high):
        return np.exp(self.uniform(np.log(low), np.log(high)))

    def at_times(self, share, value, otherwise=0.0):
        return np.where(self.uniform(0, 1) < share, value, otherwise)

    def peaks(self):
        return self.at_times(0.35, self.rng.choice([2, 3, 1 / 2, 3 / 2, 1 / 3], self.cells), 1.0)


def scaled(draw, clock):
    """Capsules on both sides of the steady boundary, with any phase, transient and run length."""
    alpha = draw.at_times(0.5, draw.uniform(0.01, 0.3), draw.log(0.002, 0.3))
    lam = np.clip(alpha * draw.log(0.5, 3), 0.005, 0.5)
    side = draw.at_times(0.2, 1.0, -1.0)
    distance = draw.uniform(0.03, 0.3) * np.minimum(1, 8 * lam)
    final = draw.log(12, 200) * np.pi
    return ScaledRun(
        alpha=alpha,
        lam=lam,
        chi_inv=1 - lam / 2 + side * distance,
        chi_inv1=distance * draw.uniform(0.8, 3.5),
        phase0=draw.at_times(0.25, draw.uniform(0, np.pi), (side > 0) * np.pi / 2),
        sigma_final=final,
        sigma_transient=draw.at_times(0.25, draw.uniform(0, 0.5) * final),
        clock=clock,
    )


def microcapsules(draw):
    """Capsules of 50 µm that swing in the mean flow, in modulated shear."""
    off, rate = draw.log(0.01, 0.15), draw.uniform(5, 20)
    axes = {"a1": 50e-6 * (1 + off), "a2": 50e-6 * (1 - off), "a3": 50e-6}
    run = PhysicalRun(
        **axes,
        eta_in=draw.uniform(1, 10),
        eta_out=10,
        elastic_energy=1e-11,
        shear_rate=rate,
        duration=draw.log(20, 200) * 2 * np.pi / rate,
    )
    distance, values = draw.uniform(0.03, 0.3), run.scaled()
    chi_inv = (1 - values["lam"] / 2) * (1 - distance)
    return run.replace(
        elastic_energy=1e-11 * chi_inv / values["chi_inv"],
        shear_amplitude=rate * distance * draw.uniform(0.8, 2),
    )


def scan(run, omega):
    """The tumbles and the turns at each ω̃, and the turns of the flow meanwhile."""
    motion = mean_rates(run.at_omega(omega), verify=False)
    cell = run.cells()[0]
    rates = np.array([motion.mean_theta_rate, motion.mean_phi_rate])
    window = (cell["duration"] - cell["transient"]) / np.pi
    tumbles, swings = np.rint(-rates * window)
    return tumbles, tumbles + swings, cell["lam"] * cell["shear"] * window


def stretches(inside):
    return np.flatnonzero(np.diff(inside, prepend=False, append=False)).reshape(-1, 2)


def check_plateau(run, q, centre, width):
    """The error of the worse edge, and the size of the largest other piece, in widths."""
    x = np.linspace(-1.5, 1.5, POINTS + 1)[:-1] + 1.5 / POINTS
    tumbles, turns, _ = scan(run, np.abs(centre + width * x))
    within = np.abs(x) < 0.5
    # Tumbles above the share m/q. That depends on where in the pattern of q junctions a run ends.
    excess = np.round(tumbles - turns * np.rint(q * np.median((tumbles / turns)[within])) / q, 6)
    inside = np.abs(excess) < 1
    usual = Counter(zip(turns[within] % q, excess[within], strict=True)).most_common(1)[0][0]
    inside &= (turns % q != usual[0]) | (excess == usual[1])
    pieces = stretches(inside) * 3 / POINTS - 1.5
    if not len(pieces):
        return np.inf, 0.0
    misses = np.abs(pieces - [-0.5, 0.5]).max(axis=1)
    others = np.delete(np.ptp(pieces, axis=1), misses.argmin())
    return misses.min(), others.max(initial=0)


def check_absence(run, peak):
    """The widest plateau near an integer peak that keeps step with the forcing, in units of 1/N."""
    cell = run.cells()[0]
    unit = np.pi / (cell["lam"] * cell["shear"] * cell["duration"])
    shift = peak * cell["alpha"] * (np.sqrt(cell["lam"]) + cell["alpha"])
    omega = np.linspace(peak - shift - 2 * unit, peak + 2 * unit, POINTS)
    tumbles, turns, clock = scan(run, omega)
    in_step = np.abs(omega * (turns if cell["phase_per_sigma"] else clock) - peak * turns) < 1
    widest = 0
    for inside in (tumbles == 0, tumbles == turns):
        found = [(end - first, first, end) for first, end in stretches(inside)]
        size, first, end = max((s for s in found if in_step[s[1] : s[2]].any()), default=(0, 0, 0))
        widest = max(widest, size if first > 0 and end < POINTS else 0)
    return widest * (omega[1] - omega[0]) / unit


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=500)
    parser.add_argument("--seed", type=int, default=11)
    options = parser.parse_args()
    draw = Draw(options.cells // 5, options.seed)
    runs = [scaled(draw, clock) for clock in ("time", "time", "tracer", "tracer")]
    outcomes, errors, work, wrong = Counter(), [], [], 0
    for group, run in enumerate([*runs, microcapsules(draw)]):
        run, peaks = run.take(), draw.peaks()
        found = find_peak(run, peak=peaks)
        work += list(found.integrations)
        unit = physical_frequency(1, run.shear_rate) if isinstance(run, PhysicalRun) else 1
        centres, widths = found.peak_centre / unit, found.peak_width / unit
        for i, status in enumerate(map(Status, found.status)):
            q, cell, fault = Fraction(peaks[i]).limit_denominator(9).denominator, run.take([i]), ""
            outcomes[status.name.lower()] += 1
            if status == Status.OK:
                error, other = check_plateau(cell, q, centres[i], widths[i])
                errors.append(error)
                # The last junction may be counted either way, which tells in a short run.
                allowed = max(AGREEMENT, q / scan(cell, centres[i])[2])
                outcomes["ok, but for the last junction"] += AGREEMENT < error <= allowed
                if error > allowed or other > AGREEMENT:
                    fault = f"an edge is off by {error:.3f} widths, another piece has {other:.3f}"
            elif status == Status.IN_PIECES:
                error, other = check_plateau(cell, q, centres[i], widths[i])
                outcomes["in_pieces, and so in the scan"] += bool(other > 0)
            elif status == Status.NO_PEAK and q == 1:
                missed = check_absence(cell, peaks[i])
                if missed > AGREEMENT:
                    fault = f"a plateau of {missed:.3f}/N was missed"
            if fault:
                wrong += 1
                print(f"Group {group}, cell {i}, peak {peaks[i]:.3g}: {fault}", flush=True)
    print(", ".join(f"{name}: {count}" for name, count in sorted(outcomes.items())))
    print(
        "Error of an edge in widths: median {:.2g}, 99% {:.2g}".format(
            *np.quantile(errors, [0.5, 0.99])
        )
    )
    print(f"Integrations: median {np.median(work):.0f}, mean {np.mean(work):.0f}")
    verdict("searches that disagree with the scan", f"{wrong} of {len(work)}", not wrong, "none")


if __name__ == "__main__":
    main()
