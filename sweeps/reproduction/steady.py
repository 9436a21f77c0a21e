"""Redraw the paper's figures on steady shear: Figs. 3, 4, 5 and 7."""

from typing import Any

import numpy as np
from numpy import pi

from capsule import Regime, ScaledRun, mean_rates, theory, trajectory
from capsule.keller_skalak import critical_lam
from sweeps.plotting import plot
from sweeps.plotting.style import COLOURS, PlotFigure
from sweeps.reproduction.claims import Check, ExampleRunner

_SIGMA, _DELTA = r"$\Sigma/\pi$", r"$\Delta/\pi$"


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
    panels["d"].set(
        xlim=(0, 1), ylim=(0, 1), xlabel=r"$\theta/\pi$", ylabel=r"$\phi/\pi$", aspect=1
    )
    panels["d"].set_title(r"d) on the torus; $\alpha = \pi/6$, $\lambda = 1$", loc="left")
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
    figure = PlotFigure(10.5, 3.8)
    row = figure.subplots(1, 3, sharey=True)
    sigma = np.linspace(-1.25, 1.25, 4000) * pi
    s, d = np.meshgrid(*[np.linspace(-1.2, 1.2, 17) * pi] * 2)
    for axes, key, chi_inv in zip(row, "abc", (0.8, 1.2, 1.0), strict=True):
        # The rate of change of Δ, on a grid of Σ (s) and Δ (d).
        speed = 4 * np.sin(s) * np.sin(d) + 2 * (chi_inv - 1) * np.cos(s - d)
        axes.quiver(
            s / pi, d / pi, 0 * speed, speed, color="0.65", pivot="mid", scale=75, width=0.005
        )
        lines = theory.fixed_points(sigma, chi_inv=chi_inv)
        for line, width, colour in (
            (lines.stable, 2.6, COLOURS[0]),
            (lines.unstable, 1, COLOURS[1]),
        ):
            broken = np.where(np.abs(np.diff(line, prepend=line[0])) > 1, np.nan, line)
            for shift in (-4, -2, 0, 2, 4):
                axes.plot(sigma / pi, broken / pi + shift, lw=width, color=colour)
        if chi_inv == 1:
            axes.vlines([-1, 0, 1], -2, 2, color="k", lw=1.4, ls=":")
        axes.set(xlim=(-1.25, 1.25), ylim=(-1.25, 1.25), xlabel=_SIGMA, ylabel=_DELTA, aspect=1)
        axes.set_title(rf"{key}) $\chi^{{-1}} = {chi_inv:g}$", loc="left")
        axes.label_outer()
    handles = [row[2].lines[0], row[2].lines[-1], row[2].collections[-1]]
    figure.legend(handles, ["stable", "unstable", "neutral"], loc="outside right center")

    # The gap is the least distance of the stable line from the junction at Σ = Δ = 0.
    near = np.geomspace(1e-4, 1, 4000)
    gaps = [
        np.hypot(near, theory.fixed_points(-near, chi_inv=1 + e).stable).min() for e in (1e-3, 1e-5)
    ]
    exponent = np.log(gaps[0] / gaps[1]) / np.log(100)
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
        path_sigma, path_delta, _ = _cycle(lam, rho)
        panels[5].plot(
            path_sigma / pi, path_delta / pi, color=colour, lw=1.6, label=rf"{name}, $\rho = {rho}$"
        )
        joined = theory.limit_cycle(sigma, lam=lam, rho=rho) / pi
        panels[5].plot(sigma / pi, joined, "k:", label="joined solution" if rho < 0 else None)
    titles = "i) stable line;ii) junction;iii) flip;iv) arrival;v) all four;vi) computed"
    for axes, title in zip(panels, titles.split(";"), strict=True):
        axes.set(xlabel=_SIGMA, ylabel=_DELTA, ylim=(-1.25, 1.25))
        axes.set_title(title, loc="left")
        axes.label_outer()
    panels[5].legend(loc="upper left")
    figure.suptitle(r"$\alpha = 0.001\pi$, $\lambda = 0.3$", fontsize=11)
    large, small = (max(_cycle(value, rho)[2] for rho in (1, -1)) / pi for value in (0.3, 0.03))
    check("rms error of the joined solution over pi, lam = 0.3", large, expected=0, within=0.1)
    check("the same at lam = 0.03", small, expected=0, within=0.01)
    return figure
