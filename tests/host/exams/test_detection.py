"""What the searches detect in the noise of a real grid."""

from itertools import pairwise

import numpy as np
import pytest

from munerig.exams.detection import Detector, Template
from munerig.model.traits import Traits
from munerig.recording import Responses
from munerig.virtual.front_end import ORDINARY, FrontEnd

RATE_HZ, BEFORE, LENGTH = 2048, 102, 245


def read(peak_uv, *, channels=32, current_ma=5, artefact=1, pulses=30):
    """The responses of a unit that lies under a few of the electrodes."""
    nuisance = ORDINARY.but(bad_channels=0)
    front, detector = (
        FrontEnd(channels, RATE_HZ, nuisance, traits=Traits(artefact=artefact)),
        Detector(),
    )
    phase = (np.arange(LENGTH) - BEFORE - 20) / 3
    place = np.exp(-(((np.arange(channels) - channels // 3) / 4) ** 2) / 2)
    unit_uv = peak_uv * np.outer(phase * np.exp((1 - phase**2) / 2), place)
    for pulse in range(pulses):
        front.stimulus(pulse + BEFORE / RATE_HZ, current_ma, 100, 1)
        window = front.apply(unit_uv)
        front.skip(RATE_HZ - LENGTH)
        yield detector.read(Responses(window[None], BEFORE, RATE_HZ, ()), ~front.bad)


def test_a_unit_that_the_shared_noise_drowns_is_detected():
    found = list(read(50))[4:]
    assert not any(one.stands_out for one in found[-5:])
    assert np.mean([one.likeness(last) > 0 for last, one in pairwise(found)]) > 0.9


@pytest.mark.parametrize("artefact", [0, 1, 4])
def test_noise_and_the_artefact_of_50_ma_are_no_response(artefact):
    found = list(read(0, current_ma=50, artefact=artefact))
    assert sum(one.likeness(last) > 0 for last, one in pairwise(found)) <= 1


@pytest.mark.parametrize("channels", [1, 32])
def test_the_scatter_of_a_steady_response_is_foreseen(channels):
    found = list(read(300, channels=channels, artefact=0, pulses=80))[16:]
    template = Template(found[:3])
    assert 0.5 < template.noise / np.std([template.share(one) for one in found[3:]]) < 1.5


def test_the_noise_is_learnt_anew_when_an_electrode_is_lost():
    windows, detector = np.random.default_rng(0).normal(0, 3, (6, 1, LENGTH, 8)), Detector()
    for pulse, window in enumerate(windows.astype(np.float32)):
        good = np.arange(8) >= pulse // 3
        assert not detector.read(Responses(window, BEFORE, RATE_HZ, ()), good).stands_out
