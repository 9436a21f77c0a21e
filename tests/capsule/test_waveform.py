import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import signal

from capsule.waveform import HARMONIC, Waveform

IDEAL = {
    "cosine": lambda x: np.cos(2 * x),
    "square": lambda x: np.sign(np.cos(2 * x)),
    "triangle": lambda x: signal.sawtooth(2 * x + np.pi, width=0.5),
    "sawtooth": lambda x: signal.sawtooth(2 * x + np.pi),
}


def test_value_follows_the_definition():
    x = np.linspace(-3, 3, 12).reshape(3, 4)
    wave = Waveform((0.5, 0.0, -2.0), (0.1, 0.2, 0.3))
    assert_allclose(wave(x), 0.5 * np.cos(2 * x + 0.2) - 2 * np.cos(6 * x + 0.6), atol=1e-14)
    assert HARMONIC(0) == 1


@pytest.mark.parametrize("name", IDEAL)
def test_preset_is_the_fourier_projection_of_the_ideal_wave(name):
    x = (np.arange(2**14) + 0.5) * np.pi / 2**14
    expected = np.fft.rfft(IDEAL[name](x)) / x.size
    expected[8:] = 0
    assert_allclose(np.fft.rfft(Waveform.preset(name, 7)(x)) / x.size, expected, atol=1e-7)


def test_equal_waveforms_hash_alike():
    assert len({HARMONIC, Waveform.preset("cosine"), Waveform([1], np.zeros(1))}) == 1


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Waveform((), ()), "at least one"),
        (lambda: Waveform((0,), (0,)), "at least one"),
        (lambda: Waveform((1, 2), (0,)), "same length"),
        (lambda: Waveform((1,), (np.nan,)), "phases must be a list of finite"),
        (lambda: Waveform(1, 0), "amplitudes must be a list"),
        (lambda: Waveform.preset("sine"), "choose from cosine, square"),
        (lambda: Waveform.preset("square", 0), "at least 1"),
    ],
)
def test_bad_input_is_explained(build, message):
    with pytest.raises(ValueError, match=message):
        build()
