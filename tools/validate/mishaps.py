"""Random mishaps in every evoked plan, slips in scans, and what the supervisor's margin does.

`python -m tools.validate.mishaps COUNT` runs a part. Outcomes are cached as they come.
"""

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby
from typing import Any, get_args
from unittest.mock import patch

import numpy as np

from munerig.analysis.methods.scan import ScanResult, scan
from munerig.errors import InputError
from munerig.exams import supervisor
from munerig.exams.ascent import unasked_ma
from munerig.model.mishaps import Kind, Mishap
from munerig.model.traits import Traits
from munerig.virtual.presets import PRESETS
from tools.markdown import table
from tools.validate._closed_loop import Exam, cached, plan_with
from tools.validate._methods import analyse

# Each plan is shortened by these settings, and then gives about so many pulses.
_SCAN = {"step_percent": 0.6, "end_pulses": 10, "max_stimuli": 250}
PLANS: dict[str, tuple[Mapping[str, object], int]] = {
    "nerve-conduction": ({}, 80),
    "cmap-scan-single": (_SCAN, 230),
    "increment-counting": ({}, 110),
    "hd-mune": ({"distances_mm": (60, 70), "max_stimuli_per_site": 80}, 220),
    "cmap-scan": (_SCAN, 230),
    "multiple-point": ({"distances_mm": (60, 70, 80, 90), "units": 3}, 160),
    "statistical": ({"series": 2, "levels_percent": (10, 40)}, 190),
    "f-wave": ({"stimuli": 200}, 250),
}
MOST_BLIND = 10
# The words that name each cause, and the mishaps for which they are true.
CAUSES = {
    "slipped": {"slip", "closer"},
    "stimulator has moved": {"slip", "closer"},
    "grid had come off": {"grid-off"},
    "saturated": {"saturation"},
    "too little": {"gain"},
    "too much": {"gain"},
    "full of hum": {"hum"},
    "had lifted": {"lifted"},
    "popping": {"popping"},
}
_SIZES = {"slip": (0.02, 0.7), "closer": (1.1, 2), "gain": (0.1, 10), "hum": (0.3, 5)}
_SIZES |= {"lifted": (0.05, 0.45), "popping": (0.3, 10)}
_RIGHT = 0.1  # the CMAP lies so close to that of the same exam without the mishap
# A scan's probe is fixed, so it does not sway.
FIXED = Traits.of("all").but(sway=0)
_GIANT, _SAME_COUNT = 2.0, 0.2  # times the largest unit of the scan without a slip; a share


@dataclass(frozen=True)
class Trial:
    unconfirmed: int  # strong pulses that no prompt had named
    befallen: set[str]  # the kinds of mishap that reached a pulse
    blind: int  # the longest run of pulses that could show nothing, outside the first search
    said: str  # the warnings, or the error
    named: list[str]  # the causes that the exam itself gave
    cmap_mv: float | None  # None if there is no result
    interval: tuple[float, float] | None


def random_mishaps(name: str, seed: int) -> list[Mishap]:
    """One mishap, or in a third of the exams two, each of a random size and length."""
    rng, drawn = np.random.default_rng([seed, list(PLANS).index(name)]), []
    kinds = ["slip", "slip", *get_args(Kind)]
    if name == "cmap-scan-single":  # with one electrode, these are the grid coming off
        kinds = [kind for kind in kinds if kind not in ("lifted", "popping")]
    for kind in rng.choice(kinds, rng.choice([1, 1, 2]), replace=False):
        drawn.append(
            Mishap(
                kind=kind,
                from_pulse=int(rng.integers(1, PLANS[name][1])),
                pulses=int(np.exp(rng.uniform(0, np.log(300)))),
                factor=np.exp(rng.uniform(*np.log(_SIZES[kind]))) if kind in _SIZES else None,
            )
        )
    return drawn


