"""Noise that the model has not seen must be white once it is whitened."""

import numpy as np
import pytest
from scipy import io, signal

from munerig.evoked.cleaning import clean
from munerig.evoked.noise import Whitener, channel_roots, learn_noise, sham_windows
from munerig.mune.subspace import whitener
from munerig.recording import Event, Responses
from munerig.virtual.noise import Noise

RATE_HZ, REST, LENGTH, CHANNELS = 2048, 100, 48, 16


def virtual(count, channels=CHANNELS):
    return Noise(channels, RATE_HZ, seed=1).read(count * REST).reshape(count, REST, channels)


def uneven(count, channels=CHANNELS):
    """Each electrode has its own level and slow noise, and all share a whistle and bursts."""
    rng, size = np.random.default_rng(2), count * REST
    noise = rng.normal(size=(size, channels)) * rng.lognormal(0.5, 0.5, channels)
    for channel, pole in enumerate(rng.uniform(0.8, 0.995, channels)):
        drive = rng.lognormal(-0.5, 1.2) * rng.normal(size=size)
        noise[:, channel] += signal.lfilter([1], [1, -pole], drive)
    whistle = signal.lfilter([1], [1, -0.6, 0.8], rng.normal(0, 3, size))
    noise = (noise + np.outer(whistle, rng.normal(size=channels))).reshape(count, REST, channels)
    noise[rng.random(count) < 0.03] *= 6
    return noise.astype(np.float32)


def learnt(rest_uv, length=LENGTH):
    return Whitener.learn(sham_windows(rest_uv, length), np.ones((length, 1)))


def product_model(rest_uv):
    """One covariance over channels, times one over samples."""
    components = learnt(rest_uv[:, :, :1]).components
    values = (components @ sham_windows(rest_uv, LENGTH)).astype(float)
    in_space = whitener(np.einsum("wkc,wkd->cd", values, values) / values[..., 0].size)
    values = values @ in_space
    in_time = whitener(np.einsum("wkc,wlc->kl", values, values) / values[:, 0].size)
    return Whitener(in_time @ components, np.array([in_space] * len(components)))


def muap_shapes(length, channels):
    """Biphasic waves of 2 to 12 ms, under one electrode or many."""
    rng, time = np.random.default_rng(3), np.arange(length)
    for _ in range(60):
        phase = (time - rng.uniform(0.3, 0.7) * length) / rng.uniform(1, 6)
        place = (np.arange(channels) - rng.integers(channels)) / rng.uniform(0.3, 5)
        yield np.outer(phase * np.exp(-(phase**2) / 2), np.exp(-(place**2) / 2))


def sds(whiten, held_out):
    """Of each whitened value, and along each shape. A median is not moved by the bursts."""
    white = whiten(held_out).reshape(len(held_out), -1)
    shapes = whiten(np.array(list(muap_shapes(*held_out.shape[1:])))).reshape(60, -1)
    along = white @ (shapes / np.linalg.norm(shapes, axis=1, keepdims=True)).T
    return [np.median(np.abs(values), axis=0) / 0.6745 for values in (white, along)]


def worst(whiten, held_out):
    """The factor by which the SD is furthest from 1."""
    return np.exp(np.abs(np.log(np.concatenate(sds(whiten, held_out)))).max())


@pytest.mark.parametrize("source", [virtual, uneven])
def test_held_out_noise_is_white_where_a_product_of_two_covariances_fails(source):
    rest_uv = source(1600)
    held_out = sham_windows(rest_uv[800:], LENGTH)
    assert worst(learnt(rest_uv[:800]), held_out) < 1.25
    assert worst(product_model(rest_uv[:800]), held_out) > 1.5


@pytest.mark.parametrize("source", [virtual, uneven])
def test_whitened_channels_and_components_are_uncorrelated(source):
    rest_uv = source(1600)
    white = learnt(rest_uv[:800])(sham_windows(rest_uv[800:], LENGTH))
    white /= np.sqrt(np.square(white).mean((1, 2), keepdims=True))  # so that no burst prevails
    for rows in (white.reshape(-1, CHANNELS), white.transpose(0, 2, 1).reshape(-1, LENGTH - 1)):
        assert np.abs(np.corrcoef(rows.T) - np.eye(rows.shape[1])).max() < 0.25


def test_the_real_rest_of_a_grid_is_white(shared):
    emg_uv = io.loadmat(shared / "data/hdsemg/otb_testfile.mat")["Data"][0, 0][:, :64]
    rest_uv = np.vstack([emg_uv[300:1400], emg_uv[64300:66500]]).reshape(-1, REST, 64)
    rest_uv = (rest_uv - rest_uv.mean(1, keepdims=True)).astype(np.float32)
    held_out = sham_windows(rest_uv[1::2], LENGTH)
    white, along = sds(learnt(rest_uv[::2]), held_out)
    # Under a second is left to learn from, and as little to measure each SD with.
    assert 0.7 < np.median(white) < 1.2
    assert 0.7 < np.median(along) < 1.3
    assert along.max() < 2


@pytest.mark.parametrize("source", [virtual, uneven])
def test_one_channel(source):
    rest_uv = source(1600, 1)
    assert worst(learnt(rest_uv[:800]), sham_windows(rest_uv[800:], LENGTH)) < 1.25


@pytest.mark.parametrize(("count", "most"), [(3, 1.8), (10, 1.3)])
def test_few_windows_give_the_noise_roughly(count, most):
    rest_uv = virtual(400)
    _, along = sds(learnt(rest_uv[:count]), sham_windows(rest_uv[count:], LENGTH))
    assert 0.8 < np.median(along) < most
    assert along.max() < 1.5 * most


@pytest.mark.parametrize("held", [30, 55, 75])
def test_a_rest_shorter_than_the_response(held):
    rest_uv = virtual(1600)
    white, along = sds(learnt(rest_uv[:800, :held], REST), rest_uv[800:])
    # The slowest components come first. A short rest cannot show them, so they are taken
    # to be too large, if anything.
    assert 0.6 < white[4 * CHANNELS :].min() < white.max() < 1.35
    assert np.abs(np.log(along)).max() < np.log(1.35)


def test_cleaned_responses_to_nothing_are_white():
    hum_uv = 30 * np.sin(2 * np.pi * 50 * np.arange(600 * 250) / RATE_HZ)[:, None]
    windows = (virtual(1500).reshape(-1, CHANNELS) + hum_uv).reshape(600, 250, CHANNELS)
    events = tuple(Event(250 * row + 102, "increment", 1, 1.0) for row in range(600))
    cleaned = clean(Responses(windows.astype(np.float32), 102, RATE_HZ, events))
    assert worst(learn_noise(cleaned, slice(LENGTH)), cleaned.waves_uv[:, :LENGTH]) < 1.35


def test_a_few_windows_whiten_the_channels():
    rest_uv = virtual(200)
    rest_uv -= rest_uv.mean(1, keepdims=True)
    to_white, to_uv = channel_roots(rest_uv[:8])
    variances = np.linalg.eigvalsh(np.cov((rest_uv[8:] @ to_white).reshape(-1, CHANNELS).T))
    assert variances.min() > 0.4
    assert variances.max() < 3
    np.testing.assert_allclose(to_white @ to_uv, np.eye(CHANNELS), atol=1e-6)
