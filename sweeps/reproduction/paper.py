"""Redraw the paper's figures on steady and on modulated shear, and compare the two clocks."""

from typing import Any

import numpy as np
import xarray as xr
from numpy import pi

from capsule import Regime, ScaledRun, find_peak, mean_rates, theory, trajectory
from capsule.keller_skalak import critical_lam
from sweeps.plotting import plot
from sweeps.plotting.labels import describe, setting_text
from sweeps.plotting.style import COLOURS, PlotFigure, subplots
from sweeps.reproduction.claims import Check, ExampleRunner

_SIGMA, _DELTA = r"$\Sigma/\pi$", r"$\Delta/\pi$"
_FORCING = ("lam", "rho0", "rho1")
_CLOCKS = ("tracer", "time")
# A junction whose mean slope is closer to 0 than this could give either a tumble or a swing.
_CLEAR_MARGIN = 0.02
# With rho0 = -1, the peak opens at rho1 = exp(lam/2), which is 1.00501 for lam = 0.01.
# The curve of Fig. 11b starts just above that, at this value of rho1 - 1.
_PEAK_OPENS = 0.0051
# The frequencies 0, 0.05, ... 13, over which `clocks` takes a share, however fine the sweep is.
_REFERENCE_OMEGAS = np.arange(261) / 20


def _on_torus(axes: Any, theta: np.ndarray, phi: np.ndarray, **style: Any) -> None:
    """Draw a path with both angles wrapped to the range from 0 to π."""
    x, y = theta / pi % 1, phi / pi % 1
    wraps = np.flatnonzero(np.hypot(np.diff(x), np.diff(y)) > 0.5) + 1
    axes.plot(np.insert(x, wraps, np.nan), np.insert(y, wraps, np.nan), **style)


