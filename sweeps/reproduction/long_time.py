"""Draw the gallery's figures on the limit of infinite time, which are not in the paper.

Each function runs a packaged example with `measure = "long_time"`, and returns one figure with the
claims that are checked on it.

The paper is Kessler, Finken and Seifert (2009), arXiv:0902.4547. The tumbling rate is the share of
the turns in which the capsule tumbles and does not swing. The refined theory extends the paper's to
a modulation in laboratory time. A claim compares a computed number with an expected one.
`results(name)` runs the packaged sweep file of that name, and raises if any of its grid cells
fails.
"""

import numpy as np
from matplotlib.colors import CenteredNorm

from capsule import Orbit, ScaledRun, theory
from sweeps.plotting.drawing import draw_field
from sweeps.plotting.labels import label
from sweeps.plotting.style import COLOURS, PlotFigure
from sweeps.reproduction.claims import Check, ExampleRunner, FigureWithClaims, claims

_LABELLED_STEP = 1 / 80  # a step of the staircase gets a label if it covers this share of the axis
_ALWAYS_TUMBLES = 0.999  # a computed tumbling rate above this counts as 1


def devils_staircase(results: ExampleRunner) -> FigureWithClaims:
    """The long-time tumbling rate across the intermittent band, where it locks at fractions."""
    data = results("devils_staircase").compute()
    figure = PlotFigure(7.5, 4.4)
    axes = figure.subplots()
    locked = data.orbit == Orbit.PERIODIC
    for chosen, colour, name in (
        (data.orbit == Orbit.QUASI_PERIODIC, COLOURS[1], "quasi-periodic"),
        (locked, COLOURS[0], "periodic"),
    ):
        rate = data.tumbling_rate.where(chosen)
        axes.plot(data.chi_inv, rate, ".", ms=2, color=colour, label=name)
    for value, step in data.chi_inv[locked].groupby(data.tumbling_rate[locked]):
        if step.size > _LABELLED_STEP * data.chi_inv.size and 0 < value < 1:
            cell = data.sel(chi_inv=step[step.size // 2])
            text = f"{cell.tumbles:.0f}/{cell.tumbles + cell.swings:.0f}"
            axes.annotate(text, (step.min(), value + 0.012), ha="center")
    axes.set(xlabel=label(data.chi_inv), ylabel=label(data.tumbling_rate))
    axes.set_title(rf"$\alpha = \pi/6$, $\lambda = {float(data.lam):g}$", loc="left")
    axes.margins(x=0)
    axes.legend(loc="upper left", markerscale=5)
    bound = data.error_estimate + data.error_estimate.shift(chi_inv=1)
    falls = (data.tumbling_rate.diff("chi_inv") < -bound).sum()
    return figure, claims(
        "staircase",
        Check(
            "rise of the rate across the band",
            data.tumbling_rate[-1] - data.tumbling_rate[0],
            expected=1,
            within=0,
        ),
        Check("steps that go down by more than their error", falls, expected=0, within=0),
    )


def arnold_tongues(results: ExampleRunner) -> FigureWithClaims:
    """The regions in which a capsule locks to the modulation, beside the refined theory."""
    data = results("arnold_tongues").compute()
    figure = PlotFigure(10, 4)
    row = figure.subplots(1, 2, sharey=True)
    rho1 = np.linspace(data.rho1[0].item(), data.rho1[-1].item(), 400)
    fixed = {name: float(data[name]) for name in ("alpha", "lam", "rho0")}
    run = ScaledRun(**fixed, rho1=rho1, sigma_final=np.pi)  # type: ignore[arg-type]
    for axes, key, peak in zip(row, "ab", data.resonance.values, strict=True):
        panel = data.sel(resonance=peak)
        omega = (peak * panel.ratio).assign_attrs(data.omega.attrs).rename("omega")
        drawn = draw_field(axes, panel.tumbling_rate, omega, panel.rho1, vmin=0, vmax=1)
        axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim())
        for tumbling, colour, name in ((True, COLOURS[1], "tumbling"), (False, "w", "swinging")):
            lower, upper = theory.locked_band(run, peak=peak, tumbling=tumbling)
            axes.plot(lower, rho1, "--", color=colour, lw=1.4, label=f"locked {name}")
            axes.plot(upper, rho1, "--", color=colour, lw=1.4)
        axes.set_title(f"{key}) resonance {peak:g}", loc="left")
        axes.locator_params("x", nbins=4)
        axes.label_outer()
    row[0].legend(loc="lower left", labelcolor="w")
    figure.colorbar(drawn, ax=row, label=label(data.tumbling_rate), pad=0.01)
    computed = data.tumbling_rate > _ALWAYS_TUMBLES
    predicted = data.refined_tumbling_rate == 1
    overlap = (computed & predicted).sum() / (computed | predicted).sum()
    return figure, claims(
        "tongues",
        Check("overlap of the tongues with the refined theory", overlap, expected=1, within=0.15),
    )


def red_cell_chaos(results: ExampleRunner) -> FigureWithClaims:
    """The Lyapunov exponent and the net rotation of a red cell in shear that has no mean."""
    data = results("red_cell_chaos").compute()
    figure = PlotFigure(11, 4.2)
    left, right = figure.subplots(1, 2, sharey=True)
    growth = data.lyapunov_exponent / data.frequency
    drift = abs(data.mean_theta_rate) / (np.pi * data.frequency)
    plane = (data.frequency, data.shear_amplitude)
    drawn = draw_field(left, growth, *plane, cmap="RdBu_r", norm=CenteredNorm(halfrange=1))
    figure.colorbar(drawn, label="Lyapunov exponent × period", extend="min", pad=0.01)
    drawn = draw_field(right, drift, *plane, vmin=0, vmax=1)
    figure.colorbar(drawn, label="net flips in a period", extend="max", pad=0.01)
    left.set_title("a) chaos, in red", loc="left")
    right.set_title("b) rotation in a flow that has none", loc="left")
    left.set_yticks([2, 5, 10, 20], [2, 5, 10, 20])
    left.set_yticks([], minor=True)
    right.label_outer()
    return figure, []
