"""The circuit against the firmware, against its own rules, and against what is made from it."""

import ast
from collections import Counter

import pytest

from tools import generate
from tools.board import project
from tools.circuit import lists, netlist, sexpression, spice
from tools.circuit.netlist import side_of
from tools.shared import ROOT

SHEETS = netlist.read()
PARTS = [part for sheet in SHEETS.values() for part in sheet.parts]
# The pins that the models lack: data lines, and pins that are tied to a fixed level.
UNMODELLED = {
    "A1": "GP0 GP1 GP2 GP3 GP4 GP8 GP10 GP11 GP12 GP26",
    "U1": "MR",
    "U2": "CT",
    "U6": "SCLK SYNC SDIN LDAC DAC_GND SIG_GND PAD",
    "U7": "IN3 IN4 S3 S4 D3 D4",
}


def firmware_pins():
    """pins.py imports `machine`, so it is read and not run."""
    source = (ROOT / "device/munerig_device/boards/pins.py").read_text(encoding="utf-8")
    assigned = [node for node in ast.parse(source).body if isinstance(node, ast.Assign)]
    return {node.targets[0].id: node.value.value for node in assigned}


def test_every_pin_of_the_firmware_is_wired_as_it_expects():
    pins, wired = firmware_pins(), set()
    for sheet in SHEETS.values():
        for number, net in lists.gpio_nets(sheet).items():
            if net in ("CS2", "CS3", "CS4"):
                assert number == pins["ADS_CS"] + int(net[-1]) - 1
            else:
                wired.add(name := lists.SIGNALS[net][0])
                assert number == pins[name], net
    assert pins.keys() - wired == {"REGULATOR_MODE"}  # which never leaves the Pico


def board_parts():
    """The committed board, read without KiCad: each part's value, footprint and nets by pad."""
    found = {}
    for footprint in sexpression.read(project.BOARD).all("footprint"):
        texts = {text[1]: text[2] for text in footprint.all("fp_text")}
        pads = {(pad[1], net[2]) for pad in footprint.all("pad") for net in pad.all("net")}
        if not footprint[1].startswith("MountingHole:"):
            assert texts["reference"] not in found
            found[texts["reference"]] = texts["value"], footprint[1], pads
    return found


def test_the_board_is_the_circuit():
    expected = {
        part.ref: (part.kind.key, package.footprint, set(part.pads.items()))
        for part, package in SHEETS["controller"].mounted
    }
    assert board_parts() == expected, "run `make board`"
    for suffix, text in project.settings(SHEETS["controller"]).items():
        assert project.BOARD.with_suffix(suffix).read_text(encoding="utf-8") == text


def test_the_board_is_wired_as_the_firmware_expects():
    _, _, pads = board_parts()["A1"]
    pins, names = firmware_pins(), dict(PARTS[0].kind.package.pins)
    gpio = {net: int(names[number][2:]) for number, net in pads if names[number].startswith("GP")}
    assert len(gpio) == 12
    assert gpio == {net: pins[lists.SIGNALS[net][0]] for net in gpio}


def test_the_board_is_what_ngspice_simulates():
    mounted, board = SHEETS["controller"].mounted, board_parts()
    mounted = [(part, package) for part, package in mounted if part.ref != "U8"]  # it has no model
    deck = spice.elements(part for part, _ in mounted)
    joined = {line.split()[0]: line.split()[2] for line in deck if line.startswith("rjoint")}
    simulated, left_out = {}, set()
    for part, package in mounted:
        for number, net in board[part.ref][2]:
            name = dict(package.pins)[number]
            if joint := spice.joints(part).get(name):
                simulated[joint] = spice.node(net)
            elif not part.ref.startswith(("J", "TP")):
                left_out.add(f"{part.ref} {name}")
    assert simulated == joined
    assert left_out == {f"{ref} {pin}" for ref, pins in UNMODELLED.items() for pin in pins.split()}


def test_the_amplifiers_netlist_is_its_circuit():
    exported = sexpression.read(project.FOLDER / "amplifier.net")
    [nets] = exported.all("nets")
    found = {
        (node.value("ref"), node.value("pin")): net.value("name")
        for net in nets.all("net")
        for node in net.all("node")
    }
    parts = SHEETS["amplifier"].parts
    assert found == {(part.ref, pad): net for part in parts for pad, net in part.pads.items()}
    for chip in ("U21", "U22", "U23", "U24"):
        assert (found[chip, "54"], found[chip, "53"]) == ("S_AVDD", "S_GND")


def test_no_reference_is_used_twice_and_no_net_leads_nowhere():
    assert max(Counter(part.ref for part in PARTS).values()) == 1
    ends = Counter(net for part in PARTS for net in part.pins.values())
    assert [net for net, count in ends.items() if count < 2] == []


def test_only_isolators_reach_the_subjects_side_and_each_keeps_its_sides_apart():
    crossing = [part for part in PARTS if len(set(map(side_of, part.pins.values()))) > 1]
    assert {part.kind.key for part in crossing} == {"ISO7721F", "ISO7720F", "ISO7760", "TIM2"}
    for part in crossing:
        assert {side_of(net) for _, net in part.left} == {""}
        assert {side_of(net) for _, net in part.right} in ({"S"}, {"X"})
    for part in PARTS:
        if part.kind.key in ("leads", "trigger-socket"):
            assert all(map(side_of, part.pins.values()))


def test_each_lead_meets_nothing_but_one_resistor():
    [leads] = [part for part in PARTS if part.kind.key == "leads"]
    assert len(leads.pins) == 34
    for net in leads.pins.values():
        [met] = [part for part in PARTS if part is not leads and net in part.pins.values()]
        assert met.kind.key in ("10k", "100k")


@pytest.mark.parametrize(("path", "text"), generate.from_circuit().items(), ids=lambda _: "")
def test_what_is_generated_from_the_circuit_is_not_stale(path, text):
    assert path.read_text(encoding="utf-8") == text, "run `make generate`"