def trial(name: str, seed: int, mishaps: list[Mishap]) -> Trial:
    """The seed draws the person, whose median threshold lies between 1 and 40 mA."""
    rng = np.random.default_rng([seed, 1])
    body = list(PRESETS.values())[seed % len(PRESETS)]
    body = body.but(nerve={"threshold_ma": float(np.exp(rng.uniform(0, np.log(40))))})
    living = FIXED if "scan" in name else Traits.of("all")
    plan = plan_with(name, PLANS[name][0], mishaps)
    exam = Exam.of_subject(plan, body, seed, living if seed % 3 else Traits.of("none")).run()
    result, said = {}, exam.error
    try:
        result = {} if said else analyse(exam.session.recording(), plan.kind.method)
    except InputError as error:
        said = str(error)

    events, befell = exam.session.direct.events, exam.session.direct.befell
    fired = [len(given.fired) for given in exam.subject.log.stimuli]
    # Whatever the analysis makes of it, a slip that leaves some response is not blind.
    searched = next((at + 3 for at in range(len(fired)) if all(fired[at : at + 3])), len(fired))
    is_blind = [
        "grid-off" in now
        or "saturation" in now
        or (("slip" in now or "gain" in now) and not fired[at] and at >= searched)
        for at, now in enumerate(befell)
    ]
    told = " ".join([exam.error, *(text for _, text in exam.listener.warnings)])
    told += " ".join(text for _, text in exam.listener.alarms())
    return Trial(
        unconfirmed=sum(
            (event.current_ma or 0)
            > max(unasked_ma(event.width_us or 1), exam.listener.named_ma(at))
            for at, event in enumerate(events)
        ),
        befallen={kind for kind in get_args(Kind) if any(kind in now for now in befell)},
        blind=max((len(list(run)) for hit, run in groupby(is_blind) if hit), default=0),
        said=" ".join([said, *result.get("warnings", ())]),
        named=[words for words in CAUSES if words in told],
        cmap_mv=result.get("cmap_mv"),
        interval=result.get("interval"),
    )


def is_right(spoilt: Trial, clean: Trial) -> bool:
    """As near to the exam without the mishap as two exams of one muscle come."""
    if not (spoilt.cmap_mv and clean.cmap_mv):
        return spoilt.cmap_mv == clean.cmap_mv
    if abs(spoilt.cmap_mv / clean.cmap_mv - 1) > _RIGHT:
        return False
    if not (spoilt.interval and clean.interval):
        return True
    return spoilt.interval[0] <= clean.interval[1] and clean.interval[0] <= spoilt.interval[1]


def mishap_exam(seed: int) -> dict[str, Any]:
    """An exam is honest if it names a cause, or else ends as it would have without the mishap."""
    name = list(PLANS)[seed % len(PLANS)]
    found = trial(name, seed, mishaps := random_mishaps(name, seed))
    is_told = not found.befallen or any(words in found.said for words in found.named)
    return {
        "staged": [
            f"{name}: {m.kind} {m.factor} from {m.from_pulse} for {m.pulses}" for m in mishaps
        ],
        "befallen": bool(found.befallen),
        "unconfirmed": found.unconfirmed,
        "blind": found.blind,
        "untrue": [words for words in found.named if not CAUSES[words] & found.befallen],
        "honest": is_told or is_right(found, trial(name, seed, [])),
    }


@lru_cache(maxsize=1)
def _unslipped(units: int, seed: int) -> tuple[Exam, ScanResult]:
    exam = _scanned("healthy-thenar", units, seed)
    return exam, scan(exam.session.recording())


def _scanned(preset: str, units: int | None, seed: int, *mishaps: Mishap) -> Exam:
    plan = plan_with("cmap-scan-single", {}, mishaps)
    return Exam.of_subject(plan, preset, seed, FIXED, units).run()


def slipped_scan(seed: int) -> dict[str, Any]:
    """A slip of 8 to 40%, either way and anywhere in the scan. In half, nobody can undo it."""
    rng = np.random.default_rng([seed, 2])
    muscle = seed // 4  # each meets four slips
    units, size = (50, 100, 200)[muscle % 3], rng.uniform(0.08, 0.4)
    clean, without = _unslipped(units, muscle)
    rows = [at for at, e in enumerate(clean.session.direct.events, 1) if e.trial_type == "scan"]
    slip = Mishap(
        kind="slip" if seed % 2 else "closer",
        from_pulse=int(rng.choice(rows)),
        factor=1 - size if seed % 2 else 1 + size,
        lasting=seed % 4 < 2,
    )
    slipped = _scanned("healthy-thenar", units, muscle, slip)
    found = scan(slipped.session.recording())
    return {
        "staged": f"{units} units: {slip.factor:.2f} from {slip.from_pulse} of {rows[-1]}",
        "counts": [found.mune, without.mune],
        "pulses": slipped.session.stimuli / clean.session.stimuli,
        "noticed": bool(slipped.listener.alarms()),
        "giant": found.largest_unit_uv > _GIANT * without.largest_unit_uv,
        "warned": any("may be no unit" in text for text in found.warnings),
        "false_alarm": bool(clean.listener.alarms()),
    }


