"""The parts list, the table of pins and a netlist for KiCad, from the circuit."""

import csv
import io
from collections import defaultdict

from tools.circuit.netlist import Kind, Package, Sheet
from tools.markdown import table

# For each net on a Pico: its name in the firmware's pins.py, and what it carries.
SIGNALS = {
    "TO_AMP": ("UART_TX", "UART out, at 460,800 baud"),
    "FROM_AMP": ("UART_RX", "UART in"),
    "SCLK": ("DAC_SCLK", "DAC clock: SPI mode 1 at 4 MHz"),
    "SYNC": ("DAC_SYNC", "DAC SYNC"),
    "SDIN": ("DAC_DATA", "DAC data"),
    "GATE": ("GATE", "Gate: from 8 µs before each pulse to 3 µs after, and for 38 µs on arming"),
    "TTL": ("TTL", "TTL: high for the pulse's width"),
    "TRIG_OUT": ("TRIGGER_OUT", "Trigger out: 2 ms or 2.2 sample periods, whichever is longer"),
    "SAMPLE_CLK": ("SAMPLE_CLOCK", "Sample clock in: rising edge"),
    "TRIG_IN": ("TRIGGER_IN", "Trigger in: a rise counts after 5 ms low and 4 µs high"),
    "STOP": ("STOP", "Stop: high while the switch is closed"),
    "MON_ADC": ("MONITOR", "Monitor, which may span ±6.5 V"),
    "AMP_TX": ("UART_TX", "UART out"),
    "AMP_RX": ("UART_RX", "UART in"),
    "DIN": ("ADS_DIN", "DIN of every chip"),
    "DOUT": ("ADS_DOUT", "DOUT of the first chip"),
    "DRDY": ("ADS_DRDY", "DRDY of the first chip"),
    "ADS_SCLK": ("ADS_SCLK", "SCLK of every chip: SPI mode 1 at 4 MHz"),
    "AMP_CLK": ("SAMPLE_CLOCK", "Sample clock out: rises as DRDY falls"),
    "AMP_TRIG": ("TRIGGER_IN", "Trigger in, read after each sample"),
    "CS1": ("ADS_CS", "CS of the first chip; the others follow on the next three pins"),
}


def gpio_nets(sheet: Sheet) -> dict[int, str]:
    [pico] = [part for part in sheet.parts if part.kind.key == "Pico"]
    return {int(name[2:]): net for name, net in pico.pins.items() if name.startswith("GP")}


def pin_table(sheets: dict[str, Sheet]) -> str:
    boards = [
        {number: SIGNALS[net][1] for number, net in gpio_nets(sheet).items() if net in SIGNALS}
        for sheet in sheets.values()
    ]
    numbers = sorted({number for board in boards for number in board})
    rows = [(f"GP{number}", *(board.get(number, "") for board in boards)) for number in numbers]
    return table(["Pin", *map(str.capitalize, sheets)], rows)


def parts_list(sheets: dict[str, Sheet]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    header = ["board", "count", "value", "order code", "code is", "part", "references"]
    writer.writerow([*header, "footprint", "pins checked against", "figures"])
    for name, sheet in sheets.items():
        refs: dict[Kind, list[str]] = defaultdict(list)
        for part in sorted(sheet.parts, key=lambda part: part.ref[0]):
            refs[part.kind].append(part.ref)
        counts = {kind: len(used) for kind, used in refs.items()} | sheet.extras
        for kind, count in counts.items():
            status = "confirmed" if kind.confirmed else "UNCONFIRMED"
            code = [kind.order_code, "" if kind.order_code == "any" else status]
            package = kind.package or Package("not on the board", "", ())
            what = [kind.description, " ".join(refs[kind]), package.footprint]
            sources = [package.checked_against, kind.source]
            writer.writerow([name, count, kind.key, *code, *what, *sources])
    return text.getvalue()


def kicad_netlist(sheet: Sheet) -> str:
    """For File, Import, Netlist in KiCad's board editor."""
    lines = ['(export (version "E")', '  (design (source "tools/circuit/circuit.txt"))']
    lines.append("  (components")
    nodes: dict[str, list[str]] = defaultdict(list)
    for part, package in sheet.mounted:
        what = f'(value "{part.kind.key}") (footprint "{package.footprint}")'
        lines.append(f'    (comp (ref "{part.ref}") {what})')
        for number, net in part.pads.items():
            nodes[net].append(f'(node (ref "{part.ref}") (pin "{number}"))')
    lines += ["  )", "  (nets"]
    for code, (net, ends) in enumerate(nodes.items(), 1):
        lines.append(f'    (net (code "{code}") (name "{net}") {" ".join(ends)})')
    return "\n".join([*lines, "  )", ")\n"])
