"""Compare the deformable model with real red cells: python -m benchmarks.measurements FOLDER

The data are not part of this project. docs/measurements-compared.md says whose they are, and which
files the folder must hold. Two constants are fitted to the elongation curve, and a third to the
inclinations and frequencies. The thresholds of tank-treading are then predicted.
"""

import argparse
import re
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import minimize_scalar

import sweeps
from benchmarks.example_elongation import CELL
from capsule import PhysicalRun, observe

EKTACYTOMETER_MEDIUM = 0.03  # Pa s; an assumption, since the source does not name it
FREQUENCY_MEDIUM = 0.0289
INCLINATION_SD = 1.2  # degrees
FREQUENCY_BINS = 6
STRAINS = {"transient": 100, "duration": 300}
LENGTHS = {name: f"{strain} / shear_rate" for name, strain in STRAINS.items()}


def motion(membrane, eta_out, rate):
    """Observe the cell in steady shear."""
    lengths = {name: strain / rate for name, strain in STRAINS.items()}
    flow = {"eta_out": eta_out, "shear_rate": rate, **lengths}
    run = PhysicalRun(model="deformable", **CELL, **membrane, **flow)
    return observe(run, only=["mean_inclination", "tank_treading_frequency"])


def rms(values):
    return np.sqrt(np.mean(values**2))


def fit_curve(stress, index, surface_viscosity):
    """Fit the two elastic constants as a user would, and return them with the residuals."""
    ranges = {
        "surface_shear_modulus": {"start": 2e-7, "stop": 1e-5, "num": 6, "scale": "log"},
        "strain_hardening": {"start": 0, "stop": 5, "num": 6},
    }
    known = {"eta_out": EKTACYTOMETER_MEDIUM, "surface_viscosity": surface_viscosity}
    sweep = sweeps.Sweep(
        model="deformable",
        measure="misfit",
        parameters=CELL | known | ranges | LENGTHS,
        # So large a deviation that no point is left out as an outlier
        measurements={"shear_stress": stress, "EI": index, "elongation_index_sd": 0.02},
    )
    with tempfile.TemporaryDirectory() as folder:
        sweeps.run(sweep, store := Path(folder, "fit.zarr"), progress=False)
        fit = sweeps.compare(store).fit
    membrane = {name: fit.parameters[name].value for name in ranges}
    membrane["surface_viscosity"] = surface_viscosity
    model = motion(membrane, EKTACYTOMETER_MEDIUM, stress / EKTACYTOMETER_MEDIUM).elongation_index
    return membrane, model - index


def read_inclinations(folder):
    """One row for each measured angle."""
    tables = []
    for path in sorted(folder.glob("Fisher2015_eta_*_mPa_s.csv")):
        table = pd.read_csv(path).melt("shear_rate", value_name="angle").dropna()
        tables.append(table.assign(eta_out=float(re.findall(r"eta_([\d.]+)", path.name)[0]) / 1000))
    return pd.concat(tables, ignore_index=True)


def read_frequencies(folder):
    """One row for each cell, with the standard deviation of the cells at similar shear rates."""
    table = pd.read_csv(folder / "tank_treading_28.9_mPa_s.csv")
    table["bin"] = pd.cut(np.log(table.shear_rate), FREQUENCY_BINS, labels=False)
    return table.assign(sd=table.groupby("bin").TTF.transform("std"))


def with_model(membrane, angles, frequencies, thinning=0.0):
    """Add the model's values to both tables. The viscosity may fall as shear_rate^-thinning."""

    def at(eta_out, rate):
        viscosity = membrane["surface_viscosity"] * (rate / 100) ** -thinning
        return motion(membrane | {"surface_viscosity": viscosity}, eta_out, rate)

    angle = at(angles.eta_out.values, angles.shear_rate.values).mean_inclination
    rate = frequencies.shear_rate.values
    frequency = at(FREQUENCY_MEDIUM, rate).tank_treading_frequency / rate
    return angles.assign(model=np.degrees(angle)), frequencies.assign(model=frequency)


