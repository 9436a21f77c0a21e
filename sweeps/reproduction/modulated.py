"""Redraw the paper's Figs. 8 and 10 to 12, on modulated shear, and compare the two clocks."""

from typing import Any

import numpy as np
import xarray as xr
from numpy import pi

from capsule import Regime, ScaledRun, find_peak, mean_rates, theory
from sweeps.plotting import plot
from sweeps.plotting.labels import label, setting_text
from sweeps.plotting.style import COLOURS, PlotFigure
from sweeps.reproduction.claims import Check, ExampleRunner

_CLOCKS = ("tracer", "time")
# A junction whose mean slope is closer to 0 than this could give either a tumble or a swing.
_CLEAR_MARGIN = 0.02
# With rho0 = -1, the peak opens at rho1 = exp(lam/2), which is 1.00501 for lam = 0.01.
# The curve of Fig. 11b starts just above that, at this value of rho1 - 1.
_PEAK_OPENS = 0.0051
# The frequencies 0, 0.05, ... 13, over which `clocks` takes a share, however fine the sweep is.
_REFERENCE_OMEGAS = np.arange(261) / 20


def _forcing(data: xr.Dataset, *names: str) -> dict[str, Any]:
    """The fixed parameters of the forcing, and any further ones named, as keyword arguments."""
    return {name: float(data[name]) for name in ("lam", "rho0", "rho1", *names)}


def _run(data: xr.Dataset, **fields: Any) -> ScaledRun:
    """A run with the fixed parameters of a sweep, and further `fields`."""
    return ScaledRun(**_forcing(data, "alpha", "sigma_final"), **fields)


def _spectrum(axes: Any, data: xr.Dataset, title: str) -> None:
    """Draw the tumbling rate against the frequency, with the background between the peaks."""
    omega = data.omega[1:]  # without omega = 0, where the flow is steady
    axes.plot(data.omega, data.tumbling_rate, lw=0.7, label="computed")
    background = theory.background(omega=omega, **_forcing(data))
    axes.plot(omega, background, color=COLOURS[1], lw=1.4, label=r"background $\Delta\varphi/\pi$")
    axes.set(xlabel=label(data.omega), ylabel=label(data.tumbling_rate), ylim=(-0.03, 1.05))
    axes.set_title(title, loc="left")
    axes.margins(x=0.01)


def resonance(results: ExampleRunner, check: Check) -> PlotFigure:
    """Fig. 8: the resonance spectrum, at low frequencies and as a whole."""
    low, whole = results("resonance_low").compute(), results("resonance").compute()
    figure = PlotFigure(11, 3.9)
    left, right = figure.subplots(1, 2, sharey=True)
    _spectrum(left, low, "a) low frequencies")
    _spectrum(right, whole, "b) whole spectrum")
    left.legend(loc="upper center")
    right.label_outer()

    forcing = _forcing(whole)
    for clock in _CLOCKS:
        sample = results("resonance_random", clock).compute()
        error = abs(sample.tumbling_rate - sample.predicted_background)
        last = sample.omega.where(sample.regime != Regime.SWINGING).max()
        median, high = error.quantile([0.5, 0.95])
        on = f"{clock} clock"
        check(f"median distance from the background, {on}", median, expected=0, within=0.003)
        check(f"95th percentile of the same, {on}", high, expected=0, within=0.015)
        cutoff = theory.cutoff_frequency(**forcing)
        check(f"cut-off frequency, {on}", last, expected=cutoff, within=0.06)
    p, q = np.array([(p, q) for q in range(2, 11) for p in range(1, q) if np.gcd(p, q) == 1]).T
    # A fraction that puts a junction right on the edge of the tumbling arc could go either way.
    clear = theory.junction_count(omega=p / q, sigma_final=q * pi, **forcing).margin > _CLEAR_MARGIN
    at_fractions = low.tumbling_rate.sel(omega=p / q, method="nearest").values
    miss = np.abs(at_fractions - theory.rational_rate(p, q, **forcing))[clear].max()
    lowest = whole.tumbling_rate.sel(omega=np.arange(1, 12), method="nearest").min()
    background = low.tumbling_rate.median()
    check("low-frequency background, arccos(1/2)/pi", background, expected=1 / 3, within=0.005)
    check("lowest of the peaks at 1 to 11", lowest, expected=1, within=0.001)
    check("largest error of the rate at p/q, q up to 10", miss, expected=0, within=0.005)
    return figure