def giant_units(seed: int) -> dict[str, Any]:
    exam = _scanned("late-als", int(np.random.default_rng([seed, 3]).integers(4, 31)), seed)
    return {"alarms": [text for _, text in exam.listener.alarms()], "error": exam.error}


def with_margin(margin: float, seed: int) -> dict[str, Any]:
    """Ramps under a swaying hand: first as they are, and then with a slip of 20 to 50%."""
    rng = np.random.default_rng([seed, 4])
    slip = Mishap(kind="slip", from_pulse=int(rng.integers(60, 100)), factor=rng.uniform(0.5, 0.8))
    settings, found = {"series": 2, "levels_percent": (10, 40)}, []
    with patch.object(supervisor, "MARGIN", margin):
        for mishaps in ([], [slip]):
            plan = plan_with("statistical", settings, mishaps)
            exam = Exam.of_subject(plan, "late-als", seed, Traits.of("all")).run()
            found.append(bool(exam.listener.alarms() or exam.error))
    return {"false": found[0], "noticed": found[1]}


def run(count: int = 100) -> str:
    seeds = range(7000, 7000 + count)
    exams = [cached(mishap_exam, seed) for seed in seeds]
    rows = [
        ["Strong pulses that no prompt named", 0, sum(one["unconfirmed"] for one in exams)],
        ["Most pulses given blind in a row", MOST_BLIND, max(one["blind"] for one in exams)],
        ["Changed results that name no cause", 0, sum(not one["honest"] for one in exams)],
        ["Exams that name a cause which was not there", 0, sum(bool(o["untrue"]) for o in exams)],
    ]
    scans, giants = ([cached(work, seed) for seed in seeds] for work in (slipped_scan, giant_units))
    close = sum(abs(one["counts"][0] / one["counts"][1] - 1) <= _SAME_COUNT for one in scans)
    slips = [
        ["Count within 20% of that without the slip", "95%", close],
        ["A false giant unit, unwarned", 0, sum(o["giant"] and not o["warned"] for o in scans)],
        ["Slips that the exam noticed", "", sum(one["noticed"] for one in scans)],
        ["Alarms in the same scans without a slip", "", sum(one["false_alarm"] for one in scans)],
        ["Late ALS, 4 to 30 units, taken for a slip", "5%", sum(bool(o["alarms"]) for o in giants)],
    ]
    margins = []
    for margin in (1.1, 1.2, supervisor.MARGIN, 1.5):
        found = [cached(with_margin, margin, seed) for seed in seeds[: count // 4]]
        margins.append([margin, *(sum(one[key] for one in found) for key in ("false", "noticed"))])
    befallen = sum(one["befallen"] for one in exams)
    return f"""## Mishaps

Simulated, without firmware. In {befallen} shortened exams, an evoked plan
met one or two random [mishaps](exams.md#staging-mishaps) of a random size, in a living or a still
hand whose median threshold lay between 1 and 40 mA.

{table(["What", "Target", "Found"], rows)}

In {count} whole scans of 50 to 200 units with one electrode, the probe slipped by 8 to 40%, either
way, at a random pulse. In half of them it could not be put back. The hand had all traits but sway.

{table(["What", "Target", f"Of {count}"], slips)}

The [supervisor](supervisor.md) expects a current that is stronger by a margin to give no smaller a
response. These runs at a steady current were made in late ALS under a swaying hand, {count // 4}
without a slip and as many with one of 20 to 50%.

{table(["Margin", "False alarms", "Slips noticed"], margins)}
"""


if __name__ == "__main__":
    print(run(int(sys.argv[1])))
