"""Draw the gallery's figures that are not in the paper: infinite time, and a free axis.

The figures of a capsule that may leave the shear plane set it against the same capsule held in the
plane. The expected values of their claims come from an independent integration of the same
equations, not from measurements.
"""

import numpy as np
import xarray as xr
from matplotlib.colors import CenteredNorm
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from capsule import Orbit, PhysicalRun, Regime, ScaledRun, mean_rates, theory
from sweeps.plotting import plot
from sweeps.plotting.drawing import draw_field
from sweeps.plotting.labels import describe, in_degrees, label, tidy_ticks
from sweeps.plotting.scales import kind_colouring, kinds
from sweeps.plotting.style import COLOURS, PlotFigure, subplots
from sweeps.reproduction.claims import Check, ExampleRunner
from sweeps.reproduction.paper import fixed

_LABELLED_STEP = 1 / 80  # a step of the staircase gets a label if it covers this share of the axis
_ALWAYS_TUMBLES = 0.999  # a computed tumbling rate above this counts as 1

_CAPSULE = ("a1", "a2", "a3", "eta_in", "eta_out")
_MEMBRANE = ("membrane_thickness", "membrane_viscosity", "shear_modulus")
_IN_PLANE_POINTS = 1161  # shear rates of the in-plane comparison, which lie 0.005/s apart
_IN_PLANE_CELLS = 100  # at most, along each axis of the in-plane phase diagram
_CLEAR_TILT = 20  # degrees; a capsule that goes from 5° to beyond this has left the plane


