"""What reaches the stimulator, and what flows in a lead, when something goes wrong. Simulated."""

from collections.abc import Iterable
from itertools import permutations, product

from tools.circuit import spice
from tools.circuit.netlist import Part, Sheet, side_of
from tools.circuit.spice import node, report, steps

RAILS = {"3V3": 3.3, "+12V": 12.0, "-12V": -12.0}
DAC_SUPPLIES = {"DVCC": 3.3, "AVDD": 12.0, "AVSS": -12.0}  # the same, behind their resistors
OTHER_SUPPLIES = {"VBUS": 5.0, "5V_LATE": 5.0, "+HELD": 12.0, "-HELD": -12.0, "REF": 2.5}
ALLOWED_EXCESS_V = 0.2  # 1 mA from a DS5 at 5 mA/V
PULSES_V = (0.1, -0.1, 10.0, -10.0)  # a weak pulse has the most room to be exceeded
_EMPTY_S = 0.1  # by then a shorted supply has drained whatever it feeds
# The reservoirs take over 15 times longer than the first of these to empty by themselves.
RAMPS_S = (2e-3, 20e-3)
FULL_OUTPUT = {"gate_pin": 1, "ttl_pin": 1, "code": 10}
_APART_S = 0.05  # longer than the supervisor waits
_CONTROL = "v(joint_m1_input, joint_m1_return)"
_TTL = "v(joint_m2_input, joint_m2_return)"
_WORST_MV = report(f"1000 * vecmax(max(abs({_CONTROL}), abs({_TTL})))")
_REGULATOR_SHORTED = "alter Vavdd 9.1"  # the converter's 9 V then reaches the chips
_BODY_FARADS = 2.2e-9  # assumed: 33 leads of 60 pF, and 200 pF of the body's own


def _earthed(sheet: Sheet) -> list[Part]:
    return [part for part in sheet.parts if not any(map(side_of, part.pins.values()))]


def _controller(
    sheet: Sheet, rails: dict[str, object] | None = None, /, **world: object
) -> list[str]:
    """With `rails`, they are forced, whatever the circuit's own supplies would do."""
    forced = [f"V{node(net)} {node(net)} 0 {source}" for net, source in (rails or {}).items()]
    return [*spice.elements(_earthed(sheet)), *spice.world(**world), *forced]


def passed_share(sheet: Sheet) -> tuple[float, float]:
    """With nothing wrong: of 10 V from the DAC, and of the TTL's 3.3 V."""
    lines = _controller(sheet, usb=1, **FULL_OUTPUT)
    control, ttl = spice.run(lines, ["op", report(_CONTROL), report(_TTL)])
    return control / 10, ttl / 3.3


def usb_in_and_out(sheet: Sheet) -> tuple[float, float]:
    """The worst mV at either stimulator, and by how many ms 3V3 comes before ±12 V."""
    lines = _controller(sheet, usb=steps((0.01, 1), (0.1, 0), (0.11, 1), (0.2, 0), ramp_s=1e-5))
    commands = [
        "tran 1m 0.8",
        _WORST_MV,
        f"meas tran logic when v({node('3V3')})=3 rise=1",
        f"meas tran analogue when v({node('+12V')})=0.5 rise=1",
        report("1000 * (analogue - logic)"),
    ]
    worst_mv, lead_ms = spice.run(lines, commands)
    return worst_mv, lead_ms


def supply_orders_mv(sheet: Sheet) -> dict[str, float]:
    """The three rails come in each order, and go in it. So every change of state occurs."""
    found = {}
    for ramp_s in RAMPS_S:
        for order in permutations(RAILS):
            rails: dict[str, object] = {
                net: steps((_APART_S * n, RAILS[net]), (_APART_S * (n + 3), 0), ramp_s=ramp_s)
                for n, net in enumerate(order, 1)
            }
            commands = [f"tran 1m {7 * _APART_S}", _WORST_MV]
            name = f"{', '.join(order)} in {1000 * ramp_s:g} ms"
            [found[name]] = spice.run(_controller(sheet, rails), commands)
    return found