def phase_circles(results: ExampleRunner, check: Check) -> PlotFigure:
    """Fig. 10: the phases of the forcing that a rational and an irrational frequency meet."""
    data = results("resonance")
    figure = PlotFigure(12, 3.1)
    panels = figure.subplots(1, 4, width_ratios=[1.25, 1, 1.25, 1])
    forcing = _forcing(data)
    phase = np.linspace(-pi / 2, pi / 2, 721)
    rates = []
    # The frequency as text and as a number, how many junctions to draw, and the panels' letters.
    cases = (("2/5", 0.4, 5, "ab"), (r"\sqrt{2}", np.sqrt(2), 40, "cd"))
    for (curve, circle), (text, omega, count, keys) in zip(
        panels.reshape(2, 2), cases, strict=True
    ):
        visits = (np.arange(count) * pi * omega + pi / 2) % pi - pi / 2
        curve.axhline(0, color="0.6", lw=0.6)
        for x, style in (
            (phase, {"ls": "-", "lw": 1.6}),
            (visits, {"ls": "", "marker": "o", "ms": 5}),
        ):
            slope = theory.mean_slope(0, omega=omega, phase0=x, **forcing)
            for side, colour in ((slope > 0, COLOURS[0]), (slope <= 0, COLOURS[1])):
                shown = np.where(side, x, np.nan)
                curve.plot(shown / pi, slope, color=colour, **style)
                circle.plot(np.cos(2 * shown), np.sin(2 * shown), color=colour, **style)
        curve.set(xlabel=r"$\varphi_k/\pi$", ylabel=r"mean slope $\bar\rho_k$")
        curve.set_title(rf"{keys[0]}) $\tilde\omega = {text}$", loc="left")
        circle.set_title(rf"{keys[1]}) $\exp(2i\varphi_k)$, $k < {count}$", loc="left")
        circle.annotate("tumbling", (0.85, 0), ha="right", va="center", color=COLOURS[0])
        circle.annotate("swinging", (-0.85, 0), va="center", color=COLOURS[1])
        circle.set_aspect(1)
        circle.set_axis_off()
        rates.append(mean_rates(_run(data, omega=omega, clock="tracer")).tumbling_rate)
    rational = theory.rational_rate(2, 5, **forcing)
    check("rate at omega = 2/5", rates[0], expected=rational, within=0.003)
    irrational = theory.background(omega=np.sqrt(2), **forcing)
    check("rate at omega = sqrt(2)", rates[1], expected=irrational, within=0.005)
    return figure


def peak_widths(results: ExampleRunner, check: Check) -> PlotFigure:
    """Fig. 11: the shape of the first resonance peak, and its width against the amplitude."""
    shapes, widths = results("peak_shape").compute(), results("peak_width").compute()
    figure = PlotFigure(10, 3.9)
    left, right = figure.subplots(1, 2)
    for rate in shapes.tumbling_rate:
        left.plot(rate.omega, rate, label=setting_text(rate.rho1))
    left.set(xlabel=label(shapes.omega), ylabel=label(shapes.tumbling_rate))
    left.set_title(r"a) $\Sigma_f = 40\pi$", loc="left")
    left.locator_params("x", nbins=6)
    left.legend()
    fixed: dict[str, Any] = {name: float(widths[name]) for name in ("lam", "rho0", "sigma_final")}
    rho1 = 1 + np.geomspace(_PEAK_OPENS, 1.1, 200)
    formula = theory.peak_width(rho1=rho1, omega=1, **fixed)
    right.plot(rho1, formula, color=COLOURS[1], label=r"$\Delta\varphi/\Sigma_f$")
    right.plot(widths.rho1, widths.peak_width, "o", color=COLOURS[0], label="computed")
    right.set(xlabel=label(widths.rho1), ylabel=r"peak width $\Delta\tilde\omega$", ylim=(0, None))
    right.set_title(r"b) where the capsule never swings", loc="left")
    right.ticklabel_format(style="plain")
    right.legend(loc="lower right")
    ratio = widths.peak_width / widths.predicted_peak_width
    for r in shapes.rho1.values:
        check(f"width over the formula, rho1 = {r:g}", ratio.sel(rho1=r), expected=1, within=0.03)
    # The paper's caption says that a higher amplitude narrows the peak, but its formula widens it.
    rising = (widths.peak_width.diff("rho1") > 0).mean()
    statement = "share of steps in rho1 that widen the peak (the caption says none)"
    check(statement, rising, expected=1, within=0)
    return figure


