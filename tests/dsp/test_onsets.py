import numpy as np
import pytest

from bellyband_daemon.config.methods import OnsetConfig
from bellyband_daemon.dsp.onsets import OnsetTracker
from bellyband_daemon.dsp.polarity import upward_evidence
from bellyband_daemon.simulation.radio import chest_of
from bellyband_daemon.simulation.scenario import Scenario

HZ = 10


def breathing(noise=0.04, **scenario):
    chest = chest_of(Scenario(**scenario))
    t_s = np.arange(scenario["duration_s"] * HZ) / HZ
    return chest, chest.stretch(t_s) + np.random.default_rng(0).normal(0, noise, len(t_s))


def follow(signal, rate_at, skip=lambda t_s: False):
    """Rows of (noticed_s, onset_s, peak_s, next_onset_s). Each tick's window differs a little."""
    tracker, rng, rows = OnsetTracker(OnsetConfig(), HZ), np.random.default_rng(1), []
    for last in range(5, len(signal), 5):
        t_s, window = last / HZ, signal[max(0, last - 250) : last + 1]
        if not skip(t_s):
            window = window + rng.normal(0, 0.01 * signal.std(), len(window))
            rows += [(t_s, *onset) for onset in tracker.update(window, t_s, rate_at(t_s))]
    return np.array(rows).reshape(-1, 4)


def within(times_s, start_s, end_s):
    return (times_s > start_s) & (times_s < end_s)


@pytest.mark.parametrize("gain", [0.01, -30])
@pytest.mark.parametrize("rate_bpm", [6, 15, 40, 75, 120])
def test_each_breath_comes_once_and_on_time(rate_bpm, gain):
    period_s = 60 / rate_bpm
    chest, signal = breathing(duration_s=60 + 12 * period_s, segments=((0, rate_bpm),))
    rows = follow(gain * signal, lambda t_s: rate_bpm)
    # It takes several breaths to learn which way is up.
    true = within(chest.peaks_s, 20 + 7 * period_s, 55 + 11 * period_s)
    first_s, last_s = chest.peaks_s[true][[0, -1]]
    noticed_s, onset_s, peak_s, next_s = rows[
        within(rows[:, 2], first_s - period_s / 2, last_s + period_s / 2)
    ].T
    assert peak_s == pytest.approx(chest.peaks_s[true], abs=0.1 * period_s)
    assert onset_s == pytest.approx(chest.breaths[true, 0], abs=0.2 * period_s)
    assert np.abs(next_s[:-1] - onset_s[1:]).mean() < 0.12 * period_s
    assert within(noticed_s - peak_s, 0, 0.6 + period_s / 2).all()


def test_a_pause_has_no_breaths_and_does_not_stretch_the_prediction():
    chest, signal = breathing(duration_s=110, segments=((0, 30), (40, 0), (80, 30)), noise=0.02)
    rows = follow(signal, lambda t_s: None if 46 < t_s < 84 else 30)
    assert not within(rows[:, 2], 40, 80).any()
    assert within(rows[:, 2], 80, 105).sum() == within(chest.peaks_s, 80, 105).sum()
    assert rows[:, 3] - rows[:, 1] == pytest.approx(2, abs=0.5)


def test_catches_up_only_on_recent_breaths_after_skipped_ticks():
    chest, signal = breathing(duration_s=60, segments=((0, 60),))
    rows = follow(signal, lambda t_s: 60, skip=lambda t_s: 30 < t_s < 45)
    assert not within(rows[:, 2], 30, 41.5).any()
    assert within(rows[:, 2], 42, 55).sum() == within(chest.peaks_s, 42, 55).sum()


def test_recovers_when_breaths_become_much_smaller():
    chest, signal = breathing(duration_s=100, segments=((0, 30),))
    signal[400:] *= 0.1
    rows = follow(signal, lambda t_s: 30)
    assert within(rows[:, 2], 65, 95).sum() == within(chest.peaks_s, 65, 95).sum()


def test_nothing_from_a_flat_signal_or_before_a_rate():
    assert not len(follow(np.zeros(400), lambda t_s: 30))
    assert not len(follow(breathing(duration_s=30)[1], lambda t_s: None))


def test_evidence_of_the_way_up_turns_over_with_the_signal():
    signal = breathing(duration_s=20, noise=0)[1]
    assert upward_evidence(signal) > 0
    assert upward_evidence(-signal) == pytest.approx(-upward_evidence(signal))
    assert upward_evidence(signal[:30]) == 0
