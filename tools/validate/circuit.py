"""The circuit's fail-safes in ngspice."""

from tools.circuit import failures, netlist
from tools.circuit.failures import DAC_SUPPLIES, OTHER_SUPPLIES, PULSES_V, RAILS
from tools.circuit.netlist import Sheet
from tools.markdown import table

_LIMIT_UA = 50


def _resting_table(controller: Sheet) -> str:
    orders, stopped = failures.supply_orders_mv(controller), failures.stopped_mv(controller)
    resting = failures.broken_wires_mv(controller)
    stuck = failures.broken_wires_mv(controller, pressed=1, **failures.FULL_OUTPUT)
    millivolts = {
        "USB goes in and out, twice": failures.usb_in_and_out(controller)[0],
        "3.3, +12 and −12 V come and go in every order, over 2 or 20 ms": max(orders.values()),
        "Stop is pressed, and the Pico is unpowered or stuck at full output": max(stopped.values()),
        f"Any one of {len(resting)} pins or wires breaks, at rest or stuck and stopped": max(
            *resting.values(), *stuck.values()
        ),
    }
    rows = [(case, "≤ 10 mV", f"{mv:.1f} mV") for case, mv in millivolts.items()]
    return table(["Case", "Target", "Worst"], rows)


def _shorts_table(controller: Sheet) -> str:
    sudden_s, slower_s = (1e-7, 1e-6, 3e-6), (1e-5, 1e-4, 1e-3)
    cases = (
        ("3.3, +12 or −12 V", RAILS, "0.1 µs to 1 ms", sudden_s + slower_s),
        (
            "USB's 5 V, the reference, or a supply of U7",
            OTHER_SUPPLIES,
            "0.1 or 10 µs",
            (1e-7, 1e-5),
        ),
        ("A supply at the DAC's own pin", DAC_SUPPLIES, "10 µs to 1 ms", slower_s),
        ("A supply at the DAC's own pin", DAC_SUPPLIES, "0.1 to 3 µs", sudden_s),
    )
    rows = []
    for name, nets, within, falls_s in cases:
        found = (failures.worst_short(controller, nets, falls_s, v) for v in ((0,), PULSES_V))
        cells = (f"**{v:.1f} V, for {us:.1f} µs**" if us else f"{v:.3f} V" for v, us in found)
        rows.append((name, within, *cells))
    return table(["Shorted to ground", "Within", "At rest", "In a pulse of ±0.1 or ±10 V"], rows)


def _leads_table(amplifier: Sheet) -> str:
    single = failures.lead_currents_ua(amplifier)
    one_chip_ua, all_chips_ua = failures.failed_chips_ua(amplifier)
    microamps = {
        f"Any of {len(single) - 1} faults of one pin or part": max(single.values()),
        "One chip fails, with one input at its supply and the rest at ground": one_chip_ua,
        "A shorted regulator puts 9 V on all four chips, and they fail so": all_chips_ua,
    }
    rows = [
        (case, f"≤ {_LIMIT_UA} µA", f"{ua:.0f} µA", "yes" if ua <= _LIMIT_UA else "**no**")
        for case, ua in microamps.items()
    ]
    return table(["Direct current in a lead of our own amplifier", "Target", "Worst", "Met"], rows)


def run() -> str:
    controller, amplifier = netlist.read().values()
    control_us, ttl_us = failures.stop_delays_us(controller)
    taken_db, added_db = failures.bias_loop_db(amplifier)
    _, modulator_db = failures.input_filter_db(amplifier)
    return f"""## Circuit

**Simulated in ngspice, and never built.** The voltage is the worst at either stimulator's input.
[Hardware](hardware.md#what-the-simulations-leave-out) says what the models leave out.

{_resting_table(controller)}

After a press at full output, stop ends the control voltage in {control_us:.0f} µs and the TTL in \
{ttl_us:.0f} µs.

The next table gives the most by which either input exceeds what was asked. The target is
{failures.ALLOWED_EXCESS_V} V, and a figure in bold misses it.

{_shorts_table(controller)}

{_leads_table(amplifier)}

The bias drive takes {taken_db:.0f} dB off the common mode at 50 Hz, and adds at most \
{added_db:.0f} dB elsewhere. Each input's
filter takes {modulator_db:.0f} dB off the modulator's 1.024 MHz.
"""
