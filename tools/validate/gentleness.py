"""The searches in muscles of few units, in other people's models, and on real nerves.

`python -m tools.validate.gentleness SEEDS` runs a part. Outcomes are cached as they come.
"""

import sys
from itertools import product
from typing import Any

import numpy as np

from munerig.errors import InputError
from munerig.exams.search import find_supramaximal, find_threshold
from munerig.grid import Grid
from munerig.model.traits import Traits
from munerig.mune.scan.curve import trace_curve
from tools.markdown import table
from tools.shared import shared_folder
from tools.validate._closed_loop import Exam, RealNerve, cached, person_named, plan_with
from tools.validate._methods import analyse

FEW, MOST_TIMES, MOST_MISSED, CLOSE = (1, 2, 3, 5), 2.2, 0.05, 0.1
GRID, FIRST_SEED = Grid.regular(4, 6, 8.0), 5000
# Each plan is shortened by these settings. The searches, which set the current, are whole.
_SCAN: dict[str, object] = {"step_percent": 1.5, "end_pulses": 5}
PLANS: dict[str, dict[str, object]] = {
    "hd-mune": {},
    "nerve-conduction": {},
    "cmap-scan": _SCAN,
    "cmap-scan-single": _SCAN,
    "increment-counting": {"step_percent": 1.5},
    "multiple-point": {"distances_mm": (60, 70, 270), "units": 3, "step_percent": 1},
    "statistical": {"series": 1, "levels_percent": (10, 70)},
    "f-wave": {"stimuli": 50, "levels_percent": (10, 50)},
}
PEOPLE = ("hybrid", "foot", "hypothenar", "interosseous", "thenar", "tibialis")
_FIRST_UNIT_MV = 0.03  # a real scan's own threshold is where it rises so far above its baseline


def _outcome(exam: Exam) -> dict[str, Any]:
    return {
        "times": round(exam.top_times(), 3),
        "responded": exam.session.supervisor.has_responded,
        "pulses": exam.session.stimuli,
        "alarms": [text for _, text in exam.listener.alarms()],
        "error": exam.error,
    }


def weak_muscle(name: str, units: int, seed: int) -> dict[str, Any]:
    """A whole exam, and its analysis. Only a refusal is caught, so a crash ends the study."""
    plan = plan_with(name, PLANS[name])
    exam = Exam.of_subject(plan, "late-als", seed, Traits.of("all"), units, GRID).run()
    found = _outcome(exam) | {"peak_uv": round(float(np.abs(exam.subject.potentials_uv()).max()))}
    if name not in ("hd-mune", "nerve-conduction"):
        return found
    try:
        result = analyse(exam.session.recording(), plan.kind.method)
    except InputError as error:
        return found | {"refused": str(error)[:120]}
    except np.linalg.LinAlgError as error:
        return found | {"crashed": str(error)}
    return found | {"mune": result.get("mune"), "velocity": result.get("velocity_m_s")}


def other_person(person: str, units: int, seed: int) -> dict[str, Any]:
    plan = plan_with("hd-mune", {"distances_mm": (60, 65), "max_stimuli_per_site": 60})
    return _outcome(Exam.of_person(plan, person_named(person, units, seed)).run())


def searches(units: int, seed: int) -> dict[str, Any]:
    """Eight sites of one muscle, and the share of the CMAP that the top current leaves out."""
    plan, preset = plan_with("nerve-conduction", {}), "late-als" if units < 50 else "healthy-thenar"
    exam = Exam.of_subject(plan, preset, seed, Traits.of("all"), units, GRID)
    session, muaps_uv = exam.session, exam.subject.potentials_uv(distance_mm=70.0)
    missed, times, no_plateau = [], [], 0
    for site in range(1, 9):
        session.move_to(site, 70.0, "")
        if threshold_ma := find_threshold(session):
            top = find_supramaximal(session, threshold_ma)
            top_ma, no_plateau = top.current_ma, no_plateau + (not top.reached)
            thresholds_ma = exam.subject.axons.thresholds_ma(site, plan.file.pulse.width_us)
            left_uv = np.linalg.norm(muaps_uv[thresholds_ma >= top_ma].sum(0))
            missed.append(round(float(left_uv / np.linalg.norm(muaps_uv.sum(0))), 3))
            times.append(round(top_ma / float(thresholds_ma.max()), 2))
    return {"missed": missed, "times": times, "no_plateau": no_plateau}