def stopped_mv(sheet: Sheet) -> dict[str, float]:
    """The switch is pressed and ±12 V is on, with the Pico unpowered or stuck at full output."""
    return {
        name: spice.run(
            _controller(sheet, {**RAILS, "3V3": volts}, pressed=1, **FULL_OUTPUT), ["op", _WORST_MV]
        )[0]
        for name, volts in (("unpowered", 0), ("stuck", 3.3))
    }


def stop_delays_us(sheet: Sheet) -> tuple[float, float]:
    """From a press at full output until the control voltage, and the TTL, are under 10 mV."""
    lines = _controller(sheet, usb=1, pressed=steps((1e-5, 1)), **FULL_OUTPUT)
    commands = ["tran 0.5u 0.5m"]
    commands += [report(f"1e6 * vecmax(time * ({v} gt 0.01)) - 10") for v in (_CONTROL, _TTL)]
    control_us, ttl_us = spice.run(lines, commands)
    return control_us, ttl_us


def shorted_supply(sheet: Sheet, net: str, fall_s: float, asked_v: float) -> tuple[float, float]:
    """A supply is forced to 0 V, at rest if `asked_v` is 0, and otherwise in an endless pulse.

    Returns the most volts by which the control voltage leaves the span from 0 to what was asked,
    or the TTL leaves 0, and for how many µs that is over ALLOWED_EXCESS_V.
    """
    volts = (RAILS | DAC_SUPPLIES | OTHER_SUPPLIES)[net]
    short: dict[str, object] = {net: f"pwl(0 {volts} 1u {volts} {1e-6 + fall_s} 0)"}
    lines = _controller(sheet, short, usb=1, gate_pin=int(asked_v != 0), code=asked_v)
    # Its corners make ngspice take steps of 50 ns or less through the first 15 µs.
    lines.append(f"Vpace pace 0 pwl({' '.join(f'{50 * n}n 0' for n in range(300))})")
    commands = [
        f"tran 50u {_EMPTY_S}",
        f"let excess = max({_CONTROL} - {max(asked_v, 0)}, ({min(asked_v, 0)}) - {_CONTROL})",
        f"let excess = max(excess, abs({_TTL}))",
        report("vecmax(excess)"),
        report(f"1e6 * vecmax(integ(excess gt {ALLOWED_EXCESS_V}))"),
    ]
    excess_v, lasts_us = spice.run(lines, commands)
    return excess_v, lasts_us


def worst_short(
    sheet: Sheet, nets: Iterable[str], falls_s: Iterable[float], asked_v: Iterable[float]
) -> tuple[float, float]:
    """The most volts and the most µs of `shorted_supply`, over every combination."""
    found = [shorted_supply(sheet, *case) for case in product(nets, falls_s, asked_v)]
    return max(volts for volts, _ in found), max(lasts_us for _, lasts_us in found)


def tripped_mv(sheet: Sheet) -> dict[str, float]:
    """At full output, with each of the bench checklist's ways to trip one of the comparators."""
    lines = _controller(sheet, usb=1, gate_pin=1, code=10)
    return {
        net: spice.run([*lines, f"Rtest {node(net)} {node(to)} {ohms}"], ["op", _WORST_MV])[0]
        for net, to, ohms in (("W_LOGIC", "GND", 10e3), ("W_POS", "GND", 1), ("W_NEG", "3V3", 1))
    }


def broken_wires_mv(sheet: Sheet, **world: object) -> dict[str, float]:
    """Each pin of each part and cable is broken in turn, but for a stimulator's own."""
    names, commands = [], []
    for part in (part for part in _earthed(sheet) if part.ref not in ("M1", "M2")):
        for pin, joint in spice.joints(part).items():
            names.append(f"{part.ref} {pin}")
            commands += [f"alter {joint} {spice.BROKEN_OHMS}", "op", _WORST_MV]
            commands += [f"alter {joint} {spice.WHOLE_OHMS}", "destroy all"]
    return dict(zip(names, spice.run(_controller(sheet, usb=1, **world), commands), strict=True))


