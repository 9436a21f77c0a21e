"""Check the rule behind `theory_applies`: python -m benchmarks.applicability

Random grid cells are integrated, and the errors of the paper's rates and peak widths are printed,
separately for the cells that the rule passes and for those that it does not.
"""

import numpy as np

from capsule import ScaledRun, find_peak, mean_rates
from capsule.prediction import predict_peak_width, predict_rate

CLOCKS = ("tracer", "time")


def near_sphere(cells, clock):
    """Random cells on both sides of every limit in the rule."""
    rng = np.random.default_rng(3)
    alpha, lam, junctions = np.exp(
        rng.uniform(*np.log([[1e-4, 2e-3, 10], [0.2, 0.2, 500]]), (cells, 3))
    ).T
    return ScaledRun(
        alpha=alpha,
        lam=lam,
        rho0=rng.uniform(-2, 1, cells),
        rho1=rng.uniform(0, 4, cells),
        omega=rng.uniform(0, 1.5, cells) / np.sqrt(lam),
        sigma_final=np.rint(junctions) * np.pi,
        clock=clock,
    )


def report(title, errors, applies):
    """Print quantiles of the errors where a theory applies, and where it does not."""
    for verdict, chosen in (("applies", applies), ("does not", ~applies)):
        found = errors[chosen & np.isfinite(errors)]
        median, p95, p99, largest = np.quantile(found, [0.5, 0.95, 0.99, 1])
        print(
            f"{title}, {verdict}: {found.size} cells; median {median:.2g}, 95% {p95:.2g}, "
            f"99% {p99:.2g}, largest {largest:.2g}",
            flush=True,
        )


def main():
    for clock in CLOCKS:
        run = near_sphere(20_000, clock)
        predicted = predict_rate(run)
        errors = np.abs(mean_rates(run).tumbling_rate - predicted.rate)
        report(f"Rate, {clock} clock", errors, predicted.applies)
    for clock in CLOCKS:
        run = near_sphere(2000, clock)
        width, applies = predict_peak_width(run)
        errors = np.abs(find_peak(run).peak_width / width - 1)
        report(f"Relative width, {clock} clock", errors, applies)


if __name__ == "__main__":
    main()
