from dataclasses import replace

import numpy as np
import pytest

from munerig.errors import InputError
from munerig.evoked.cleaning import clean
from munerig.evoked.stimuli import joined, select
from munerig.evoked.windows import cut
from munerig.grid import Grid
from munerig.muscle.quality import assess_responses
from munerig.recording import Event, Recording, Rejection, Responses, TrialType


def sweeps(
    rate_hz=6400,
    onset_ms=4.0,
    lasts_ms=12.0,
    before_ms=10,
    after_ms=80,
    tail=6.9,
    count=20,
    channels=1,
    spike=600,
):
    """A ramp of M-waves on an artefact, and the M-waves alone."""
    rng, before = np.random.default_rng(1), round(before_ms * rate_hz / 1e3)
    time_ms = (np.arange(before + round(after_ms * rate_hz / 1e3)) - before) * 1e3 / rate_hz
    currents = np.linspace(15, 60, count)[:, None, None] if count > 1 else np.full((1, 1, 1), 60.0)
    phase = np.clip((time_ms - onset_ms) / lasts_ms, 0, 1)[:, None]
    waves = -4000 * np.sin(2 * np.pi * phase) * rng.uniform(0.5, 1, channels)
    waves = waves * np.clip((currents - 25) / 25, 0, 1)
    since_ms, on = np.maximum(time_ms, 0)[:, None], time_ms[:, None] >= 0
    sizes = tail * currents * (currents / 10) ** 0.1 * rng.normal(1, 0.14, currents.shape)
    tails = sizes * np.exp((2 - since_ms) / rng.uniform(5, 8, channels))
    spikes = np.minimum(spike * currents * np.exp(-since_ms / 0.1), 12_000)
    samples = waves + on * (tails + spikes) + rng.normal(300, 8, waves.shape)
    events = tuple(Event(0, TrialType.SWEEP, current_ma=c) for c in currents.ravel())
    return Responses(samples.astype(np.float32), before, rate_hz, events), waves[:, before:]


def error_uv(responses, waves):
    cleaned = clean(responses)
    first = round(cleaned.time_ms[0] * responses.rate_hz / 1e3)
    wrong = (cleaned.waves_uv - waves[:, first : first + len(cleaned.time_ms)])[:, :100]
    return np.sqrt(np.square(wrong).mean((1, 2))).max()


@pytest.mark.parametrize(
    "conditions",
    [
        {},
        {"tail": -28},
        {"tail": 0, "spike": 0},
        {"count": 1},
        {"before_ms": 0},
        {"onset_ms": 15, "lasts_ms": 25},
        {"rate_hz": 2048, "channels": 32, "tail": -28},
        {"rate_hz": 20_000, "onset_ms": 1, "lasts_ms": 3, "before_ms": 1, "after_ms": 7, "tail": 0},
    ],
    ids=str,
)
def test_the_artefact_is_taken_off_and_the_response_is_not(conditions):
    assert error_uv(*sweeps(**conditions)) < 20  # the noise is 8, and a tail up to 2,000


def test_a_response_at_1_ms_keeps_its_start_and_a_later_one_keeps_the_blank():
    early = sweeps(rate_hz=10_000, onset_ms=1, lasts_ms=3, tail=0.5, spike=20)[0]
    assert clean(early).time_ms[0] < 1
    assert clean(sweeps(rate_hz=10_000)[0]).time_ms[0] == pytest.approx(2)


def test_a_spike_that_comes_late_is_no_early_response():
    responses, _ = sweeps(rate_hz=10_000, onset_ms=3.5, tail=1)
    assert clean(replace(responses, before=responses.before - 8)).time_ms[0] == pytest.approx(2)


def test_a_smooth_quantised_sweep_is_not_clipped_and_a_flat_top_is():
    responses, waves = sweeps(rate_hz=20_000, tail=0, spike=0)
    time_s = np.arange(responses.samples_uv.shape[1])[:, None] / 20_000
    smooth = 400 * np.sin(2 * np.pi * 9 * time_s) * np.ones_like(responses.samples_uv)
    smooth[:, responses.before :] += waves
    responses = replace(responses, samples_uv=6 * np.round(smooth / 6).astype(np.float32))
    assert not assess_responses(responses, None).bad.any()
    assert clean(responses).used.all()
    with pytest.raises(InputError, match="clipped"):
        clean(replace(responses, samples_uv=responses.samples_uv.clip(-1500, 1500)))


def recording(apart, length=None, **rest):
    events = tuple(Event(apart * n + 30, "increment", current_ma=5) for n in range(8))
    samples = np.zeros((length or 9 * apart, 1))
    return Recording.from_array(samples, 1000, Grid.regular(1, 1, 4), events=events, **rest)


@pytest.mark.parametrize(
    ("apart", "windowed", "expected"),
    [(500, False, (50, 70)), (100, False, (30, 70)), (60, False, (9, 51)), (38, True, (30, 8))],
)
def test_the_window_is_the_longest_that_the_stimuli_have(apart, windowed, expected):
    made = recording(apart, breaks=tuple(range(apart, 9 * apart, apart)) * windowed)
    responses = cut(made, made.events)
    assert (responses.before, responses.samples_uv.shape[1] - responses.before) == expected


def test_crowded_stimuli_are_refused():
    made = recording(20, 400)
    with pytest.raises(InputError, match="20 ms apart"):
        cut(made, made.events)


def test_a_redone_site_is_no_loss_and_a_missed_trigger_is():
    made = recording(500)
    reasons = [None, Rejection.REDONE, None, Rejection.NO_TRIGGER, *[None] * 4]
    events = tuple(replace(e, rejected=why) for e, why in zip(made.events, reasons, strict=True))
    made = replace(made, events=events[1:])
    responses = cut(made, select(made, [TrialType.INCREMENT]))
    assert (len(responses.events), responses.left_out) == (5, 1)
    assert not joined([responses, responses], [TrialType.SEARCH]).events


@pytest.mark.parametrize("channels", [1, 24])
def test_a_response_that_outlasts_45_ms_is_kept_to_its_end(channels):
    conditions = {"rate_hz": 2048, "before_ms": 50, "after_ms": 80, "channels": channels}
    responses, waves = sweeps(onset_ms=25, lasts_ms=32, **conditions)
    cleaned = clean(responses)
    first = round(cleaned.time_ms[0] * 2.048)
    wrong = cleaned.waves_uv - waves[:, first : first + len(cleaned.time_ms)]
    assert 56 < cleaned.time_ms[-1] < 65 and wrong.std() < 15 and cleaned.noise_uv < 9
    assert clean(sweeps(**conditions)[0]).time_ms[-1] == pytest.approx(45, abs=0.5)


def test_a_spike_is_left_out_for_as_long_as_it_clips():
    responses, waves = sweeps(onset_ms=8)
    responses.samples_uv[-1, responses.before : responses.before + 26] = 12_500
    assert clean(responses).time_ms[0] > 4 and error_uv(responses, waves) < 30