def _subject(sheet: Sheet, sensing: int = 1) -> tuple[list[Part], list[str], list[str]]:
    """The analogue parts, their deck with a subject of no resistance, and the leads' meters."""
    parts = [
        part
        for part in sheet.parts
        if part.kind.key == "ADS1299"
        or (part.ref[0] in "RC" and all(map(side_of, part.pins.values())))
    ]
    [leads] = [part for part in sheet.parts if part.kind.key == "leads"]
    lines = [*spice.elements(parts), *spice.world(sensing=sensing), f"Cbody body 0 {_BODY_FARADS}"]
    lines += [f"V{lead} {node(net)} body 0" for lead, net in leads.pins.items()]
    lines += [f"Vavdd {node('S_AVDD')} 0 5.25"]  # the most that an ADS1299 allows
    return parts, lines, [f"i(V{lead})" for lead in leads.pins]


def _most_lead_ua(sheet: Sheet, added: list[str], changes: list[str]) -> float:
    _, lines, meters = _subject(sheet)
    read = ["op", *(report(f"1e6 * abs({meter})") for meter in meters)]
    return max(spice.run(lines + added, changes + read))


def lead_currents_ua(sheet: Sheet) -> dict[str, float]:
    """The most direct current in any lead, with no fault and with each of one pin or part."""
    faults: dict[str, list[str]] = {"no fault": []}
    for net in ("S_IN1", "S_IN32", "S_SRB1", "S_BIASOUT", "S_BIASINV"):
        for rail in ("S_AVDD", "S_GND"):
            faults[f"{net} to {rail}"] = [f"Rfault {node(net)} {node(rail)} 1"]
    for part in sheet.parts:
        if part.ref in ("R34", "R35", "R36", "R37", "R101", "C29"):
            faults[f"{part.ref} shorted"] = [f"Rfault {' '.join(map(node, part.pins.values()))} 1"]
    cases: dict[str, tuple[list[str], list[str]]] = {name: (f, []) for name, f in faults.items()}
    for joint in (f"rjoint_{chip}_{pin}" for chip in ("u21", "u24") for pin in ("avdd", "avss")):
        cases[f"{joint[7:].upper()} broken"] = [], [f"alter {joint} {spice.BROKEN_OHMS}"]
    for name in ("S_IN1 to S_AVDD", "S_IN1 to S_GND"):
        cases[f"9 V on the chips, and {name}"] = faults[name], [_REGULATOR_SHORTED]
    return {name: _most_lead_ua(sheet, *case) for name, case in cases.items()}


def failed_chips_ua(sheet: Sheet) -> tuple[float, float]:
    """The most direct current in a lead when one input is at the supply and the rest at ground.

    First for one chip. Then for all four, after a shorted regulator has put 9 V on them.
    """

    def shorts(inputs: int) -> list[str]:
        grounded = ["S_SRB1", "S_BIASOUT", *(f"S_IN{n}" for n in range(2, inputs + 1))]
        high = f"Rfault {node('S_IN1')} {node('S_AVDD')} 1"
        return [high, *(f"Rfault_{net} {node(net)} 0 1" for net in grounded)]

    one_ua = _most_lead_ua(sheet, shorts(8), [])
    return one_ua, _most_lead_ua(sheet, shorts(32), [_REGULATOR_SHORTED])


def input_filter_db(sheet: Sheet) -> tuple[float, float]:
    """What an input loses of the body's voltage at 1 kHz, and at the modulator's 1.024 MHz."""
    _, lines, _ = _subject(sheet, sensing=0)
    loss = report(f"db(v(body)) - db(v({node('S_IN32')}))")
    commands = ["ac lin 1 1k 1k", loss, "ac lin 1 1.024meg 1.024meg", loss]
    signal_db, modulator_db = spice.run([*lines, "Imains 0 body dc 0 ac 1"], commands)
    return signal_db, modulator_db


def bias_loop_db(sheet: Sheet) -> tuple[float, float]:
    """What sensing takes off the body's common mode at 50 Hz, and the most that it adds."""
    _, lines, _ = _subject(sheet, sensing=0)
    sweep = "ac dec 20 5 50k"
    commands = [sweep, "alter Vsensing 1", sweep, "let gain = db(v(body)) - db(ac1.v(body))"]
    commands += [report("-gain[20]"), report("vecmax(gain)")]
    taken_db, added_db = spice.run([*lines, "Imains 0 body dc 0 ac 1"], commands)
    return taken_db, added_db
