"""Every pin's number and name, against KiCad's libraries or the document that the circuit cites."""

import functools
import os
import re

import pytest

from tools.board import project
from tools.circuit import netlist, sexpression

PARTS = [part for sheet in netlist.read().values() for part in sheet.parts if part.kind.package]
PACKAGES = {part.kind.key: part.kind.package for part in PARTS}
CHIPS = sorted({part.kind.key for part in PARTS if part.ref[0] in "ADKQUY"})
SYMBOL = re.compile(r"(\w+):([\w.-]+)")

# For the chips that KiCad 6 lacks: a second copy of each pin table, in its own source's words.
PUBLISHED = {
    "Pico": """1:GPIO0 2:GPIO1 3:GND 4:GPIO2 5:GPIO3 6:GPIO4 7:GPIO5 8:GND 9:GPIO6 10:GPIO7 11:GPIO8
        12:GPIO9 13:GND 14:GPIO10 15:GPIO11 16:GPIO12 17:GPIO13 18:GND 19:GPIO14 20:GPIO15
        21:GPIO16 22:GPIO17 23:GND 24:GPIO18 25:GPIO19 26:GPIO20 27:GPIO21 28:GND 29:GPIO22 30:RUN
        31:GPIO26_ADC0 32:GPIO27_ADC1 33:AGND 34:GPIO28_ADC2 35:ADC_VREF 36:3V3 37:3V3_EN 38:GND
        39:VSYS 40:VBUS""",
    # Its source leaves out the pins that join nothing, and the exposed pad.
    "AD5752": """1:AVss 10:NLDAC 11:NCLR 14:DVcc 15:GND 16:SDO 17:REFIN 18:DAC_GND 19:DAC_GND
        20:SIG_GND 21:SIG_GND 23:VoutB 24:AVdd 3:VoutA 5:BIN 7:NSYNC 8:SCLK 9:SDIN 25:PAD""",
    "ADG1413": """1:IN1 2:D1 3:S1 4:VSS 5:GND 6:S4 7:D4 8:IN4 9:IN3 10:D3 11:S3 12:NC 13:VDD 14:S2
        15:D2 16:IN2""",
    "TLV9024": """1:OUT2 2:OUT1 3:V+ 4:IN1- 5:IN1+ 6:IN2- 7:IN2+ 8:IN3- 9:IN3+ 10:IN4- 11:IN4+ 12:V-
        13:OUT4 14:OUT3""",
    "TMR3": "1:-Vin 2:+Vin 3:Remote 5:NC 6:+Vout 7:Com 8:-Vout",
    "ISO7721F": "1:VCC1 2:OUTA 3:INB 4:GND1 5:GND2 6:OUTB 7:INA 8:VCC2",
    "ISO7720F": "1:VCC1 2:INA 3:INB 4:GND1 5:GND2 6:OUTB 7:OUTA 8:VCC2",
    "ADS1299": """1:IN8N 2:IN8P 3:IN7N 4:IN7P 5:IN6N 6:IN6P 7:IN5N 8:IN5P 9:IN4N 10:IN4P 11:IN3N
        12:IN3P 13:IN2N 14:IN2P 15:IN1N 16:IN1P 17:SRB1 18:SRB2 19:AVDD 20:AVSS 21:AVDD 22:AVDD
        23:AVSS 24:VREFP 25:VREFN 26:VCAP4 27:NC 28:VCAP1 29:NC 30:VCAP2 31:RESV1 32:AVSS 33:DGND
        34:DIN 35:PWDN 36:RESET 37:CLK 38:START 39:CS 40:SCLK 41:DAISY_IN 42:GPIO1 43:DOUT 44:GPIO2
        45:GPIO3 46:GPIO4 47:DRDY 48:DVDD 49:DGND 50:DVDD 51:DGND 52:CLKSEL 53:AVSS1 54:AVDD1
        55:VCAP3 56:AVDD 57:AVSS 58:AVSS 59:AVDD 60:BIASREF 61:BIASINV 62:BIASIN 63:BIASOUT
        64:RESERVED""",
    "oscillator": "1:OE 2:GND 3:OUT 4:Vdd",
}
# From other people's names to ours, which must also be names to ngspice.
SPELLINGS = {
    r"[~{}]|/.*|_ADC\d": "",
    r"^N(LDAC|CLR|SYNC)$": r"\1",
    r"^(IN\d)-$": r"\1N",
    r"^(IN\d)\+$": r"\1P",
    r"^GPIO": "GP",
    r"^(V-|-VIN)$": "GND",
    r"^V\+$": "VCC",
    r"^\+VIN$": "VIN",
    r"^\+VOUT$": "VPOS",
    r"^-VOUT$": "VNEG",
}
# Where KiCad draws a pin and gives it no name, this is what the pin must be.
NAMELESS = {
    "74LVC1G11": {"input": {"A", "B", "C"}, "output": {"Y"}},
    "AQY221N2S": {"upper left": {"A"}, "lower left": {"K"}, "right": {"T1", "T2"}},
}