def dynamic_phase_diagram(results: ExampleRunner, check: Check) -> PlotFigure:
    """Fig. 12: the tumbling rate against the frequency and the amplitude of the modulation."""
    data = results("dynamic_phase_diagram")[["tumbling_rate", "regime"]].compute()
    figure = plot(data.tumbling_rate, title=False)
    axes = figure.axes[0]
    lam = float(data.lam)
    distance = -float(data.rho0) * lam / 2  # in χ⁻¹, from the mean to the steady transition
    chi_inv = theory.steady_boundary(lam) - distance
    least = theory.amplitude_threshold(lam=lam, chi_inv=chi_inv, omega=data.omega)
    threshold = data.omega.copy(data=least / distance)  # the least rho1 at which it tumbles
    formula = r"threshold $\exp(\lambda\tilde\omega^2/2)$"
    axes.plot(data.omega, threshold, "--", color="w", label=formula)
    axes.axhline(2, color="0.75", lw=0.8, label="the cut of Fig. 8")
    axes.set_ylim(0, data.rho1.max())
    axes.set_xlabel(r"scaled frequency $\tilde\omega = \omega/\dot\gamma_0$")
    axes.set_ylabel(r"amplitude $\chi_1^{-1}/|\chi_c^{-1} - \chi_0^{-1}|$")
    axes.legend(loc="lower right", labelcolor="w")
    tumbles = data.regime != Regime.SWINGING
    excess = data.rho1 / threshold
    below, above = (tumbles.where(side).mean() for side in (excess < 0.98, excess > 1.02))
    check("share that ever tumbles, below 0.98 of the threshold", below, expected=0, within=0)
    check("share that ever tumbles, above 1.02 of the threshold", above, expected=1, within=0.001)
    return figure


def clocks(results: ExampleRunner, check: Check) -> PlotFigure:
    """Not in the paper: the spectrum and its fifth peak on the tracer clock and the time clock."""
    figure = PlotFigure(11, 6.6)
    grid = figure.subplots(2, 2, sharey=True)
    omega = np.linspace(4.995, 5.003, 801)
    for (top, bottom), clock, keys in zip(grid.T, _CLOCKS, ("ac", "bd"), strict=True):
        data = results("resonance", clock).compute()
        _spectrum(top, data, f"{keys[0]}) {clock} clock")
        run = _run(data, clock=clock)
        peak = find_peak(run, peak=5)
        edges = peak.peak_centre + np.array([-0.5, 0.5]) * peak.peak_width
        bottom.axvspan(*edges, color="0.88", label="computed width")
        bottom.plot(omega, mean_rates(run.at_omega(omega)).tumbling_rate, label="computed")
        count = theory.junction_count(omega=omega, **_forcing(data, "sigma_final")).rate
        bottom.plot(omega, count, "--", color=COLOURS[1], label="junction count")
        bottom.set(xlabel=label(data.omega), ylabel=label(data.tumbling_rate))
        bottom.set_title(f"{keys[1]}) {clock} clock, fifth peak", loc="left")
        coarse = data.tumbling_rate_residual.sel(omega=_REFERENCE_OMEGAS, method="nearest")
        # These values come from an independent Taylor integrator at machine precision.
        share, centre = {"tracer": (0.996, 5), "time": (0.23, 4.99834)}[clock]
        near, offset = (abs(coarse) < 0.01).mean(), peak.peak_centre - 5
        on = f"{clock} clock"
        check(f"share within 0.01 of the junction count, {on}", near, expected=share, within=0.01)
        check(f"offset of the fifth peak, {on}", offset, expected=centre - 5, within=1e-5)
    grid[1, 0].legend(loc="upper left")
    for axes in grid[:, 1]:
        axes.set_ylabel("")
    return figure