def devils_staircase(results: ExampleRunner, check: Check) -> PlotFigure:
    """The long-time tumbling rate across the intermittent band, where it locks at fractions."""
    data = results("devils_staircase").compute()
    figure, axes = subplots((7.5, 4.4))
    locked = data.orbit == Orbit.PERIODIC
    for chosen, colour, name in (
        (data.orbit == Orbit.QUASI_PERIODIC, COLOURS[1], "quasi-periodic"),
        (locked, COLOURS[0], "periodic"),
    ):
        axes.plot(data.chi_inv, data.tumbling_rate.where(chosen), ".", ms=2, c=colour, label=name)
    for value, step in data.chi_inv[locked].groupby(data.tumbling_rate[locked]):
        if step.size > _LABELLED_STEP * data.chi_inv.size and 0 < value < 1:
            cell = data.sel(chi_inv=step[step.size // 2])
            text = f"{cell.tumbles:.0f}/{cell.tumbles + cell.swings:.0f}"
            axes.annotate(text, (step.min(), value + 0.012), ha="center")
    title = rf"$\alpha = \pi/6$, $\lambda = {float(data.lam):g}$"
    describe(axes, title, data.chi_inv, data.tumbling_rate, xmargin=0)
    axes.legend(loc="upper left", markerscale=5)
    bound = data.error_estimate + data.error_estimate.shift(chi_inv=1)
    falls = (data.tumbling_rate.diff("chi_inv") < -bound).sum()
    rise = data.tumbling_rate[-1] - data.tumbling_rate[0]
    check("rise of the rate across the band", rise, expected=1, within=0)
    check("steps that go down by more than their error", falls, expected=0, within=0)
    return figure


def arnold_tongues(results: ExampleRunner, check: Check) -> PlotFigure:
    """The regions in which a capsule locks to the modulation, beside the refined theory."""
    data = results("arnold_tongues").compute()
    figure, row = subplots((10, 4), 1, 2, sharey=True)
    rho1 = np.linspace(data.rho1[0].item(), data.rho1[-1].item(), 400)
    run = ScaledRun(**fixed(data, "alpha", "lam", "rho0"), rho1=rho1, sigma_final=np.pi)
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
    check("overlap of the tongues with the refined theory", overlap, expected=1, within=0.15)
    return figure


def red_cell_chaos(results: ExampleRunner, check: Check) -> PlotFigure:
    """The Lyapunov exponent and the net rotation of a red cell in shear that has no mean."""
    data = results("red_cell_chaos").compute()
    figure, (left, right) = subplots((11, 4.2), 1, 2, sharey=True)
    growth = data.lyapunov_exponent / data.frequency
    drift = abs(data.mean_theta_rate) / (np.pi * data.frequency)
    plane = (data.frequency, data.shear_amplitude)
    drawn = draw_field(left, growth, *plane, cmap="RdBu_r", norm=CenteredNorm(halfrange=1))
    figure.colorbar(drawn, label="Lyapunov exponent × period", extend="min", pad=0.01)
    drawn = draw_field(right, drift, *plane, vmin=0, vmax=1)
    figure.colorbar(drawn, label="net flips in a period", extend="max", pad=0.01)
    left.set_title("a) chaos, in red", loc="left")
    right.set_title("b) rotation in a flow that has none", loc="left")
    tidy_ticks(left, right)
    right.label_outer()
    return figure


def red_cell_motions(results: ExampleRunner, check: Check) -> PlotFigure:
    """The motions of a free red cell against the shear rate, from a small and a large tilt."""
    data = results("red_cell_tilt").compute()
    low, high = in_degrees(data.tilt_min), in_degrees(data.tilt_max)
    rates = np.linspace(data.shear_rate[0].item(), data.shear_rate[-1].item(), _IN_PLANE_POINTS)
    given = fixed(data, *_CAPSULE, *_MEMBRANE)
    in_plane = PhysicalRun(**given, shear_rate=rates, transient=500 / rates, duration=2000 / rates)
    held = mean_rates(in_plane).regime

    figure, (top, bottom) = subplots((8, 5), 2, sharex=True, height_ratios=[1, 3])
    regime_names = kinds(data.regime, [held, data.regime])
    colouring = kind_colouring(regime_names)
    starts = [f"free, from {start:.0f}°" for start in in_degrees(data.tilt0).values]
    strips = [(rates, held), *((data.shear_rate.values, row) for row in data.regime.values)]
    for i, (x, regimes) in enumerate(strips):
        edges = np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
        top.pcolormesh(edges, [i - 0.42, i + 0.42], [regimes], rasterized=True, **colouring)
    top.set_yticks(range(3), ["held in the plane", *starts])
    top.set_ylim(2.6, -0.6)
    top.tick_params(length=0)
    colours = zip(regime_names.values(), colouring["cmap"].colors, strict=True)
    legend = {name: Patch(color=colour) for name, colour in colours}
    for i, style in enumerate(({"color": "0.6", "lw": 3}, {"color": "k", "lw": 1})):
        bottom.fill_between(data.shear_rate, low[i], high[i], color="0.6", alpha=0.15, lw=0)
        legend[starts[i]] = bottom.plot(data.shear_rate, np.array([low[i], high[i]]).T, **style)[0]
    bottom.set(xlabel=label(data.shear_rate), xlim=rates[[0, -1]], yticks=range(0, 91, 15))
    bottom.set_ylabel("least and greatest tilt (deg)")
    figure.add_legend(legend)

    def at(array: xr.DataArray, rate: float, start: int = 1) -> xr.DataArray:
        """The value at a shear rate, for the start from 5° (`start` = 0) or from 85° (1)."""
        return array[start].sel(shear_rate=rate, method="nearest")

    for what, first, last, from_5, from_85 in (
        ("that tumbles from 0.2 to 1.5 /s", 0.2, 1.5, Regime.TUMBLING, Regime.TUMBLING),
        ("that rolls from 2.05 to 2.45 /s", 2.05, 2.45, Regime.ROLLING, Regime.ROLLING),
        ("with two states from 3.35 to 4.7 /s", 3.35, 4.7, Regime.SWINGING, Regime.FRISBEE),
        ("that swings from 4.8 /s on", 4.8, np.inf, Regime.SWINGING, Regime.SWINGING),
    ):
        found = data.regime.sel(shear_rate=slice(first - 1e-9, last + 1e-9))
        share = ((found[0] == from_5) & (found[1] == from_85)).mean()
        check(f"share {what}", share, expected=1, within=0)
    check("least tilt at 1 /s, in degrees", at(low, 1), expected=18.5, within=0.1)
    check("greatest tilt at 1 /s, in degrees", at(high, 1), expected=49.3, within=0.1)
    check("tilt of the frisbee at 3 /s, in degrees", at(high, 3, 0), expected=49.4, within=0.1)
    check("tilt of the frisbee at 4 /s, in degrees", at(high, 4), expected=22.8, within=0.1)
    onset = rates[held == Regime.SWINGING].min()
    check("onset of swinging in the plane, in 1/s", onset, expected=2.64, within=0.01)
    return figure


def free_phase_diagrams(results: ExampleRunner, check: Check) -> PlotFigure:
    """Fig. 4 for a free capsule: its regime and its greatest tilt, with the in-plane boundaries."""
    data = results("phase_diagram_tilted")[["regime", "tilt_max"]].compute()
    data = data.transpose("alpha", "chi_inv", "lam").assign(tilt_max=in_degrees(data.tilt_max))
    coarse = data.thin({dim: -(-data.sizes[dim] // _IN_PLANE_CELLS) for dim in data.dims})
    alpha, chi_inv, lam = np.ix_(*(coarse[name].values for name in ("alpha", "chi_inv", "lam")))
    lengths = {"sigma_transient": 20 * np.pi, "sigma_final": 120 * np.pi}  # those of Fig. 4
    held = mean_rates(ScaledRun(alpha=alpha, chi_inv=chi_inv, lam=lam, **lengths)).regime  # type: ignore[arg-type]

    shown = ["regime", "tilt_max"]
    figure = plot(data, variable=shown, x="lam", y="chi_inv", theory=False, title=False)
    legend = {}
    for regime, dashes in ((Regime.SWINGING, "solid"), (Regime.TUMBLING, "dashed")):
        for axes, pure in zip(figure.axes, 1.0 * (held == regime), strict=False):
            axes.contour(coarse.lam, coarse.chi_inv, pure, [0.5], colors="k", linestyles=dashes)
        legend[f"edge of {regime.name.lower()} in the plane"] = Line2D([], [], color="k", ls=dashes)
    figure.add_legend(legend)

    # The two larger eccentricities. The nearly round capsule's tilt changes too slowly.
    leaves = coarse.tilt_max.values[1:] > _CLEAR_TILT
    tumbling = leaves[held[1:] == Regime.TUMBLING].mean()
    intermittent = leaves[held[1:] == Regime.INTERMITTENT].mean()
    statement = "share of in-plane tumbling that tilts by over 20 degrees"
    check(statement, tumbling, expected=1, within=0.01)
    check("the same share of intermittent motion", intermittent, expected=0.89, within=0.05)
    return figure
