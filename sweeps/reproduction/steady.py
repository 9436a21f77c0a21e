"""Redraw the paper's figures on steady shear: Figs. 3, 4, 5 and 7.

Each public function returns one figure with the claims that are checked on it. Σ and Δ are the
paper's combinations of the inclination θ and the membrane phase φ. A junction is a point at which
the stable and the unstable line of Δ meet, and where the capsule either tumbles or swings on.

The paper is Kessler, Finken and Seifert (2009), arXiv:0902.4547. α (`alpha`) is the eccentricity, λ
(`lam`) the viscosity contrast, and χ⁻¹ (`chi_inv`) the elasticity relative to the flow. The slope ρ
is the distance from the steady transition, in units of λ/2. The tumbling rate is 0 for swinging and
1 for tumbling. A claim compares a computed number with an expected one. `results(name)` runs the
packaged sweep file of that name, and raises if any of its grid cells fails.
"""

from typing import Any

import numpy as np
from numpy import pi

from capsule import Regime, ScaledRun, mean_rates, theory, trajectory
from capsule.keller_skalak import critical_lam
from sweeps.plotting.drawing import draw_field
from sweeps.plotting.labels import label
from sweeps.plotting.style import COLOURS, PlotFigure
from sweeps.reproduction.claims import Check, ExampleRunner, FigureWithClaims, claims

_SIGMA, _DELTA = r"$\Sigma/\pi$", r"$\Delta/\pi$"


def _on_torus(axes: Any, theta: np.ndarray, phi: np.ndarray, **style: Any) -> None:
    """Draw a path with both angles wrapped to the range from 0 to π."""
    x, y = theta / pi % 1, phi / pi % 1
    wraps = np.flatnonzero(np.hypot(np.diff(x), np.diff(y)) > 0.5) + 1
    axes.plot(np.insert(x, wraps, np.nan), np.insert(y, wraps, np.nan), **style)


def trajectories(results: ExampleRunner) -> FigureWithClaims:
    """Fig. 3: the three kinds of motion. The paper gives no parameters, so these are ours."""
    cases = {Regime.TUMBLING: 1.0, Regime.SWINGING: 0.3, Regime.INTERMITTENT: 0.69}
    figure = PlotFigure(9.5, 5)
    panels = figure.subplot_mosaic("ad;bd;cd", width_ratios=[1.15, 1])
    rows = []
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
        rows.append(Check(f"rate of {name} motion", rate, expected=expected, within=within))
    panels["c"].set_xlabel(r"$\tau$")
    panels["d"].set(
        xlim=(0, 1), ylim=(0, 1), xlabel=r"$\theta/\pi$", ylabel=r"$\phi/\pi$", aspect=1
    )
    panels["d"].set_title(r"d) on the torus; $\alpha = \pi/6$, $\lambda = 1$", loc="left")
    return figure, claims("3", *rows)


def phase_diagrams(results: ExampleRunner) -> FigureWithClaims:
    """Fig. 4: the tumbling rate against λ and χ⁻¹, at three eccentricities."""
    data = results("phase_diagram")[["tumbling_rate", "regime"]].compute()
    figure = PlotFigure(11, 3.9)
    row = figure.subplots(1, 3, sharey=True)
    offsets = []
    for axes, key, (alpha, panel) in zip(row, "abc", data.groupby("alpha"), strict=True):
        panel = panel.squeeze("alpha")
        drawn = draw_field(axes, panel.tumbling_rate, panel.lam, panel.chi_inv, vmin=0, vmax=1)
        axes.plot([0, 0.8], theory.steady_boundary([0, 0.8]), "--", color=COLOURS[1], lw=1.4)
        axes.set_title(rf"{key}) $\alpha = {2 * alpha / pi:.3f}\,\pi/2$", loc="left")
        axes.set_xlim(0, float(panel.lam.max()))
        axes.label_outer()
        last = panel.lam.where(panel.regime.sel(chi_inv=0) == Regime.SWINGING).max()
        offsets.append(abs(last - critical_lam(alpha)))
    row[0].annotate(r"$\chi^{-1} = 1 - \lambda/2$", (0.45, 0.85))
    row[0].annotate("tumbling", (3, 0.6))
    row[2].annotate("swinging", (0.4, 0.25), color="w")
    figure.colorbar(drawn, ax=row, label=label(data.tumbling_rate), pad=0.01)

    edge = results("boundary").tumbling_boundary.compute()
    rho = 1 + 2 * (edge - 1) / edge.lam
    too_stiff = data.regime.where(data.chi_inv > 1, drop=True)
    return figure, claims(
        "4",
        Check(
            "slope at the steady boundary, lam = 0.01", rho.sel(lam=0.01), expected=0, within=0.005
        ),
        Check("slope at the steady boundary, lam = 0.3", rho.sel(lam=0.3), expected=0, within=0.05),
        Check(
            "share of grid cells that tumble at chi_inv > 1",
            (too_stiff == Regime.TUMBLING).mean(),
            expected=1,
            within=0,
        ),
        Check(
            "distance in lam from the Keller-Skalak transition",
            max(offsets),
            expected=0,
            within=0.021,
        ),
    )


def fixed_points(results: ExampleRunner) -> FigureWithClaims:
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
    return figure, claims(
        "5",
        Check(
            "the gap at a junction is this power of chi_inv - 1",
            exponent,
            expected=0.5,
            within=0.01,
        ),
    )


def _cycle(lam: float, rho: float) -> tuple[np.ndarray, np.ndarray, float]:
    """Σ and Δ through one junction, and the root-mean-square error of the joined solution."""
    path = trajectory(ScaledRun(alpha=0.001 * pi, lam=lam, rho0=rho, sigma_final=pi))
    error = path.delta - theory.limit_cycle(path.sigma, lam=lam, rho=rho)
    return path.sigma, path.delta, float(np.sqrt(np.mean(error**2)))


def matched_asymptotics(results: ExampleRunner) -> FigureWithClaims:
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
    errors = {value: max(_cycle(value, rho)[2] for rho in (1, -1)) for value in (0.3, 0.03)}
    return figure, claims(
        "7",
        Check(
            "rms error of the joined solution over pi, lam = 0.3",
            errors[0.3] / pi,
            expected=0,
            within=0.1,
        ),
        Check("the same at lam = 0.03", errors[0.03] / pi, expected=0, within=0.01),
    )
