"""Draw the gallery's figures on a capsule whose axis may leave the shear plane.

They are not in the paper, which holds the axis in the plane. Each function runs a packaged example
that gives `tilt0`, and sets it against the same capsule held in the plane. The expected values of
the claims come from an independent integration of the same equations, not from measurements.

The paper is Kessler, Finken and Seifert (2009), arXiv:0902.4547. The tilt is the angle between the
capsule's symmetry axis and the shear plane, and `tilt0` is its value at the start. A regime is a
kind of motion: a rolling capsule turns like a wheel, and the axis of a frisbee hovers while its
membrane spins. `results(name)` runs the packaged sweep file of that name, and raises if any of its
grid cells fails.
"""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from capsule import PhysicalRun, Regime, ScaledRun, mean_rates
from sweeps.plotting.drawing import draw_field
from sweeps.plotting.labels import in_degrees, label
from sweeps.plotting.layers import flag_meanings
from sweeps.plotting.scales import kind_colouring
from sweeps.plotting.style import PlotFigure
from sweeps.reproduction.claims import Check, ExampleRunner, FigureWithClaims, claims

_CAPSULE = ("a1", "a2", "a3", "eta_in", "eta_out")
_MEMBRANE = ("membrane_thickness", "membrane_viscosity", "shear_modulus")
_IN_PLANE_POINTS = 1161  # shear rates of the in-plane comparison, which lie 0.005/s apart
_IN_PLANE_CELLS = 100  # at most, along each axis of the in-plane phase diagram
_CLEAR_TILT = 20  # degrees; a capsule that goes from 5° to beyond this has left the plane


def _regime_legend(colouring: dict[str, Any], regimes: Any) -> dict[str, Patch]:
    """A patch for each regime that occurs."""
    return {
        Regime(int(value)).name.lower(): Patch(color=colouring["cmap"](colouring["norm"](value)))
        for value in np.unique(regimes)
    }


def red_cell_motions(results: ExampleRunner) -> FigureWithClaims:
    """The motions of a free red cell against the shear rate, from a small and a large tilt."""
    data = results("red_cell_tilt").compute()
    low, high = in_degrees(data.tilt_min), in_degrees(data.tilt_max)
    rates = np.linspace(data.shear_rate[0].item(), data.shear_rate[-1].item(), _IN_PLANE_POINTS)
    given: dict[str, Any] = {name: float(data[name]) for name in (*_CAPSULE, *_MEMBRANE)}
    in_plane = PhysicalRun(**given, shear_rate=rates, transient=500 / rates, duration=2000 / rates)
    held = mean_rates(in_plane).regime

    figure = PlotFigure(8, 5)
    top, bottom = figure.subplots(2, sharex=True, height_ratios=[1, 3])
    colouring = kind_colouring(flag_meanings(data.regime))
    starts = [f"free, from {start:.0f}°" for start in in_degrees(data.tilt0).values]
    strips = [(rates, held), *((data.shear_rate.values, row) for row in data.regime.values)]
    for i, (x, regimes) in enumerate(strips):
        edges = np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
        top.pcolormesh(edges, [i - 0.42, i + 0.42], [regimes], rasterized=True, **colouring)
    top.set_yticks(range(3), ["held in the plane", *starts])
    top.set_ylim(2.6, -0.6)
    top.tick_params(length=0)
    legend: dict[str, Any] = _regime_legend(colouring, np.append(held, data.regime))
    for i, style in enumerate(({"color": "0.6", "lw": 3}, {"color": "k", "lw": 1})):
        bottom.fill_between(data.shear_rate, low[i], high[i], color="0.6", alpha=0.15, lw=0)
        legend[starts[i]] = bottom.plot(data.shear_rate, np.array([low[i], high[i]]).T, **style)[0]
    bottom.set(xlabel=label(data.shear_rate), xlim=rates[[0, -1]], yticks=range(0, 91, 15))
    bottom.set_ylabel("least and greatest tilt (deg)")
    figure.add_legend(legend)

    def at(array: xr.DataArray, rate: float, start: int = 1) -> xr.DataArray:
        """The value at a shear rate, for the start from 5° (`start` = 0) or from 85° (1)."""
        return array[start].sel(shear_rate=rate, method="nearest")

    def share(first: float, last: float, from_5: Regime, from_85: Regime) -> float:
        """The share of the shear rates in a range at which the two starts give these regimes."""
        regimes = data.regime.sel(shear_rate=slice(first - 1e-9, last + 1e-9))
        return float(((regimes[0] == from_5) & (regimes[1] == from_85)).mean())

    tumbling, rolling, swinging = Regime.TUMBLING, Regime.ROLLING, Regime.SWINGING
    return figure, claims(
        "red cell",
        Check(
            "share that tumbles from 0.2 to 1.5 /s",
            share(0.2, 1.5, tumbling, tumbling),
            expected=1,
            within=0,
        ),
        Check("least tilt at 1 /s, in degrees", at(low, 1), expected=18.5, within=0.1),
        Check("greatest tilt at 1 /s, in degrees", at(high, 1), expected=49.3, within=0.1),
        Check(
            "share that rolls from 2.05 to 2.45 /s",
            share(2.05, 2.45, rolling, rolling),
            expected=1,
            within=0,
        ),
        Check(
            "tilt of the frisbee at 3 /s, in degrees",
            at(high, 3, start=0),
            expected=49.4,
            within=0.1,
        ),
        Check("tilt of the frisbee at 4 /s, in degrees", at(high, 4), expected=22.8, within=0.1),
        Check(
            "share with two states from 3.35 to 4.7 /s",
            share(3.35, 4.7, swinging, Regime.FRISBEE),
            expected=1,
            within=0,
        ),
        Check(
            "share that swings from 4.8 /s on",
            share(4.8, np.inf, swinging, swinging),
            expected=1,
            within=0,
        ),
        Check(
            "onset of swinging in the plane, in 1/s",
            rates[held == swinging].min(),
            expected=2.64,
            within=0.01,
        ),
    )


