from itertools import islice

import numpy as np
import pytest

from bellyband_daemon.simulation import presets
from bellyband_daemon.simulation.radio import chest_of, simulate, simulate_ward


def test_only_bed_1_stops_breathing_and_in_time_to_alarm_within_a_minute():
    first, *others = (chest_of(each).peaks_s for each in presets.ward(3, duration_s=120))
    pause = np.diff(first).argmax()
    assert first[pause] + 20 < min(first[pause + 1], 60)
    assert all(np.diff(peaks_s).max() < 4 for peaks_s in others)


def test_wards_on_different_readers_share_no_tag():
    scenarios = presets.ward(8) + presets.ward(8, first_bed=9)
    assert len({epc for each in scenarios for epc in (each.band, each.reference)}) == 32


def test_one_seed_gives_one_ward():
    def play(seed):
        return list(islice(simulate_ward(presets.ward(2, 30, seed)), 100))

    assert play(1) == play(1) != play(2)


@pytest.mark.parametrize("name", sorted(presets.PRESETS.keys() - {"calm"}))
def test_each_preset_departs_from_calm_within_its_first_minute(name):
    calm, other = (list(simulate(presets.patient(each, 1, 40))) for each in ("calm", name))
    assert calm != other