def chi_squares(angles, frequencies):
    """The χ² of each inclination and of each frequency. It is NaN where the model tumbles."""
    return (
        ((angles.model - angles.angle) / INCLINATION_SD).values ** 2,
        ((frequencies.model - frequencies.TTF) / frequencies.sd).values ** 2,
    )


def fit_viscosity(membrane, angles, frequencies, thinning=0.0):
    """The surface viscosity that fits the inclinations and the frequencies together."""

    def total(log_viscosity):
        trial = membrane | {"surface_viscosity": np.exp(log_viscosity)}
        return np.nansum(np.hstack(chi_squares(*with_model(trial, angles, frequencies, thinning))))

    return np.exp(minimize_scalar(total, bounds=np.log([1e-8, 2e-7]), options={"xatol": 1e-3}).x)


def report_motion(membrane, angles, frequencies, thinning=0.0):
    angles, frequencies = with_model(membrane, angles, frequencies, thinning)
    chi_square = chi_squares(angles, frequencies)[0]
    spread = angles.angle - angles.groupby(["eta_out", "shear_rate"]).angle.transform("mean")
    print(
        f"{len(angles)} inclinations: chi-square {np.nanmean(chi_square):.2f} a point, of which "
        f"{np.mean(spread**2) / INCLINATION_SD**2:.2f} is scatter between donors; the model "
        f"tumbles at {np.isnan(chi_square).sum()}"
    )
    excess = (angles.model - angles.angle).groupby(angles.eta_out).agg(["mean", "min", "max"])
    print("Model less measured, in degrees:", excess.round(1), sep="\n")
    means = frequencies.groupby("bin")[["shear_rate", "TTF", "model"]].mean()
    print("Frequency over shear rate:", means.assign(ratio=means.model / means.TTF), sep="\n")


def report_thresholds(membrane, folder):
    measured = pd.read_csv(folder / "threshold.csv").groupby("eta").tau.agg(["min", "max"])
    sweep = sweeps.Sweep(
        model="deformable",
        measure="boundary",
        parameters=CELL
        | membrane
        | {"eta_out": measured.index.values / 1000}
        | {"transient": "1000 / shear_rate", "duration": "3000 / shear_rate"},
        boundary={"along": "shear_stress", "start": 0.005, "stop": 2},
    )
    found = sweeps.lazy(sweep)
    edges = {"tumbles below": found.tumbling_boundary, "swings above": found.swinging_boundary}
    print("Threshold stress in Pa:", measured.assign(**edges).round(3), sep="\n")


def main(folder):
    curves = pd.read_csv(folder / "ektacytometry.csv")
    stress = curves.stress_Pa.values
    angles, frequencies = read_inclinations(folder), read_frequencies(folder)
    # The curve depends a little on the viscosity, so the two fits take turns.
    viscosity = 5e-8
    for _ in range(3):
        membrane, residuals = fit_curve(stress, curves.EI_healthy.values, viscosity)
        viscosity = fit_viscosity(membrane, angles, frequencies)
    print("Fitted:", ", ".join(f"{name} = {value:.3g}" for name, value in membrane.items()))
    print(f"Elongation index: off by {rms(residuals):.4f} rms; at most {abs(residuals).max():.3f}")
    report_motion(membrane, angles, frequencies)
    report_thresholds(membrane, folder)

    # At lower stresses the treated cells do not tank-tread.
    treated, residuals = fit_curve(stress[stress > 0.9], curves.EI_treated[stress > 0.9], viscosity)
    ratio = treated["surface_shear_modulus"] / membrane["surface_shear_modulus"]
    print(f"\nTreated cells: {ratio:.2f} times as stiff, off by {rms(residuals):.4f} rms")

    viscosity = fit_viscosity(membrane, angles, frequencies, thinning=0.2)
    print(f"\nWith surface_viscosity = {viscosity:.3g} * (shear_rate / 100)^-0.2:")
    report_motion(membrane | {"surface_viscosity": viscosity}, angles, frequencies, thinning=0.2)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    main(parser.parse_args().folder)
