import numpy as np
import pytest

from munerig.errors import InputError
from munerig.files.readers import open_recording
from munerig.grid import Grid
from munerig.muscle.quality import QualityMonitor, assess, assess_responses
from munerig.muscle.verdict import THRESHOLD
from munerig.recording import Event, Recording
from tests.host.muscle.signals import GRID, RATE, emg, noise, result
from tools.validate._faults import VERY_POOR


def judged(samples, **rest):
    return assess(Recording.from_array(samples, RATE, GRID, **rest))


@pytest.fixture(scope="module")
def real(shared):
    return open_recording(shared / "data/hdsemg/otb_testfile.mat")


def test_the_real_recording_has_no_bad_channel_and_its_emg_is_not_mains(real):
    quality = assess(real)
    assert not quality.bad.any()
    assert np.median(quality.mains_uv) < 15


@pytest.mark.parametrize("fault", VERY_POOR)
def test_a_very_poor_channel_of_the_real_recording_is_found_alone(real, fault):
    samples = real.read(20_000, 26_000).astype(float)
    samples[:, 30] = VERY_POOR[fault](np.random.default_rng(0), samples[:, 30], RATE)
    assert list(assess(Recording.from_array(samples, RATE, real.grid)).reasons) == [30]


def test_each_fault_is_named():
    samples = emg()
    size = samples.std()
    samples[:, 3] = 7
    samples[:, 10] = np.clip(samples[:, 10], -0.3 * size, 0.3 * size)
    samples[:, 21] = samples[:, 20]
    samples[:, 33] += 3 * size * np.sin(2 * np.pi * 60 * np.arange(len(samples)) / RATE)
    samples[:, 45] += noise(2, 1)[:, 0] * size / 5
    samples[:, 56] *= 3
    samples[100, 70] = np.nan
    words = {channel: text.split(":")[0] for channel, text in judged(samples).reasons.items()}
    assert words.pop(56) in ("outlier", "noisy")
    assert words == {
        3: "flat",
        10: "clipped",
        20: "bridged",
        21: "bridged",
        33: "mains",
        45: "noisy",
        70: "broken",
    }


def test_white_noise_is_an_outlier_on_a_few_percent_of_channels():
    verdicts = [judged(noise(1, seed=seed)) for seed in range(20)]
    assert 0.01 < np.mean([quality.probability > THRESHOLD for quality in verdicts]) < 0.05
    assert not any(quality.bad.any() for quality in verdicts)


def test_a_gap_is_not_taken_for_flat_channels():
    samples = emg(seconds=4)
    samples[2500:5000, :10] = 0
    assert judged(samples).bad[:10].all()
    assert not judged(samples, gaps=((2500, 5000),)).bad.any()


def test_responses_are_judged_by_the_quiet_before_them():
    samples = noise(8)
    events = tuple(Event(at, "increment", 1, 5.0) for at in range(300, 16_000, 400))
    for event in events:
        samples[event.sample : event.sample + 40, 5] += 5000  # a unit right under one electrode
    samples[:, 9] *= 8
    recording = Recording.from_array(samples, RATE, GRID, events=events)
    assert list(assess(recording).reasons) == [9]
    assert list(assess_responses(recording.responses(events, 0.05, 0.05), GRID).reasons) == [9]


def test_a_loose_contact_on_a_small_grid_is_found_although_its_noise_is_shared():
    rng = np.random.default_rng(0)
    samples = rng.normal(0, 3, (8000, 8)) + rng.normal(0, 8, (8000, 1))
    samples[:, 6] *= 15
    assert list(assess(Recording.from_array(samples, RATE, Grid.regular(2, 4, 8.0))).reasons) == [6]


def test_a_live_verdict_forgets_a_mended_contact():
    monitor, loose = QualityMonitor(RATE, GRID, memory_s=2), noise(2)
    loose[:, 4] *= 10
    assert result(monitor, loose[:2000]) is None
    assert list(result(monitor, loose[2000:]).reasons) == [4]
    assert not result(monitor, noise(2, seed=1)).bad.any()


def test_a_few_samples_are_refused():
    with pytest.raises(InputError, match="no 8 samples"):
        judged(noise(1)[:5])