def real_nerve(name: str, step_percent: float = 0.2) -> dict[str, Any]:
    """The searches, and then a whole scan, which is where a false alarm would come."""
    nerve = RealNerve(shared_folder() / "data" / "scans" / name)
    own = trace_curve(nerve.scan.current_ma, nerve.scan.amplitude_mv)
    exam = Exam.of_person(plan_with("cmap-scan-single", {}), nerve)
    exam.session.move_to(1, None, "")
    threshold_ma = find_threshold(exam.session) or np.nan
    top = find_supramaximal(exam.session, threshold_ma)
    top_mv = -nerve.respond(top.current_ma).min() / 1000
    plan = plan_with("cmap-scan-single", {"step_percent": step_percent})
    scan = Exam.of_person(plan, nerve).run()
    own_ma = own.current_at(_FIRST_UNIT_MV / own.cmap_mv) or own.current_ma[0]
    return {
        "threshold": round(threshold_ma / own_ma - 1, 3),
        "maximal": round(top.maximal_from_ma / (own.current_at(0.97) or np.nan) - 1, 3),
        "cmap": round(float(top_mv / own.cmap_mv - 1), 3),
        "alarms": [text for _, text in scan.listener.alarms()] + [scan.error] * bool(scan.error),
    }


def _row(found: list[dict[str, Any]]) -> list[object]:
    answered = [one for one in found if one["responded"]]
    return [
        len(found),
        len(found) - len(answered),
        sum(one["times"] > MOST_TIMES for one in answered),
        f"{max((one['times'] for one in answered), default=0):.2f}",
        sum(bool(one["alarms"] or one["error"]) for one in found),
    ]


def real_nerves() -> str:
    names = sorted(path.name for path in (shared_folder() / "data" / "scans").glob("*.MEM"))
    found = [cached(real_nerve, name) for name in names]
    close = [
        sum(abs(one[key]) <= CLOSE for one in found) for key in ("threshold", "maximal", "cmap")
    ]
    calm = sum(not one["alarms"] for one in found)
    return f"""Each of {len(found)} real scans was made into a person, who answers a current with a
made-up wave of the size that was recorded nearest to it. The searches came within {CLOSE:.0%} of
the scan's own threshold (where it rises by {1000 * _FIRST_UNIT_MV:.0f} µV) in {close[0]}, of its
current for 97% of the CMAP in {close[1]}, and of its CMAP in {close[2]}. A whole scan ran with no
alarm in {calm} (target: 22)."""


def run(seeds: int = 20) -> str:
    drawn = range(FIRST_SEED, FIRST_SEED + seeds)
    weak = {
        (name, units, seed): cached(weak_muscle, name, units, seed)
        for seed, units, name in product(drawn, FEW, PLANS)
    }
    rows = [[name, *_row([one for job, one in weak.items() if job[0] == name])] for name in PLANS]
    for person in PEOPLE:
        sizes = (1, 2, 3, 5) if person == "hybrid" else (3, 5)
        jobs = product(drawn[: max(seeds // 5, 1)], sizes)
        rows.append(
            [f"hd-mune, {person}", *_row([cached(other_person, person, u, s) for s, u in jobs])]
        )
    exact = [sum(weak["hd-mune", u, seed].get("mune") == u for seed in drawn) for u in FEW]
    tops = []
    for units in (2, 3, 5, 12, 30, 300):
        found = [cached(searches, units, seed) for seed in drawn[: max(seeds // 4, 1)]]
        missed, times = (np.concatenate([one[key] for one in found]) for key in ("missed", "times"))
        spread = f"{np.median(times):.2f} ({times.min():.2f} to {times.max():.2f})"
        tops.append([units, len(times), spread, int(np.sum(missed > MOST_MISSED))])
    header = ["Plan", "Exams", "No response seen", f"Over {MOST_TIMES} times", "Most", "Alarms"]
    counted, left_out = ", ".join(map(str, exact)), f"Over {MOST_MISSED:.0%} of the CMAP left out"
    return f"""## Gentleness of the searches

Simulated, without firmware, with all traits, on a grid of 24 electrodes or on one. Each plan met
muscles of 1, 2, 3 and 5 units, {seeds} seeds each. The last rows are other people's models, at two
sites. The strongest pulse is given in times the current that fires the whole muscle at its site,
for exams that saw a response. One that sees none climbs to its limit, with the operator's consent.

{table(header, rows)}

Of {seeds} muscles each of 1, 2, 3 and 5 units, `hd-mune` counted {counted} exactly
(target: 90%). The search for the maximum alone gave these top currents:

{table(["Units", "Searches", "Median (range), in times", left_out], tops)}

{real_nerves()}
"""


if __name__ == "__main__":
    print(run(int(sys.argv[1])))
