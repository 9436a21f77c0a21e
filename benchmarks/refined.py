"""Compare the refined theory with integration: python -m benchmarks.refined

It prints the errors of rates, peaks and long-time limits on random grid cells, separately where the
theory says that it applies and where it does not, and how they fall as α and λ get smaller.
"""

import argparse
import csv
from pathlib import Path

import numpy as np

from benchmarks.applicability import report
from benchmarks.common import verdict
from capsule import PhysicalRun, ScaledRun, Status, Waveform, find_peak, mean_rates, theory
from capsule.prediction import predict_peak_width, predict_rate
from capsule.scaling import Capsule

PLATEAUS = Path(__file__).parents[1] / "tests/capsule/data/plateaus.csv"


def log_uniform(rng, low, high, cells):
    return np.exp(rng.uniform(np.log(low), np.log(high), cells))


def any_start(rng, cells):
    """Half of the cells start anywhere and at any phase, and a quarter have a transient."""
    odd = rng.random(cells) < 0.5
    angles = np.where(odd, rng.uniform(-np.pi, np.pi, (3, cells)), [[np.pi / 4], [0], [0]])
    transient = np.where(rng.random(cells) < 0.25, rng.uniform(0, 0.5, cells), 0)
    return dict(zip(("theta0", "phi0", "phase0"), angles, strict=True)), transient


def scaled(cells, seed, **settings):
    """Random cells on both sides of the theory's limits."""
    rng = np.random.default_rng(seed)
    lam, length = log_uniform(rng, 2e-3, 0.3, cells), np.pi * log_uniform(rng, 10, 500, cells)
    start, transient = any_start(rng, cells)
    return ScaledRun(
        alpha=log_uniform(rng, 1e-4, 0.2, cells),
        lam=lam,
        rho0=rng.uniform(-2, 1, cells),
        rho1=rng.uniform(0, 4, cells),
        omega=rng.uniform(0, 1.5, cells) / np.sqrt(lam),
        sigma_final=length,
        sigma_transient=transient * length,
        **start,
        **settings,
    )


def microcapsules(cells, seed, **settings):
    """Capsules 1 to 15% off round, a little above their critical shear rate."""
    rng = np.random.default_rng(seed)
    off = log_uniform(rng, 0.005, 0.08, cells)
    shape = {"a1": 5e-5 * (1 + off), "a2": 5e-5 * (1 - off), "a3": 5e-5, "eta_out": 10.0}
    capsule = shape | {"eta_in": rng.uniform(1, 15, cells), "elastic_energy": 1e-11}
    depth = log_uniform(rng, 0.01, 0.4, cells)
    rate = Capsule(**capsule).elastic_rate * (1 + depth * rng.uniform(-0.5, 1.2, cells))
    duration = 2 * np.pi / rate * log_uniform(rng, 30, 300, cells)
    start, transient = any_start(rng, cells)
    return PhysicalRun(
        **capsule,
        shear_rate=rate,
        shear_amplitude=depth * rate,
        frequency=rng.uniform(0, 4, cells) * rate / (2 * np.pi),
        duration=duration,
        transient=transient * duration,
        **start,
        **settings,
    )


def plain(run):
    """The same cells from the default start, with no transient, as is usual for peaks."""
    return run.replace(theta0=np.pi / 4, phi0=0, phase0=0, **{run.SPAN[1]: 0})


def spectrum():
    """Print the share of the spectrum of Fig. 8 that each theory predicts to within 0.01."""
    omega = np.arange(261) * 0.05
    run = ScaledRun(
        alpha=0.001 * np.pi, lam=0.01, rho0=-1, rho1=2, omega=omega, sigma_final=500 * np.pi
    )
    integrated = mean_rates(run).tumbling_rate
    paper, refined = (
        np.mean(np.abs(predict(run)[0] - integrated) <= 0.01)
        for predict in (predict_rate, theory.refine_rate)
    )
    figure = f"{refined:.1%}, the paper {paper:.1%}"
    verdict("Fig. 8 on the time clock, within 0.01", figure, refined >= 0.9, "90%")


