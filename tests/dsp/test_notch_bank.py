import numpy as np
import pytest

from bellyband_daemon.config.methods import NotchConfig
from bellyband_daemon.dsp.notch_bank import HISTORY, NotchBank, NotchTracker

HZ = 10


def tone(rates_bpm):
    return np.sin(2 * np.pi * np.cumsum(rates_bpm) / 60 / HZ)


def track(signals, weights=None):
    """The rate at each tick, by time."""
    tracker = NotchTracker(NotchConfig(), HZ, len(signals))
    return {
        end / HZ: tracker.update(signals[:, max(0, end - 200) : end], end / HZ, weights)
        for end in range(5, signals.shape[1] + 1, 5)
    }


@pytest.mark.parametrize("block", [1, 5])
def test_equals_the_papers_equations_written_out(block):
    u = np.random.default_rng(0).normal(size=(3, HISTORY + 200)).cumsum(axis=1)
    notches, delta = np.linspace(0, 0.2, 50), 0.95
    input_power = (u[:, : HISTORY + block] ** 2).mean(axis=1, keepdims=True)
    output_power = np.zeros((3, 50))
    for n in range(HISTORY, u.shape[1]):
        y = u[:, [n]] - 2 * u[:, [n - 1]] * np.cos(2 * np.pi * notches) + u[:, [n - 2]]
        input_power = delta * input_power + (1 - delta) * u[:, [n]] ** 2
        output_power = delta * output_power + (1 - delta) * y**2 / input_power
    mean_power = output_power.mean(axis=0)
    expected = np.average(notches, weights=np.exp(-mean_power / mean_power.min()))

    config = NotchConfig(filters=50, max_bpm=48, memory_s=-1 / (4 * np.log(delta)), sharpness=1)
    bank = NotchBank(config, 4, inputs=3)
    for start in range(0, 200, block):
        bank.feed(u[:, start : start + HISTORY + block])
    assert bank.rate_bpm() == pytest.approx(expected * 4 * 60)


def test_a_tone_is_purer_than_noise():
    bank = NotchBank(NotchConfig(), HZ, inputs=3)
    bank.feed(np.array([tone([30] * 100), np.random.default_rng(0).normal(size=100), [0] * 100]))
    assert bank.rate_bpm(bank.purity() * [1, 1, 0]) == pytest.approx(30, abs=0.6)
    assert bank.rate_bpm() > 40


@pytest.mark.parametrize("rate_bpm", [6, 11.8, 23, 47, 80, 120])
def test_tracks_noisy_breathing_with_a_harmonic(rate_bpm):
    wave = tone([rate_bpm] * 600) + 0.3 * tone([2 * rate_bpm] * 600)
    noisy = np.outer([1, -1], wave) + np.random.default_rng(0).normal(0, 0.3, (2, 600))
    rates_bpm = [rate for t_s, rate in track(noisy * [[1e-3], [50]]).items() if t_s > 30]
    assert rates_bpm == pytest.approx([rate_bpm] * len(rates_bpm), abs=2)


def test_follows_a_step_within_seconds():
    rates_bpm = track(tone([40] * 400 + [60] * 200)[None])
    assert rates_bpm[40] == pytest.approx(40, abs=1)
    assert rates_bpm[45] > 50
    assert rates_bpm[55] == pytest.approx(60, abs=1.5)


def test_weights_choose_between_signals():
    signals = np.array([tone([20] * 400), tone([70] * 400)])
    assert track(signals, np.array([1.0, 0]))[40] == pytest.approx(20, abs=1)
    assert track(signals, np.array([0, 1.0]))[40] == pytest.approx(70, abs=1)


def test_no_rate_while_settling_or_flat():
    assert track(tone([30] * 40)[None])[4] is None
    assert set(track(np.zeros((2, 300))).values()) == {None}
