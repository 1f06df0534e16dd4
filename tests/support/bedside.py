"""Runs one patient's estimator over simulated reads, and checks what holds at every tick."""

import math
from functools import cache

import numpy as np

from bellyband_daemon.config.estimator import EstimatorConfig
from bellyband_daemon.config.patients import PatientConfig
from bellyband_daemon.events import State
from bellyband_daemon.host.model_file import load_model
from bellyband_daemon.monitor.patient import PatientMonitor
from bellyband_daemon.monitor.play import play
from bellyband_daemon.reads import TICK_S
from bellyband_daemon.simulation.radio import chest_of, simulate
from bellyband_daemon.simulation.scenario import Scenario

PATIENT = PatientConfig(id="bed-1", band=Scenario.band, reference=Scenario.reference)
RATE_WINDOW_S = 15.0


@cache
def model_of(file):
    return load_model(EstimatorConfig(state={"model_file": file}))


def new_monitor(start_s=0.0, memory=None, patient=PATIENT, **settings):
    config = EstimatorConfig(**settings)
    return PatientMonitor(patient, config, model_of(config.state.model_file), start_s, memory)


@cache
def reads_of(scenario):
    return tuple(simulate(scenario))


def watch(scenario, reads=None, **settings):
    """`reads` replace the scenario's own. Each is held back until all before it are due."""
    reads = reads_of(scenario) if reads is None else reads
    return sound(play(new_monitor(**settings), PATIENT, reads, scenario.duration_s))


def deliver(monitor, arrivals, duration_s, start_s=0.0, shed=False):
    """Hands over each of the (arrival time, read) pairs before the first tick after it arrives."""
    waiting = sorted(arrivals, key=lambda arrival: arrival[0])[::-1]
    seen = []
    for t_s in (start_s + TICK_S * np.arange(1, duration_s / TICK_S + 1)).tolist():
        while waiting and waiting[-1][0] <= t_s:
            read = waiting.pop()[1]
            (monitor.add_band if read.epc == PATIENT.band else monitor.add_reference)(read)
        seen.append(monitor.tick(t_s, shed))
    return sound(seen)


def sound(observations):
    observations = list(observations)
    for seen in observations:
        tick = seen.tick
        assert (tick.rate_bpm is None) != (tick.reason is None), tick
        assert tick.rate_bpm is None or (tick.state is State.BREATHING and tick.rate_bpm > 0), tick
        assert seen.apnea_s == 0 or tick.state is not State.BREATHING, seen
        assert 0 <= tick.quality <= 1, tick
        assert min(seen.apnea_s, seen.silent_s, seen.unsure_s) >= 0, seen
        numbers = [tick.rate_bpm, *tick.estimates_bpm.values()]
        numbers += [seen.apnea_s, seen.silent_s, seen.unsure_s]
        numbers += seen.waveform.samples if seen.waveform else ()
        for breath in seen.breaths:
            numbers += [breath.onset_s, breath.peak_s, breath.next_onset_s]
        assert all(math.isfinite(number) for number in numbers if number is not None), seen
    return observations


def during(observations, start_s, end_s=math.inf):
    chosen = [seen for seen in observations if start_s <= seen.tick.t_s <= end_s]
    assert chosen
    return chosen


def states(observations):
    return {seen.tick.state for seen in observations}


def rates(observations):
    return [seen.tick.rate_bpm for seen in observations if seen.tick.rate_bpm]


def longest_apnea_s(observations):
    return max(seen.apnea_s for seen in observations)


def alarm_time_s(observations, delay_s):
    return next((seen.tick.t_s for seen in observations if seen.apnea_s >= delay_s), math.inf)


def assert_follows(observations, scenario, rmse_bpm=1.5, shown=0.9):
    """Against the simulated chest's mean rate over the last 15 s."""
    starts_s, lengths_s, _ = chest_of(scenario).breaths.T
    edges_s = np.append(starts_s, starts_s[-1] + lengths_s[-1])
    t_s = np.array([seen.tick.t_s for seen in observations if seen.tick.rate_bpm])
    assert len(t_s) >= shown * len(observations)
    before, now = np.interp([t_s - RATE_WINDOW_S, t_s], edges_s, np.arange(len(edges_s)))
    errors_bpm = rates(observations) - 60 * (now - before) / RATE_WINDOW_S
    assert np.sqrt(np.mean(errors_bpm**2)) <= rmse_bpm
