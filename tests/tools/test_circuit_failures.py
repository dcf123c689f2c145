"""The circuit's fail-safes in ngspice. Each is also seen to fail once its part is taken away."""

import os
import re
import shutil

import pytest

from tools.circuit import failures, netlist
from tools.shared import ROOT

LIMIT_MV = 10
LIMIT_UA = 50  # of direct current in a lead, with a fault of one pin or part
TEXT = netlist.SOURCE.read_text(encoding="utf-8")
CONTROLLER, AMPLIFIER = netlist.read().values()


@pytest.fixture(autouse=True)
def ngspice():
    if not shutil.which("ngspice"):
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop("ngspice is not installed")


def changed(sheet, pattern, replacement):
    text, count = re.subn(pattern, replacement, TEXT)
    assert count
    return netlist.read(text)[sheet]


def test_a_sound_circuit_passes_pulses():
    control, ttl = failures.passed_share(CONTROLLER)
    assert control > 0.99
    assert 3.3 * ttl > 3


def test_usb_brings_the_logic_supply_first_and_nothing_reaches_a_stimulator():
    worst_mv, lead_ms = failures.usb_in_and_out(CONTROLLER)
    assert worst_mv < LIMIT_MV
    assert lead_ms > 10


@pytest.mark.slow
def test_nothing_reaches_a_stimulator_in_any_order_of_supplies():
    found = failures.supply_orders_mv(CONTROLLER)
    assert len(found) == 12
    assert max(found.values()) < LIMIT_MV, found


def test_the_stop_switch_holds_with_the_pico_unpowered_or_stuck():
    assert max(failures.stopped_mv(CONTROLLER).values()) < LIMIT_MV
    control_us, ttl_us = failures.stop_delays_us(CONTROLLER)
    assert 0 < control_us < 10
    assert 0 < ttl_us < 400


def test_a_dac_wired_straight_to_the_stimulator_would_fail_that():
    straight = changed("controller", "VOUTA=DAC_OUT", "VOUTA=CONTROL")
    assert failures.stopped_mv(straight)["unpowered"] > 10_000


def test_a_shorted_rail_at_rest_needs_the_switch_to_have_reservoirs():
    assert failures.shorted_supply(CONTROLLER, "-12V", 1e-5, 0)[0] < LIMIT_MV / 1000
    on_the_rails = changed("controller", r"(VDD|VSS)=([+-])HELD", r"\1=\g<2>12V")
    assert failures.shorted_supply(on_the_rails, "-12V", 1e-5, 0)[0] > 10


@pytest.mark.slow
@pytest.mark.parametrize(
    ("nets", "falls_s", "asked_v"),
    [
        (failures.RAILS, [1e-5], [0, *failures.PULSES_V]),
        (failures.RAILS, [1e-7, 1e-6], [0, 0.1]),
        (failures.DAC_SUPPLIES, [1e-5], [0, *failures.PULSES_V]),
        (failures.DAC_SUPPLIES, [1e-7], [0]),
        (failures.OTHER_SUPPLIES, [1e-5], [0, 0.1]),
    ],
    ids=["rails", "rails at once", "DAC", "DAC at once, at rest", "others"],
)
def test_a_shorted_supply_gives_no_more_than_was_asked(nets, falls_s, asked_v):
    excess_v, _ = failures.worst_short(CONTROLLER, nets, falls_s, asked_v)
    assert excess_v < 0.2


@pytest.mark.slow
def test_a_sudden_short_at_the_dacs_own_pins_in_a_pulse_is_cut_off_within_a_microsecond():
    _, lasts_us = failures.worst_short(CONTROLLER, failures.DAC_SUPPLIES, [1e-7], [0.1])
    assert lasts_us < 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("output", "net", "asked_v"),
    [("OUT1", "DVCC", 0.1), ("OUT2", "AVDD", 0.1), ("OUT3", "AVSS", 0.1), ("OUT4", "3V3", 0)],
)
def test_each_comparator_is_needed(output, net, asked_v):
    without = changed("controller", rf" {output}=\w+", "")
    assert failures.shorted_supply(without, net, 1e-5, asked_v)[0] > 0.5


def test_the_bench_checklist_can_trip_the_comparators():
    assert max(failures.tripped_mv(CONTROLLER).values()) < LIMIT_MV


@pytest.mark.slow
@pytest.mark.parametrize(
    "world", [{}, {"pressed": 1, **failures.FULL_OUTPUT}], ids=["rest", "stop"]
)
def test_no_broken_wire_reaches_a_stimulator(world):
    found = failures.broken_wires_mv(CONTROLLER, **world)
    assert {"S1 1", "W1 CORE1", "W1 SCREEN1", "U6 DVCC", "A1 GP6"} < found.keys()
    assert {name: mv for name, mv in found.items() if mv >= LIMIT_MV} == {}


@pytest.mark.slow
def test_a_broken_cable_needs_the_resistor_in_its_plug():
    found = failures.broken_wires_mv(
        changed("controller", r"R13 10k/plug STIM_IN", "R13 1M STIM_IN")
    )
    assert found["W1 CORE1"] > LIMIT_MV


@pytest.mark.slow
def test_no_fault_of_one_pin_or_part_drives_too_much_current_through_a_lead():
    found = failures.lead_currents_ua(AMPLIFIER)
    assert found["no fault"] < 0.1
    assert 20 < max(found.values()) < LIMIT_UA
    unguarded = changed("amplifier", "(R3[56]) 100k", r"\1 10k")
    assert max(failures.lead_currents_ua(unguarded).values()) > LIMIT_UA


def test_the_manual_gives_what_a_failed_chip_drives_through_a_lead():
    manual = (ROOT / "docs/hardware.md").read_text(encoding="utf-8")
    one_ua, all_ua = failures.failed_chips_ua(AMPLIFIER)
    assert one_ua == pytest.approx(5.25 / (10e3 + 10e3 / 8) * 1e6, rel=0.01)
    larger = failures.failed_chips_ua(changed("amplifier", r"(R34|R\[101-132\]) 10k", r"\1 100k"))
    for found_ua in (one_ua, all_ua, *larger):
        assert f"{found_ua:.0f} µA" in manual


def test_the_inputs_pass_the_signal_and_weaken_the_modulators_rate():
    signal_db, modulator_db = failures.input_filter_db(AMPLIFIER)
    assert signal_db < 0.01
    assert modulator_db > 15


def test_the_bias_drive_cancels_mains_and_does_not_ring():
    taken_db, added_db = failures.bias_loop_db(AMPLIFIER)
    assert taken_db > 18
    assert added_db < 6
