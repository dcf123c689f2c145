"""All that a program may rely on, as sorted lines of text. It runs under any release.

`python tests/release/surface.py FOLDER` under a release writes the lines that later ones must keep.
"""

import dataclasses
import importlib
import inspect
import io
import json
import sys
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import typer

from munerig import api
from munerig.cli.main import COMMANDS, run
from munerig.exams.plan import built_in_plans, load_plan

MANUAL_IMPORTS = {
    "munerig.units.decomposition": ["learn"],
    "munerig.units.live": ["Decoder"],
    "munerig.muscle.alignment": ["AlignmentMonitor"],
    "munerig.muscle.live": ["Watcher", "compile_kernels"],
    "munerig.muscle.quality": ["QualityMonitor"],
}
SMALL = '[grid]\nlayout = "4x4:8mm"\n[virtual]\nunits = 60\nseed = 2\n[settings]\n'
EXAMS = {
    "hd-mune": "distances_mm = [60, 65, 70, 75, 80]\nunits_per_site = 7\nmin_sites = 5",
    "cmap-scan": "max_stimuli = 250",
    "f-wave": "stimuli = 200",
    "statistical": "series = 2",
    "nerve-conduction": "",
}
VOLUNTARY = "maps quality alignment propagation fatigue synchronisation decompose unit-sizes"


def signature(name, function):
    """Each argument's place, unless it is given by name only, and whether it may be left out."""
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if each.kind is each.POSITIONAL_OR_KEYWORD:
            yield f"{name}({each.name} at {place})"
        yield f"{name}({each.name})"
        if each.default is not each.empty:
            yield f"{name}({each.name} is optional)"


def names():
    found = {f"api.{name}": getattr(api, name) for name in api.__all__}
    for module, members in MANUAL_IMPORTS.items():
        found |= {f"{module}.{m}": getattr(importlib.import_module(module), m) for m in members}
    for name, thing in found.items():
        yield name
        if inspect.isfunction(thing) or dataclasses.is_dataclass(thing):
            yield from signature(name, thing)
        if inspect.isclass(thing):
            for member, value in vars(thing).items():
                if member == "__init__" or not member.startswith("_"):
                    yield f"{name}.{member}"
                    if inspect.isfunction(value) and not dataclasses.is_dataclass(thing):
                        yield from signature(f"{name}.{member}", value)


def flags():
    def of(name, command):
        for parameter in command.params:
            yield from (f"munerig {name} {flag}" for flag in parameter.opts if flag[0] == "-")
        for word, inner in getattr(command, "commands", {}).items():
            yield from of(f"{name} {word}", inner)

    for name in COMMANDS:
        app = importlib.import_module(f"munerig.cli.{name}").app
        yield from of(name, typer.main.get_command(app))


def keys(name, value):
    if isinstance(value, dict) and not name.endswith("reasons"):  # whose keys are channels
        for key, inner in value.items():
            yield f"{name}.{key}"
            yield from keys(f"{name}.{key}", inner)
    elif isinstance(value, list):
        for inner in value:
            yield from keys(name, inner)


def plans():
    for name in built_in_plans():
        yield from keys(f"plan {name}", load_plan(name).as_json())


def command(*arguments):
    with redirect_stdout(io.StringIO()) as printed:
        code = run([*map(str, arguments), "--json"])
    assert code == 0, arguments
    return json.loads(printed.getvalue().splitlines()[0])


def results(folder):
    recordings = {}
    for name, settings in EXAMS.items():
        plan = folder / f"{name}.toml"
        plan.write_text(f'exam = "{name}"\n{SMALL}{settings}\n')
        result = api.run_virtual(plan, out=folder / name)
        recordings[name] = result["recording"]
        yield from keys(f"run {name}", result)
    for method in ("increment-counting", "multiple-point"):
        yield from keys(method, api.analyze(recordings["hd-mune"], method))
    yield from keys("info", command("info", recordings["hd-mune"]))
    yield from keys("export", command("export", recordings["hd-mune"], "--out", folder / "copy"))

    scenario = folder / "scenario.toml"
    scenario.write_text(
        "[contraction]\nduration_s = 26\npercent_mvc = 4\ncortical_interval_s = 1\n"
    )
    made = command("simulate", "contraction", scenario, "--out", folder / "made")
    yield from keys("simulate contraction", made)
    for method in VOLUNTARY.split():
        yield from keys(method, api.analyze(made["recording"], method))
    for method in ("magnetic", "triggered-average"):
        yield from keys(method, api.analyze(made["recording"], method, trigger="cortical"))

    rng, current_ma = np.random.default_rng(0), np.geomspace(5, 15, 200)
    fired = current_ma[:, None] * rng.normal(1, 0.016, (200, 12)) > np.linspace(7, 12, 12)
    scan = folder / "scan.dat"
    np.savetxt(scan, np.c_[current_ma, 0.5 * fired.sum(1) + rng.normal(0, 0.01, 200)], "%.4f")
    yield from keys("scan", api.analyze(scan))
    yield from keys("info scan", command("info", scan))
    visits = folder / "visits.csv"
    rows = [f"S{n},{v},{100 + 20 * n + 7 * v * (-1) ** n}" for n in range(6) for v in (1, 2)]
    visits.write_text("\n".join(["subject,visit,mune", *rows]))
    yield from keys("compare", command("compare", visits))


if __name__ == "__main__":
    print("\n".join(sorted({*names(), *flags(), *plans(), *results(Path(sys.argv[1]))})))