def spelt(pins):
    """By number, without those that join nothing."""
    found = {}
    for number, name in pins:
        name = name.upper()
        for theirs, ours in SPELLINGS.items():
            name = re.sub(theirs, ours, name)
        found[number] = name
    return {number: name for number, name in found.items() if name != "NC"}


@pytest.fixture
def libraries():
    if not (project.LIBRARIES / "symbols").is_dir():
        stop = pytest.fail if os.environ.get("CI") == "true" else pytest.skip
        stop("KiCad's libraries are not installed: `make board` installs them")


@functools.cache
def symbols(library):
    file = project.LIBRARIES / "symbols" / f"{library}.kicad_sym"
    return {s[1]: s for s in sexpression.read(file).all("symbol")} if file.is_file() else {}


def symbol_pins(library, name):
    symbol = symbols(library)[name]
    if symbol.all("extends"):
        return symbol_pins(library, symbol.value("extends"))
    return [pin for unit in symbol.all("symbol") for pin in unit.all("pin")]


def name_of(pin, key, ours):
    if (name := pin.value("name")) not in ("~", ""):
        return name
    [(_, x, y, _)] = pin.all("at")
    place = "right" if float(x) > 0 else "upper left" if float(y) > 0 else "lower left"
    role = place if pin[1] == "passive" else pin[1]
    return ours if ours in NAMELESS[key][role] else role


def test_every_pin_of_every_part_is_either_wired_or_said_to_be_open():
    for part in PARTS:
        named = {name for _, name in part.kind.package.pins} - {"NC"}
        assert sorted([*dict(part.left), *dict(part.right), *part.open_pins]) == sorted(named), part


def test_only_the_amplifiers_converter_is_unchecked_and_it_says_so():
    cited = {key: PACKAGES[key].checked_against for key in CHIPS if key not in PUBLISHED}
    assert [key for key, source in cited.items() if not SYMBOL.fullmatch(source)] == ["TIM2"]
    assert cited["TIM2"].startswith("UNCHECKED")


@pytest.mark.parametrize("key", PUBLISHED)
def test_pins_are_those_of_the_cited_table(key):
    assert PACKAGES[key].checked_against
    published = (pin.split(":") for pin in PUBLISHED[key].split())
    assert spelt(PACKAGES[key].pins) == spelt(published)


@pytest.mark.slow
def test_pins_are_those_of_kicads_symbols(libraries):
    """A newer library, named by MUNERIG_KICAD_LIBRARIES, also has most of the PUBLISHED chips."""
    for key in CHIPS:
        package = PACKAGES[key]
        cited = SYMBOL.search(package.checked_against)
        if not cited or (key in PUBLISHED and cited[2] not in symbols(cited[1])):
            continue
        ours = dict(package.pins)
        numbered = ((pin.value("number"), pin) for pin in symbol_pins(*cited.groups()))
        theirs = [(number, name_of(pin, key, ours.get(number))) for number, pin in numbered]
        assert spelt(package.pins) == spelt(theirs), key


def test_each_footprint_has_a_pad_for_each_pin_and_no_other(libraries):
    for key, package in PACKAGES.items():
        footprint = sexpression.read(project.footprint_file(package.footprint))
        pads = {pad[1] for pad in footprint.all("pad")} - {""}
        pins = {number for number, _ in package.pins}
        assert pins < pads if key == "TIM2" else pins == pads, key
