"""The simulator is the truth for other tests, so it is measured here without the estimator."""

from dataclasses import replace

import numpy as np
import pytest

from bellyband_daemon.simulation.population import random_patient, random_stay
from bellyband_daemon.simulation.radio import DWELL_S, chest_of, simulate, simulate_ward
from bellyband_daemon.simulation.scenario import Echo, Motion, Movement, Scenario

CLEAN = Scenario(
    20, channels=1, noise_db=0, noise_rad=0, fading=0, heart_depth=0, rssi_step_db=1e-6
)


def columns(scenario, epc=Scenario.band):
    reads = [read for read in simulate(scenario) if read.epc == epc]
    return np.transpose([(r.t_s, r.rssi_dbm, r.phase_rad, r.doppler_hz, r.channel) for r in reads])


def test_one_seed_gives_one_result():
    assert list(simulate(Scenario(5))) == list(simulate(Scenario(5)))
    assert list(simulate(Scenario(5))) != list(simulate(Scenario(5, seed=1)))


def test_a_wards_reads_are_in_time_order():
    beds = [Scenario(35, seed=bed, band=f"aa0{bed}", reference=None) for bed in range(3)]
    reads = list(simulate_ward(beds))
    assert {read.epc for read in reads} == {"aa00", "aa01", "aa02"}
    assert (np.diff([read.t_s for read in reads]) >= 0).all()


def test_reads_have_a_real_readers_faults():
    t_s, rssi_dbm, phase_rad, _, channel = columns(Scenario(40))
    assert len(t_s) == pytest.approx(40 * 45, rel=0.05)
    assert np.diff(t_s).std() > 0.4 * np.diff(t_s).mean()
    assert (rssi_dbm == rssi_dbm.round()).all()
    assert set(channel) == set(range(1, 51))
    stays = np.diff(channel) == 0
    assert (~stays).sum() == pytest.approx(40 / DWELL_S, abs=2)
    assert (np.cos(np.diff(phase_rad)[stays]) < -0.9).mean() == pytest.approx(0.5, abs=0.05)


@pytest.mark.parametrize("sign", [1, -1])
def test_the_band_follows_the_chest_and_the_reference_hardly_does(sign):
    scenario = replace(CLEAN, breath_db=2 * sign)
    t_s, rssi_dbm, phase_rad, *_ = columns(scenario)
    stretch = chest_of(scenario).stretch(t_s)
    assert np.corrcoef(stretch, sign * rssi_dbm)[0, 1] > 0.999
    assert np.corrcoef(stretch, np.unwrap(phase_rad, period=np.pi))[0, 1] > 0.99
    assert np.ptp(columns(scenario, scenario.reference)[1]) < np.ptp(rssi_dbm) / 10


def test_the_chest_keeps_its_rates_and_rests_for_exactly_the_pause():
    chest = chest_of(Scenario(620, ((0, 20), (300, 0), (320, 60))))
    assert (chest.peaks_s < 300).sum() == pytest.approx(100, rel=0.05)
    assert (chest.peaks_s > 320).sum() == pytest.approx(300, rel=0.05)
    assert chest.stretch(np.linspace(300, 320, 500)).max() < 1e-9
    assert chest.stretch(np.linspace(297, 300, 50)).max() > 0.5
    assert chest.stretch(np.linspace(320, 321, 50)).max() > 0.5
    np.testing.assert_allclose(chest.stretch(chest.peaks_s), chest.breaths[:, 2])


def test_a_heartbeat_goes_on_through_a_pause():
    t_s, rssi_dbm, *_ = columns(replace(CLEAN, segments=((0, 0),), heart_depth=0.1, heart_bpm=90))
    beats = (np.diff(np.sign(rssi_dbm - rssi_dbm.mean())) > 0).sum()
    assert 60 * beats / t_s[-1] == pytest.approx(90, abs=4)


@pytest.mark.parametrize(("kind", "lasts"), [("motions", True), ("passers", False)])
def test_only_motion_leaves_a_lasting_change(kind, lasts):
    still = replace(CLEAN, segments=((0, 0),))
    t_s, rssi_dbm, *_ = columns(replace(still, **{kind: ((5, 10),)}))
    assert np.ptp(rssi_dbm[t_s < 5]) == np.ptp(rssi_dbm[t_s > 10]) == 0
    assert np.ptp(rssi_dbm) > 0.5
    assert (rssi_dbm[0] != rssi_dbm[-1]) == lasts


def test_a_dropout_has_no_reads_even_when_it_is_long():
    t_s = columns(Scenario(75, dropouts=((5, 70),), motions=((40, 45),)))[0]
    assert np.diff(t_s).max() == pytest.approx(65, abs=0.2)


def test_a_reader_without_phase_reports_none():
    assert np.isnan(columns(Scenario(2, has_phase=False))[2:4]).all()


def test_random_patients_span_ages_signs_and_set_ups():
    patients = [random_patient(seed) for seed in range(100)]
    rates_bpm = [patient.segments[0][1] for patient in patients]
    assert min(rates_bpm) < 12 < 70 < max(rates_bpm)
    assert len({(p.breath_db > 0, p.breath_rad > 0, p.reference) for p in patients}) == 8


def test_random_stays_hold_pauses_and_every_disturbance():
    stays = [random_stay(seed, 200) for seed in range(100)]
    assert sum(any(rate == 0 for _, rate in stay.segments) for stay in stays) > 90
    for kind in ("movements", "echoes", "dropouts", "reference_dropouts"):
        assert 0 < sum(bool(getattr(stay, kind)) for stay in stays) < 80


def test_the_body_turns_both_tags_phase_by_38_mrad_a_millimetre():
    moved = Movement(Motion((5, 10), 0, 1), shift_m=0.01)
    scenario = replace(CLEAN, segments=((0, 0),), walls=0, movements=(moved,))
    for epc in (scenario.band, scenario.reference):
        _, rssi_dbm, phase_rad, *_ = columns(scenario, epc)
        assert np.ptp(np.unwrap(phase_rad, period=np.pi)) == pytest.approx(0.38, abs=0.01)
        assert np.ptp(rssi_dbm) < 1e-3


def test_an_echo_goes_round_a_circle_of_8_7_db_a_radian():
    echo = Echo(Motion((-5, 25), 0.3, 0.3), strength=0.05)
    _, rssi_dbm, phase_rad, *_ = columns(replace(CLEAN, segments=((0, 0),), echoes=(echo,)))
    assert np.ptp(rssi_dbm) / np.ptp(np.unwrap(phase_rad, period=np.pi)) == pytest.approx(8.7, 0.05)
