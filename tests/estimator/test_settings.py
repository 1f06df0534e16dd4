"""Every stage can run alone, and every value that the config accepts can run."""

from typing import get_args

import pytest

from bellyband_daemon.config.base import Section
from bellyband_daemon.config.estimator import EstimatorConfig, RateMethod
from bellyband_daemon.events import Reason
from bellyband_daemon.simulation.scenario import Scenario
from tests.support.bedside import alarm_time_s, assert_follows, during, rates, watch

METHODS = get_args(RateMethod)
STEADY = Scenario(32, ((0, 36),), seed=30, irregularity=0.03)

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize("method", METHODS)
def test_each_method_alone_gives_the_rate(method):
    duration_s = 80 if method == "denoise" else 35  # it first has to train
    scenario = Scenario(duration_s, STEADY.segments, seed=31, irregularity=0.03)
    seen = during(watch(scenario, rate_methods=[method]), duration_s - 8)
    assert_follows(seen, scenario, rmse_bpm=2)
    for now in seen:
        assert set(now.tick.estimates_bpm) == {method}
        assert now.tick.rate_bpm == pytest.approx(now.tick.estimates_bpm[method])


def test_the_printed_method_works_where_the_reader_does_not_hop():
    scenario = Scenario(50, ((0, 36), (35, 0)), seed=32, channels=1, breath_db=3)
    printed = {"rate_methods": ["savgol"], "savgol": {"reseed": False}, "hop": {"enabled": False}}
    seen = watch(scenario, **printed)
    assert_follows(during(seen, 25, 35), scenario, rmse_bpm=3)
    assert alarm_time_s(seen, 10) == pytest.approx(45, abs=3)


def test_without_hop_compensation_the_phase_is_not_used():
    scenario = Scenario(30, seed=33, channels=1, breath_db=0)
    assert rates(watch(scenario))
    assert not rates(watch(scenario, hop={"enabled": False}))


def test_a_rate_below_the_least_quality_is_withheld():
    seen = watch(Scenario(30, seed=34, reads_per_s=12), least_quality=1)
    assert seen[-1].tick.reason is Reason.LOW_QUALITY


def test_breaths_can_be_turned_off():
    assert not any(seen.breaths for seen in watch(STEADY, publish_breaths=False))


def range_ends(section, path=()):
    """(path of keys, value) for each limit of each number."""
    for name, field in section.model_fields.items():
        if isinstance(field.default, Section):
            yield from range_ends(type(field.default), (*path, name))
        for limit in field.metadata:
            for kind, inward in (("ge", 0), ("gt", 1e-3), ("le", 0), ("lt", -1e-3)):
                if hasattr(limit, kind):
                    yield (*path, name), getattr(limit, kind) + inward


@pytest.mark.parametrize(
    ("path", "value"),
    [
        pytest.param(*end, id=f"{'.'.join(end[0])}={end[1]:g}")
        for end in range_ends(EstimatorConfig)
    ],
)
def test_each_setting_runs_at_the_ends_of_its_range(path, value):
    settings = {"rate_methods": METHODS, "denoise": {"training_s": 10}}
    *sections, name = path
    (settings.setdefault(*sections, {}) if sections else settings)[name] = value
    stop_s = 45 if sections == ["denoise"] else 20  # by then the denoiser has trained
    scenario = Scenario(stop_s + 6, ((0, 45), (stop_s, 0)), breath_db=4, reads_per_s=25)
    seen = watch(scenario, **settings)
    assert any(now.tick.estimates_bpm for now in seen) or seen[-1].tick.reason is Reason.MOTION