def trajectories(results: ExampleRunner, check: Check) -> PlotFigure:
    """Fig. 3: the three kinds of motion. The paper gives no parameters, so these are ours."""
    cases = {Regime.TUMBLING: 1.0, Regime.SWINGING: 0.3, Regime.INTERMITTENT: 0.69}
    figure = PlotFigure(9.5, 5)
    panels = figure.subplot_mosaic("ad;bd;cd", width_ratios=[1.15, 1])
    for key, colour, (regime, chi_inv) in zip("abc", COLOURS, cases.items(), strict=False):
        run = ScaledRun(alpha=pi / 6, lam=1.0, chi_inv=chi_inv, sigma_final=16 * pi)
        path = trajectory(run, points=8001)
        name = regime.name.lower()
        panels[key].plot(path.time, path.theta / pi, color=colour, label=r"$\theta/\pi$")
        panels[key].plot(path.time, path.phi / pi, "--", color="0.2", label=r"$\phi/\pi$")
        panels[key].set_title(rf"{key}) {name}, $\chi^{{-1}} = {chi_inv:g}$", loc="left")
        panels[key].legend(loc="lower left", ncols=2)
        panels[key].margins(x=0)
        settled = slice(path.time.size // 4, None)  # without the transient
        _on_torus(panels["d"], path.theta[settled], path.phi[settled], color=colour, label=name)
        rate = mean_rates(run.replace(sigma_final=2000 * pi)).tumbling_rate
        pure = {Regime.TUMBLING: (1, 1e-3), Regime.SWINGING: (0, 1e-3)}
        expected, within = pure.get(regime, (0.5, 0.49))  # intermittent: anything in between
        check(f"rate of {name} motion", rate, expected=expected, within=within)
    panels["c"].set_xlabel(r"$\tau$")
    title = r"d) on the torus; $\alpha = \pi/6$, $\lambda = 1$"
    describe(panels["d"], title, r"$\theta/\pi$", r"$\phi/\pi$", xlim=(0, 1), ylim=(0, 1), aspect=1)
    return figure


def phase_diagrams(results: ExampleRunner, check: Check) -> PlotFigure:
    """Fig. 4: the tumbling rate against λ and χ⁻¹, at three eccentricities."""
    data = results("phase_diagram")
    edge = results("boundary").tumbling_boundary.compute()
    rho = 1 + 2 * (edge - 1) / edge.lam
    check("slope at the steady boundary, lam = 0.01", rho.sel(lam=0.01), expected=0, within=0.005)
    check("slope at the steady boundary, lam = 0.3", rho.sel(lam=0.3), expected=0, within=0.05)
    tumbles = (data.regime.where(data.chi_inv > 1, drop=True) == Regime.TUMBLING).mean()
    check("share of grid cells that tumble at chi_inv > 1", tumbles, expected=1, within=0)
    last = data.lam.where(data.regime.sel(chi_inv=0) == Regime.SWINGING).max("lam")
    offset = abs(last - critical_lam(data.alpha.values)).max()
    check("distance in lam from the Keller-Skalak transition", offset, expected=0, within=0.021)
    figure = plot(data, title=False)
    figure.axes[0].annotate("tumbling", (3, 0.6))
    figure.axes[2].annotate("swinging", (0.4, 0.25), color="w")
    return figure


def fixed_points(results: ExampleRunner, check: Check) -> PlotFigure:
    """Fig. 5: the lines of fixed points of Δ at λ = 0, below, above and at χ⁻¹ = 1."""
    figure, row = subplots((10.5, 3.8), 1, 3, sharey=True)
    sigma = np.linspace(-1.25, 1.25, 4000) * pi
    s, d = np.meshgrid(*[np.linspace(-1.2, 1.2, 17) * pi] * 2)
    for axes, key, chi_inv in zip(row, "abc", (0.8, 1.2, 1.0), strict=True):
        # The rate of change of Δ, on a grid of Σ (s) and Δ (d).
        speed = 4 * np.sin(s) * np.sin(d) + 2 * (chi_inv - 1) * np.cos(s - d)
        arrows = {"color": "0.65", "pivot": "mid", "scale": 75, "width": 0.005}
        axes.quiver(s / pi, d / pi, 0 * speed, speed, **arrows)
        lines = theory.fixed_points(sigma, chi_inv=chi_inv)
        for line, lw, colour in ((lines.stable, 2.6, COLOURS[0]), (lines.unstable, 1, COLOURS[1])):
            broken = np.where(np.abs(np.diff(line, prepend=line[0])) > 1, np.nan, line)
            copies = broken[:, None] / pi + [-4, -2, 0, 2, 4]
            axes.plot(sigma / pi, copies, lw=lw, color=colour)
        if chi_inv == 1:
            axes.vlines([-1, 0, 1], -2, 2, color="k", lw=1.4, ls=":")
        axes.set(xlim=(-1.25, 1.25), ylim=(-1.25, 1.25), xlabel=_SIGMA, ylabel=_DELTA, aspect=1)
        axes.set_title(rf"{key}) $\chi^{{-1}} = {chi_inv:g}$", loc="left")
        axes.label_outer()
    handles = [row[2].lines[0], row[2].lines[-1], row[2].collections[-1]]
    figure.legend(handles, ["stable", "unstable", "neutral"], loc="outside right center")

    # The gap is the least distance of the stable line from the junction at Σ = Δ = 0.
    near = np.geomspace(1e-4, 1, 4000)
    stable = [theory.fixed_points(-near, chi_inv=1 + excess).stable for excess in (1e-3, 1e-5)]
    wide, narrow = np.hypot(near, stable).min(axis=1)
    exponent = np.log(wide / narrow) / np.log(100)
    check("the gap at a junction is this power of chi_inv - 1", exponent, expected=0.5, within=0.01)
    return figure


def _cycle(lam: float, rho: float) -> tuple[np.ndarray, np.ndarray, float]:
    """Σ and Δ through one junction, and the root-mean-square error of the joined solution."""
    path = trajectory(ScaledRun(alpha=0.001 * pi, lam=lam, rho0=rho, sigma_final=pi))
    error = path.delta - theory.limit_cycle(path.sigma, lam=lam, rho=rho)
    return path.sigma, path.delta, float(np.sqrt(np.mean(error**2)))


def matched_asymptotics(results: ExampleRunner, check: Check) -> PlotFigure:
    """Fig. 7: the asymptotic solutions in the four regions of a cycle, and the computed orbit."""
    lam = 0.3
    figure = PlotFigure(10, 6)
    panels = figure.subplots(2, 3, sharex=True, sharey=True).ravel()
    sigma = np.linspace(-pi / 2, pi / 2, 1001)
    for rho, colour, name in ((1, COLOURS[0], "tumbling"), (-1, COLOURS[1], "swinging")):
        # Each asymptotic solution, with the range of Σ in which it is drawn.
        regions = [
            (sigma < -0.2, theory.region_i(sigma, lam=lam)),
            (np.abs(sigma + 0.1) < 0.55, theory.region_ii(sigma, lam=lam, rho=rho)),
            ((sigma > 0.1) & (sigma < 1), theory.region_iii(sigma, lam=lam, rho=rho)),
            (sigma > 0.45, theory.region_iv(sigma, lam=lam, rho=rho)),
        ]
        for axes, (valid, delta) in zip(panels, regions, strict=False):
            axes.plot(sigma[valid] / pi, delta[valid] / pi, color=colour, lw=1.6)
            panels[4].plot(sigma[valid] / pi, delta[valid] / pi, color=colour)
        computed = np.array(_cycle(lam, rho)[:2]) / pi
        panels[5].plot(*computed, color=colour, lw=1.6, label=rf"{name}, $\rho = {rho}$")
        joined = theory.limit_cycle(sigma, lam=lam, rho=rho) / pi
        panels[5].plot(sigma / pi, joined, "k:", label="joined solution" if rho < 0 else None)
    titles = "i) stable line;ii) junction;iii) flip;iv) arrival;v) all four;vi) computed"
    for axes, title in zip(panels, titles.split(";"), strict=True):
        describe(axes, title, _SIGMA, _DELTA, ylim=(-1.25, 1.25))
        axes.label_outer()
    panels[5].legend(loc="upper left")
    figure.suptitle(r"$\alpha = 0.001\pi$, $\lambda = 0.3$", fontsize=11)
    large, small = (max(_cycle(value, rho)[2] for rho in (1, -1)) / pi for value in (0.3, 0.03))
    check("rms error of the joined solution over pi, lam = 0.3", large, expected=0, within=0.1)
    check("the same at lam = 0.03", small, expected=0, within=0.01)
    return figure


def fixed(data: xr.Dataset, *names: str) -> dict[str, Any]:
    """Parameters that have one value in all grid cells, as keyword arguments."""
    return {name: float(data[name]) for name in names}


def _run(data: xr.Dataset, **fields: Any) -> ScaledRun:
    """A run with the fixed parameters of a sweep, and further `fields`."""
    return ScaledRun(**fixed(data, *_FORCING, "alpha", "sigma_final"), **fields)


def _spectrum(axes: Any, data: xr.Dataset, title: str) -> None:
    """Draw the tumbling rate against the frequency, with the background between the peaks."""
    omega = data.omega[1:]  # without omega = 0, where the flow is steady
    axes.plot(data.omega, data.tumbling_rate, lw=0.7, label="computed")
    background = theory.background(omega=omega, **fixed(data, *_FORCING))
    axes.plot(omega, background, color=COLOURS[1], lw=1.4, label=r"background $\Delta\varphi/\pi$")
    describe(axes, title, data.omega, data.tumbling_rate, ylim=(-0.03, 1.05), xmargin=0.01)


def resonance(results: ExampleRunner, check: Check) -> PlotFigure:
    """Fig. 8: the resonance spectrum, at low frequencies and as a whole."""
    low, whole = results("resonance_low").compute(), results("resonance").compute()
    figure, (left, right) = subplots((11, 3.9), 1, 2, sharey=True)
    _spectrum(left, low, "a) low frequencies")
    _spectrum(right, whole, "b) whole spectrum")
    left.legend(loc="upper center")
    right.label_outer()

    forcing = fixed(whole, *_FORCING)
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
    figure, panels = subplots((12, 3.1), 1, 4, width_ratios=[1.25, 1, 1.25, 1])
    forcing = fixed(data, *_FORCING)
    phase = np.linspace(-pi / 2, pi / 2, 721)
    # The frequency as text and as a number, how many junctions to draw, and the panels' letters.
    cases = (("2/5", 0.4, 5, "ab"), (r"\sqrt{2}", np.sqrt(2), 40, "cd"))
    for curve, circle, case in zip(panels[::2], panels[1::2], cases, strict=True):
        text, omega, count, keys = case
        visits = (np.arange(count) * pi * omega + pi / 2) % pi - pi / 2
        curve.axhline(0, color="0.6", lw=0.6)
        for x, style in ((phase, {"lw": 1.6}), (visits, {"ls": "", "marker": "o", "ms": 5})):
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
    rates = [mean_rates(_run(data, omega=case[1], clock="tracer")).tumbling_rate for case in cases]
    rational = theory.rational_rate(2, 5, **forcing)
    check("rate at omega = 2/5", rates[0], expected=rational, within=0.003)
    irrational = theory.background(omega=np.sqrt(2), **forcing)
    check("rate at omega = sqrt(2)", rates[1], expected=irrational, within=0.005)
    return figure


def peak_widths(results: ExampleRunner, check: Check) -> PlotFigure:
    """Fig. 11: the shape of the first resonance peak, and its width against the amplitude."""
    shapes, widths = results("peak_shape").compute(), results("peak_width").compute()
    figure, (left, right) = subplots((10, 3.9), 1, 2)
    for rate in shapes.tumbling_rate:
        left.plot(rate.omega, rate, label=setting_text(rate.rho1))
    describe(left, r"a) $\Sigma_f = 40\pi$", shapes.omega, shapes.tumbling_rate)
    left.locator_params("x", nbins=6)
    left.legend()
    rho1 = 1 + np.geomspace(_PEAK_OPENS, 1.1, 200)
    formula = theory.peak_width(rho1=rho1, omega=1, **fixed(widths, "lam", "rho0", "sigma_final"))
    right.plot(rho1, formula, color=COLOURS[1], label=r"$\Delta\varphi/\Sigma_f$")
    right.plot(widths.rho1, widths.peak_width, "o", color=COLOURS[0], label="computed")
    width = r"peak width $\Delta\tilde\omega$"
    describe(right, "b) where the capsule never swings", widths.rho1, width, ylim=(0, None))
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
    figure, grid = subplots((11, 6.6), 2, 2, sharey=True)
    omega = np.linspace(4.995, 5.003, 801)
    for (top, bottom), clock, keys in zip(grid.T, _CLOCKS, ("ac", "bd"), strict=True):
        data = results("resonance", clock).compute()
        _spectrum(top, data, f"{keys[0]}) {clock} clock")
        run = _run(data, clock=clock)
        peak = find_peak(run, peak=5)
        edges = peak.peak_centre + np.array([-0.5, 0.5]) * peak.peak_width
        bottom.axvspan(*edges, color="0.88", label="computed width")
        bottom.plot(omega, mean_rates(run.at_omega(omega)).tumbling_rate, label="computed")
        count = theory.junction_count(omega=omega, **fixed(data, *_FORCING, "sigma_final")).rate
        bottom.plot(omega, count, "--", color=COLOURS[1], label="junction count")
        describe(bottom, f"{keys[1]}) {clock} clock, fifth peak", data.omega, data.tumbling_rate)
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
