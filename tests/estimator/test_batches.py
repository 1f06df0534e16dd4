"""Patients are worked out together, yet each gets exactly what they would get alone."""

from dataclasses import replace

import numpy as np
import pytest

from bellyband_daemon.config.box import BoxConfig
from bellyband_daemon.config.patients import PatientConfig
from bellyband_daemon.config.root import Config
from bellyband_daemon.events import Breath, RateTick, Reason, WaveformChunk
from bellyband_daemon.host.model_file import load_model
from bellyband_daemon.kernel import PLACES
from bellyband_daemon.monitor.play import by_tick
from bellyband_daemon.monitor.ward import Ward
from bellyband_daemon.simulation.population import random_stay
from bellyband_daemon.simulation.radio import simulate_ward

DURATION_S = 30
STAYS = [
    replace(stay, band=f"aa{bed:02x}", reference=stay.reference and f"bb{bed:02x}")
    for bed, stay in enumerate(random_stay(seed, DURATION_S) for seed in range(20))
]


def readings(stays, spoil=lambda ward, t_s: None):
    patients = [PatientConfig(id=s.band, band=s.band, reference=s.reference) for s in stays]
    config = Config(box=BoxConfig(id="box"), patients=tuple(patients))
    ward, found = Ward(config, load_model(config.estimator)), {stay.band: [] for stay in stays}
    for t_s, reads in by_tick(simulate_ward(stays), DURATION_S):
        ward.add_reads(reads)
        spoil(ward, t_s)
        for event in ward.tick(t_s):
            if isinstance(event, RateTick | WaveformChunk | Breath):
                own = replace(event, admission=None) if isinstance(event, RateTick) else event
                found[event.patient].append(own)
    return found


@pytest.fixture(scope="module")
def together():
    return readings(STAYS)


def test_who_else_is_on_the_ward_changes_no_number(together):
    assert len({stay.antennas for stay in STAYS}) > 1
    assert sum(any(isinstance(e, Breath) for e in events) for events in together.values()) > 10
    for stay in STAYS:
        assert readings([stay]) == {stay.band: together[stay.band]}


def spoil_filter(senses):
    senses.front_end.tracks[..., PLACES["Track.covariance"]] = -1e6 * np.eye(72).ravel()


def spoil_network(senses):
    senses.state = senses.state[:, :5]


@pytest.mark.parametrize("damage", [spoil_filter, spoil_network])
def test_arithmetic_that_fails_for_one_patient_changes_nothing_for_the_others(together, damage):
    def spoil(ward, t_s):
        if t_s == 20:
            damage(ward.beds["aa01"]._monitor._senses)

    found = readings(STAYS[:4], spoil)
    assert Reason.PIPELINE_FAULT in {getattr(e, "reason", None) for e in found.pop("aa01")}
    assert found == {band: together[band] for band in found}
