import numpy as np
import pytest
from scipy.spatial import distance

from bellyband_daemon.config.methods import DenoiseConfig
from bellyband_daemon.dsp import tag_states
from bellyband_daemon.dsp.denoise import (
    Denoiser,
    denoise,
    lead_in,
    mahalanobis,
    minkowski,
    train,
    whitener,
)
from bellyband_daemon.dsp.fading import fade, spectral_line
from bellyband_daemon.dsp.tag_states import MarkovFit, States, finish, fit_markov, refine
from benchmarks.denoising import measure

HZ = 10
CONFIG = DenoiseConfig()
PERIOD = 20
BREATH_DB = 1.5 * np.sin(2 * np.pi * np.arange(1200) / PERIOD)
STILL_DB = np.zeros(1200)


def tag(rssi_db, seed, noise_db=0.3):
    """With Doppler noise as the velocity."""
    noise = np.random.default_rng(seed).normal(size=(2, len(rssi_db)))
    return np.array([rssi_db + noise_db * noise[0], 0.05 * noise[1]])


def trained(band, reference):
    return finish(train(band[:, :300], reference[:, :300], PERIOD, CONFIG))


def likeness(output, truth_db):
    """Correlation with the breathing, a third of a breath later and upside down."""
    return -np.corrcoef(output[50:], np.roll(truth_db, lead_in(PERIOD, CONFIG) // 2)[50:])[0, 1]


def switching_signal():
    rng = np.random.default_rng(0)
    high = np.cumsum(rng.random(1500) < 0.05) % 2 == 1
    return np.where(high, rng.normal(-50, 0.5, 1500), rng.normal(-52, 1.0, 1500)), high


def test_the_markov_model_finds_overlapping_states():
    rssi_db, high = switching_signal()
    fit = finish(fit_markov(rssi_db, 10))
    assert fit.states == pytest.approx((-52, -50, 1.0, 0.5), abs=0.08)
    assert np.mean((fit.expected_high > 0.5) == high) > 0.88


def test_the_walk_mends_a_poor_fit_and_repeats_with_its_seed():
    rssi_db, _ = switching_signal()
    poor = MarkovFit(States(-52.5, -49.7, 1.4, 0.8), finish(fit_markov(rssi_db, 10)).expected_high)
    walks = [finish(refine(rssi_db, poor, 400, np.random.default_rng(s))) for s in (1, 1, 2)]
    assert walks[0] == pytest.approx((-52, -50, 1.0, 0.5), abs=0.12)
    assert walks[0] == walks[1] != walks[2]


def test_the_z_test_divides_where_the_z_scores_are_equal():
    assert States(0, 4, 3, 1).boundary_db == 3


def test_distances_agree_with_scipy():
    rng = np.random.default_rng(0)
    first, second = rng.normal(50, 2, 30), rng.normal(0, 1, 30)
    expected = distance.minkowski(first[-8:], second[-8:], 20) / 8 ** (1 / 20)
    assert minkowski(first, second, 8, 20)[-1] == pytest.approx(expected)
    points = rng.normal(size=(3, 10))
    covariance = np.cov(points)
    expected = distance.mahalanobis(points[:, 0], np.zeros(3), np.linalg.inv(covariance))
    assert mahalanobis(points, whitener(covariance))[0] == pytest.approx(expected)
    assert (whitener(np.ones((3, 3))) == np.eye(3)).all()


def test_output_follows_the_breathing_even_when_given_a_wrong_rate():
    band, reference = tag(BREATH_DB, 1, noise_db=1), tag(STILL_DB, 2, noise_db=1)
    model = trained(band, reference)
    assert np.corrcoef(band[0], BREATH_DB)[0, 1] < 0.76
    assert likeness(denoise(band, reference, model, PERIOD, CONFIG), BREATH_DB) > 0.83
    for wrong_period in (PERIOD * 0.6, PERIOD * 1.4):
        output = denoise(band, reference, model, wrong_period, CONFIG)
        assert np.abs(np.fft.rfft(output - output.mean())).argmax() == len(output) / PERIOD


@pytest.mark.parametrize("rest_db", [-1.5, -0.5, 0, 0.5, 1.5])
def test_a_still_band_does_not_come_out_as_breathing(rest_db):
    band, reference = tag(BREATH_DB, 1), tag(STILL_DB, 2)
    still = tag(STILL_DB + rest_db, 3)
    model = trained(band, reference)
    breathing, resting = (denoise(x, reference, model, PERIOD, CONFIG)[50:] for x in (band, still))
    assert resting.std() < breathing.std() / 3
    at_rest, in_breathing = (spectral_line(x, HZ, 30).signal_db for x in (resting, breathing))
    assert at_rest < in_breathing - 20


def test_fading_that_both_tags_see_is_removed():
    fading_db = np.convolve(np.random.default_rng(4).normal(0, 0.3, 1200), np.ones(12), "same")
    band, reference = tag(BREATH_DB + fading_db, 1, 0.1), tag(fading_db, 2, 0.1)
    unrelated = tag(fading_db[::-1], 2, 0.1)
    helped, alone = (
        likeness(denoise(band, other, trained(band, other), PERIOD, CONFIG), BREATH_DB)
        for other in (reference, unrelated)
    )
    assert alone < 0.7
    assert helped > 0.85


@pytest.mark.parametrize("coupling", [0.8, -0.8])
def test_a_coupled_reference_does_not_cancel_the_breathing(coupling):
    stretch_db = np.where(BREATH_DB < -0.5, -2.0, 0)
    band, reference = tag(stretch_db, 1), tag(coupling * stretch_db, 2)
    model = trained(band, reference)
    low_db, high_db = model.separation.uncoupled_db
    assert low_db < 0 < high_db
    assert not low_db < -2 * coupling < high_db
    assert likeness(denoise(band, reference, model, PERIOD, CONFIG), stretch_db) > 0.8


def test_movement_of_the_band_alone_shows_in_the_distance():
    band, reference = tag(BREATH_DB, 1), tag(STILL_DB, 2)
    model = trained(band, reference)
    calm = denoise(band, reference, model, PERIOD, CONFIG)
    band[1] += 2
    assert denoise(band, reference, model, PERIOD, CONFIG).min() > calm.max()


def test_output_is_causal_and_forgets_after_its_lead_in():
    band, reference = tag(BREATH_DB, 1), tag(STILL_DB, 2)
    model, skip = trained(band, reference), lead_in(PERIOD, CONFIG)
    whole = denoise(band, reference, model, PERIOD, CONFIG)
    part = denoise(band[:, 400:600], reference[:, 400:600], model, PERIOD, CONFIG)
    assert part[skip:] == pytest.approx(whole[400 + skip : 600], abs=1e-6)


def stream(band, reference, rate_at, config=CONFIG):
    denoiser = Denoiser(config, HZ)
    for end in range(5, band.shape[1] + 1, 5):
        span = slice(max(0, end - 200), end)
        yield (
            end / HZ,
            denoiser.update(band[:, span], reference[:, span], end / HZ, rate_at(end / HZ)),
        )


def test_live_training_takes_a_bounded_slice_of_each_tick(monkeypatch):
    passes, densities = [], States.densities
    monkeypatch.setattr(States, "densities", lambda *args: passes.append(1) or densities(*args))
    outputs = {}
    for t_s, output in stream(tag(BREATH_DB, 1), tag(STILL_DB, 2), lambda t_s: 30):
        assert len(passes) <= tag_states._STEPS_PER_SLICE + 2
        passes.clear()
        outputs[t_s] = output
    assert outputs[30] is None
    assert likeness(outputs[50], BREATH_DB[300:500]) > 0.9


def test_learns_only_from_unbroken_breathing():
    outputs = stream(tag(BREATH_DB, 1), tag(STILL_DB, 2), lambda t_s: 30 if t_s % 25 else None)
    assert all(output is None for _, output in outputs)


def test_learns_again_after_the_level_changes():
    band = tag(BREATH_DB + 5 * (np.arange(1200) > 500), 1)
    outputs = dict(stream(band, tag(STILL_DB, 2), lambda t_s: 30, DenoiseConfig(retrain_s=5)))
    assert outputs[80].std() < 0.1
    assert likeness(outputs[120], BREATH_DB[1000:]) > 0.9


def test_flat_tags_give_a_flat_output():
    flat = np.zeros((2, 600))
    assert not dict(stream(flat, flat, lambda t_s: 30))[60].any()


def test_fading_is_unbiased_whole_db_and_grows_with_its_scale():
    clean = np.array([np.full(20_000, -50.0), np.zeros(20_000)])
    faded = [fade(clean, scale, np.random.default_rng(0)) for scale in (0, 1, 3)]
    assert (faded[0] == clean).all()
    assert (faded[2][0] % 1 == 0).all()
    assert faded[2].mean(axis=1) == pytest.approx([-50, 0], abs=0.05)
    rayleigh_spread = np.sqrt(4 / np.pi - 1)
    assert [x[1].std() / rayleigh_spread for x in faded] == pytest.approx([0, 1, 3], rel=0.1)
    assert (faded[2][1] == 0).mean() > 0.1  # these errors arrived at a later sample


def test_snr_of_a_known_spectrum():
    spectrum = np.full(151, 0.01 * 300)
    spectrum[15] = 300
    line = spectral_line(np.fft.irfft(spectrum), HZ, rate_bpm=31)
    assert line == pytest.approx((0.5, 0, 40), abs=1e-3)


def test_beats_the_authors_outputs_in_every_scenario(shared):
    results = measure(shared)
    assert len(results) == 6
    for trials in results.values():
        raw, authors, ours = (
            np.mean([trial[name] for trial in trials], axis=0)
            for name in ("raw", "authors", "ours")
        )
        assert (ours > authors).all()
        assert (ours > raw).all()
        assert max(trial["still band"].breathing_share for trial in trials) < 0.3
