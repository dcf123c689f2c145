"""Write what follows from the protocol's definition, and from the circuit's.

With --check, write nothing and fail if any of it is stale.
"""

import inspect
import sys
from pathlib import Path

from munerig_protocol import codes, framing, messages
from tools.circuit import drawing, lists, netlist
from tools.markdown import table, with_section
from tools.shared import ROOT

KINDS = {messages.U8: "u8", messages.U16: "u16", messages.U30: "u30", messages.TEXT: "text"}


def c_header() -> str:
    constants = {
        framing: ("SYNC_0", "SYNC_1", "HEADER_SIZE", "CRC_SIZE", "MAX_PAYLOAD"),
        messages: ("VERSION", "SAMPLES_TYPE", "SAMPLES_HEADER_SIZE"),
    }
    lines = ["/* Generated from munerig_protocol by `make generate`. */", "#pragma once", ""]
    for module, names in constants.items():
        lines += [f"#define WIRE_{name} {getattr(module, name)}" for name in names]
    return "\n".join(lines) + "\n"


def message_table() -> str:
    rows = [
        (
            f"0x{message.TYPE:02X}",
            message.__name__,
            ", ".join(f"`{name}` {KINDS[kind]}" for name, kind in message.FIELDS),
            " ".join((message.__doc__ or "").split()),
        )
        for message in messages.MESSAGES
    ]
    return table(["Type", "Message", "Fields", "Meaning"], rows)


def code_table() -> str:
    rows = [
        (name, ", ".join(f"{v} `{k}`" for k, v in vars(group).items() if k.isupper()))
        for name, group in vars(codes).items()
        if inspect.isclass(group)
    ]
    return table(["Name", "Values"], rows)


def from_circuit() -> dict[Path, str]:
    sheets, folder, page = netlist.read(), ROOT / "docs" / "circuit", ROOT / "docs" / "hardware.md"
    return {
        **{folder / f"{name}.svg": drawing.draw(sheet) for name, sheet in sheets.items()},
        folder / "parts.csv": lists.parts_list(sheets),
        ROOT / "device" / "kicad" / "amplifier.net": lists.kicad_netlist(sheets["amplifier"]),
        page: with_section(page.read_text(encoding="utf-8"), "pins", lists.pin_table(sheets)),
    }


def generated() -> dict[Path, str]:
    page = ROOT / "docs" / "protocol.md"
    text = with_section(page.read_text(encoding="utf-8"), "messages", message_table())
    return {ROOT / "native" / "wire.h": c_header(), page: with_section(text, "codes", code_table())}


def main(check: bool) -> None:
    for path, text in (generated() | from_circuit()).items():
        if not check:
            path.write_text(text, encoding="utf-8")
        elif path.read_text(encoding="utf-8") != text:
            sys.exit(f"{path.relative_to(ROOT)} is stale: run `make generate`")


if __name__ == "__main__":
    main("--check" in sys.argv)