def plateaus():
    """Print the errors of both theories on the reference table of peaks of microcapsules."""
    with PLATEAUS.open() as file:
        rows = [row for row in csv.DictReader(file) if row["peak_width"]]
    columns = {name: np.array([float(row[name]) for row in rows]) for name in rows[0]}
    integrated = {name: columns.pop(f"peak_{name}") for name in ("width", "centre")}
    run = PhysicalRun(**columns)
    paper = predict_peak_width(run)[0], run.shear_rate / (2 * np.pi)
    for name, old, new in zip(integrated, paper, theory.refine_peak(run), strict=False):
        old, new = (np.abs(value - integrated[name]) / integrated["width"] for value in (old, new))
        figure = f"{np.median(new):.1%}, largest {new.max():.1%}; the paper {np.median(old):.0%}"
        verdict(f"Microcapsules, median error of {name}", figure, np.median(new) < 0.15, "15%")


def slip_error(alpha, lam):
    """The largest error of a slip, as a share of the largest slip.

    On the tracer clock at ω̃ = 1 all junctions meet one phase, so a long run shows its slip. The
    slopes grow as 1/√λ, so that a junction's p stays of order 1.
    """
    p, phase = np.meshgrid([-1, -0.4, 0.4, 1], np.arange(8) * np.pi / 8)
    run = ScaledRun(
        alpha=alpha,
        lam=lam,
        rho0=2 * p / np.sqrt(lam),
        rho1=0.5 / np.sqrt(lam),
        omega=1,
        phase0=phase,
        sigma_final=42 * np.pi,
        sigma_transient=2 * np.pi,
        clock="tracer",
        tolerance=1e-10,
    )
    predicted = theory.slip(run, phase)
    # Whole turns by the prediction, so that the run ends at nearly the place where it began.
    run = run.replace(sigma_final=run.sigma_transient + 40 * (np.pi + predicted))
    motion = mean_rates(run)
    integrated = np.pi * (-lam / (motion.mean_theta_rate + motion.mean_phi_rate) - 1)
    return np.abs(predicted - integrated).max() / integrated.max()


def width_error(alpha, lam):
    """The median error of the width of the first peak, for a run that slips by a fixed amount."""
    p, depth = np.meshgrid([-0.3, -0.1, 0.1], [0.4, 0.7, 1])
    run = ScaledRun(
        alpha=alpha,
        lam=lam,
        rho0=2 * p / np.sqrt(lam),
        rho1=2 * depth / np.sqrt(lam),
        sigma_final=np.pi * np.rint(2 / (alpha * np.sqrt(lam))),
    )
    return np.median(np.abs(theory.refine_peak(run)[0] / find_peak(run).peak_width - 1))


def convergence():
    """Print how the errors fall as α and λ are halved."""
    for lam in (0.08, 0.04, 0.02, 0.01, 0.005):
        errors = slip_error(lam, lam), width_error(lam, lam)
        print("alpha = lam = {}: slip {:.2%}, width {:.2%}".format(lam, *errors), flush=True)


def limits(cells, seed):
    """The limit against runs of 8,000 junctions, half of them near the first resonance."""
    run = microcapsules(cells, seed)
    omega = np.random.default_rng(seed).uniform([[0.98], [0]], [[1], [4]], (2, cells // 2))
    turn = 2 * np.pi / run.shear_rate
    run = run.at_omega(omega.ravel()).replace(transient=3000 * turn, duration=8000 * turn)
    rate, applies = theory.refine_limit(run)
    report("Limit, microcapsules", np.abs(mean_rates(run).tumbling_rate - rate), applies)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    about_seed = "of the random cells; the factors behind refined_applies were chosen with 1"
    parser.add_argument("--seed", type=int, default=2, help=about_seed)
    seed = parser.parse_args().seed
    spectrum()
    plateaus()
    rates = {
        "scaled, time clock": scaled(10_000, seed),
        "scaled, tracer clock": scaled(5000, seed, clock="tracer"),
        "microcapsules": microcapsules(10_000, seed),
        "microcapsules, square wave": microcapsules(1000, seed, waveform=Waveform.preset("square")),
    }
    for name, run in rates.items():
        rate, applies = theory.refine_rate(run)
        report(f"Rate, {name}", np.abs(mean_rates(run).tumbling_rate - rate), applies)
    for name, run in {
        "scaled": scaled(600, seed),
        "microcapsules": microcapsules(600, seed),
    }.items():
        found, (width, centre, applies) = find_peak(plain(run)), theory.refine_peak(plain(run))
        integrated = np.where(found.status == Status.OK, found.peak_width, np.nan)
        report(f"Width, {name}", np.abs(width / integrated - 1), applies)
        report(f"Centre, {name}", np.abs(centre - found.peak_centre) / integrated, applies)
        print(f"  applies, but no whole peak is found: {np.sum(applies & np.isnan(integrated))}")
    limits(1000, seed)
    convergence()


if __name__ == "__main__":
    main()