def free_phase_diagrams(results: ExampleRunner) -> FigureWithClaims:
    """Fig. 4 for a free capsule: its regime and its greatest tilt, with the in-plane boundaries."""
    data = results("phase_diagram_tilted")[["regime", "tilt_max"]].compute()
    data = data.transpose("alpha", "chi_inv", "lam").assign(tilt_max=in_degrees(data.tilt_max))
    coarse = data.thin({dim: -(-data.sizes[dim] // _IN_PLANE_CELLS) for dim in data.dims})
    alpha, chi_inv, lam = np.ix_(*(coarse[name].values for name in ("alpha", "chi_inv", "lam")))
    lengths = {"sigma_transient": 20 * np.pi, "sigma_final": 120 * np.pi}  # those of Fig. 4
    held = mean_rates(ScaledRun(alpha=alpha, chi_inv=chi_inv, lam=lam, **lengths)).regime  # type: ignore[arg-type]

    figure = PlotFigure(11, 6.6)
    grid = figure.subplots(2, 3, sharex=True, sharey=True)
    colouring = kind_colouring(flag_meanings(data.regime))
    for i, (top, bottom) in enumerate(grid.T):
        panel = data.isel(alpha=i)
        draw_field(top, panel.regime, panel.lam, panel.chi_inv, **colouring)
        tilts = draw_field(bottom, panel.tilt_max, panel.lam, panel.chi_inv, vmin=0, vmax=90)
        for regime, dashes in ((Regime.SWINGING, "-"), (Regime.TUMBLING, "--")):
            pure = (held[i] == regime).astype(float)
            top.contour(coarse.lam, coarse.chi_inv, pure, [0.5], colors="k", linestyles=dashes)
        top.set_title(
            rf"{'abc'[i]}) $\alpha = {2 * panel.alpha.item() / np.pi:.3f}\,\pi/2$", loc="left"
        )
        top.label_outer()
        bottom.label_outer()
    figure.colorbar(
        tilts, ax=grid[1], label="greatest tilt (deg)", ticks=range(0, 91, 15), pad=0.01
    )
    legend: dict[str, Any] = _regime_legend(colouring, data.regime)
    legend["edge of swinging in the plane"] = Line2D([], [], color="k")
    legend["edge of tumbling in the plane"] = Line2D([], [], color="k", ls="--")
    figure.add_legend(legend)

    # The two larger eccentricities. The nearly round capsule's tilt changes too slowly.
    leaves = coarse.tilt_max.values[1:] > _CLEAR_TILT
    tumbling, intermittent = (
        leaves[held[1:] == regime].mean() for regime in (Regime.TUMBLING, Regime.INTERMITTENT)
    )
    return figure, claims(
        "4, free",
        Check(
            "share of in-plane tumbling that tilts by over 20 degrees",
            tumbling,
            expected=1,
            within=0.01,
        ),
        Check("the same share of intermittent motion", intermittent, expected=0.89, within=0.05),
    )
