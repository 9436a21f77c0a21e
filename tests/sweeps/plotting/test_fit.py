import numpy as np
import pytest

import sweeps
from sweeps.plotting.fit import draw_fit
from tests.sweeps.measures.test_misfit import ALPHAS, RUN, fit_of, inclination


def panel(figure, word):
    return next(axes for axes in figure.axes if word in axes.get_ylabel())


def test_the_best_curve_lies_over_the_data(store):
    sweeps.run(fit_of(np.linspace(0.7, 1.4, 15), noise=0), store)
    figure = draw_fit(store)
    data, curve = panel(figure, "inclination").lines[:2]
    np.testing.assert_allclose(data.get_ydata(), np.degrees(inclination(ALPHAS, 0.9)))
    x, y = curve.get_data()
    assert x.size > 100
    np.testing.assert_allclose(y, np.degrees(inclination(x, 0.9)), atol=1e-3)
    assert "the model fits" in figure.get_suptitle()


@pytest.mark.parametrize("sampled", [False, True])
def test_a_poor_fit_says_so_and_marks_what_it_misses(store, tmp_path, sampled):
    spans = {"lam": {"start": 0.5, "stop": 1}, "theta0": {"start": 0, "stop": 1}}
    axes = {} if sampled else {name: span | {"num": 4} for name, span in spans.items()}
    sweep = sweeps.Sweep(
        measure="misfit",
        measurements={"alpha": ALPHAS, "regime": ["tumbling", "swinging", "swinging"]},
        parameters=RUN | axes,
        samples=spans | {"num": 16} if sampled else {},
    )
    sweeps.run(sweep, store)
    figure = draw_fit(store)
    figure.write(tmp_path / "fit.png")
    assert "does not fit" in figure.get_suptitle()
    missed = [line for axes in figure.axes for line in axes.lines if line.get_marker() == "x"]
    assert missed[0].get_xydata().tolist() == [[0.2, 2]]


def test_a_track_is_drawn_with_its_model_and_residuals(store, tmp_path):
    """Without shape memory or eccentricity, θ settles where cos 2θ = λ, and stays there."""
    settled, noise = np.arccos(0.6) / 2, 0.01 * (-1) ** np.arange(100)
    track = {"time": np.arange(100) * 4, "theta": settled + noise + np.pi, "theta_sd": 0.01}
    parameters = {"alpha": 0, "lam": [0.3, 0.9], "chi_inv": 0, "theta0": settled}
    sweeps.run(sweeps.Sweep(measure="misfit", measurements=track, parameters=parameters), store)
    figure = draw_fit(store)
    figure.write(tmp_path / "track.png")
    measured, model = panel(figure, "inclination").lines
    np.testing.assert_allclose(measured.get_ydata(), np.degrees(settled + noise))
    np.testing.assert_allclose(model.get_ydata(), np.degrees(settled), atol=0.01)
    residuals = panel(figure, "measured − fitted").lines[0].get_ydata()
    np.testing.assert_allclose(residuals, noise / 0.01, atol=0.02)
    assert sum("inclination" in axes.get_ylabel() for axes in figure.axes) == 3  # two close-ups
