"""A recording under review: opened, analysed and saved in a thread, and edited with undo."""

import threading
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np

from munerig.analysis.dispatch import Analysis, conclude, reporting_failure, run_method
from munerig.analysis.edits import EDITS_ENDING, edits_of, given_edits, last_result
from munerig.analysis.inputs import InputFile
from munerig.analysis.methods._evoked import MWaveResult
from munerig.analysis.methods.decompose import DecomposeResult
from munerig.analysis.methods.hd_mune import HdMuneResult, result_of
from munerig.analysis.result import Result
from munerig.analysis.saving import result_stem, save, text_writer
from munerig.arrays import Samples
from munerig.console.failures import explained
from munerig.console.history import as_reviewed, past_exam
from munerig.corrections import Corrections, MarkerEdits
from munerig.dsp.filters import band_pass
from munerig.errors import InputError
from munerig.evoked.markers import MarkedCmap
from munerig.evoked.stimuli import stimuli
from munerig.files.formats.scans import is_scan
from munerig.grid import Grid
from munerig.mune.hd.edits import Edits, marked
from munerig.mune.hd.estimate import HdEstimate, estimate
from munerig.muscle.stream import EMG_BAND_HZ
from munerig.recording import Event, Recording
from munerig.units.edits import Step, TrainEdits

STEP_S = 0.01  # between two positions in a continuous recording
_BEFORE_S = 0.005
_SETTLING_S = 0.2
_SAVING = "Saving the report"
_Step = tuple[Result, Corrections]


class Case:
    """Reports go to `folder`. The window reads the attributes at each frame."""

    def __init__(self, source: InputFile, folder: Path, save_at_once: bool = False) -> None:
        self.source, self.folder = source, folder
        self.recording: Recording | None = None
        self.stimuli: list[Event] = []  # of a recording that keeps only their windows
        self.found: HdEstimate | None = None  # of high-density MUNE, whose units can be edited
        self.analysis: Analysis | None = None
        self.report: Path | None = None
        self.true_units: int | None = None  # of a virtual subject, shown beside the result
        self.busy: str | None = "Opening"
        self.problem: str | None = None
        self.edits = self._saved = Corrections()  # of the kind that the method takes
        self._undone: list[_Step] = []
        self._earlier: list[_Step] = []
        self._result: Result | None = None
        self._method: str | None = None  # if it is not the one that the recording calls for
        self._work(lambda: self._open(save_at_once))

    @property
    def grid(self) -> Grid:
        """Channels with no known layout are shown in file order, eight to a column."""
        if self.recording and self.recording.grid:
            return self.recording.grid
        channels = len(self.recording.labels) if self.recording else 1
        return Grid(tuple(divmod(at, 8)[::-1] for at in range(channels)), None)

    @property
    def positions(self) -> int:
        recording = self.recording
        return len(self.stimuli) or (int(recording.duration_s / STEP_S) if recording else 0)

    @property
    def can_undo(self) -> bool:
        return bool(self._earlier)

    @property
    def can_redo(self) -> bool:
        return bool(self._undone)

    @property
    def has_unsaved_edits(self) -> bool:
        return self.edits != self._saved

    @property
    def marked(self) -> Sequence[MarkedCmap]:
        """The CMAPs whose onset and peak can be moved."""
        return self._result.marked if isinstance(self._result, MWaveResult) else ()

    @property
    def decomposed(self) -> DecomposeResult | None:
        """The result, if it has trains that can be edited."""
        return self._result if isinstance(self._result, DecomposeResult) else None

    def summary(self) -> tuple[list[tuple[str, str]], list[str]]:
        """The headline and the warnings."""
        if not self.analysis:
            return [], []
        headline = list(self.analysis.headline)
        if self._earlier and self.edits:
            headline.insert(1, ("Before the edits", self._earlier[0][0].headline()[0][1]))
        if self.true_units and self.analysis.result["method"] in ("hd-mune", "scan"):
            headline.append(("True units (simulated)", str(self.true_units)))
        return headline, self.analysis.result["warnings"]

    def piece(self, position: int, span_s: float) -> tuple[Samples, float, str]:
        """The samples at a position, the time of the first in ms, and a caption."""
        if not (recording := self.recording):
            raise InputError("a CMAP scan holds no traces")
        rate_hz, count = recording.rate_hz, round(span_s * recording.rate_hz)
        if not self.stimuli:
            start = max(min(round(position * STEP_S * rate_hz), recording.length - count), 0)
            first = max(start - round(_SETTLING_S * rate_hz), 0)
            last = min(start + count + round(_SETTLING_S * rate_hz), recording.length)
            samples_uv = band_pass(recording.read(first, last), rate_hz, *EMG_BAND_HZ)
            caption = f"{start / rate_hz:.2f} s of {recording.duration_s:.1f} s"
            if not recording.is_whole(start, min(start + count, last)):
                caption += ", with lost samples"
            return samples_uv[start - first :][:count], 1000 * start / rate_hz, caption
        event = self.stimuli[position]
        start = max(event.sample - round(_BEFORE_S * rate_hz), 0)
        stop = min([start + count, recording.length, *(b for b in recording.breaks if b > start)])
        samples_uv = recording.read(start, stop)
        samples_uv = samples_uv - np.mean(samples_uv[: max(event.sample - start - 1, 1)], axis=0)
        facts = [f"Stimulus {position + 1} of {len(self.stimuli)}: {event.trial_type}"]
        facts += [f"site {event.site}"] * (event.site is not None)
        facts += [f"{event.current_ma:.2f} mA"] if event.current_ma is not None else []
        facts += [f"left out ({event.rejected})"] * bool(event.rejected)
        facts += ["with lost samples"] * (not recording.is_whole(start, stop))
        return samples_uv, 1000 * (start - event.sample) / rate_hz, ", ".join(facts)

    def edit(self, reject: tuple[int, ...] = (), merge: tuple[int, ...] = ()) -> None:
        """Raises InputError, and changes nothing, if no estimate would be left."""
        if (found := self.found) and isinstance(result := self._result, HdMuneResult):
            merges = (*found.edits.merge, merge) if merge else found.edits.merge
            edits = found.edits.changed(reject=(*found.edits.reject, *reject), merge=merges)
            edits = marked(edits, found.survey)
            self._step(
                result_of(result.source, result.events, estimate(found.survey, edits)), edits
            )

    def decompose(self) -> None:
        """Analyse a recording for its motor units instead, with the same bad channels."""

        def analyse() -> None:
            edits = TrainEdits(bad_channels=self.edits.bad_channels)
            self._show(run_method(self.source.open(), "decompose", {"edits": edits}), edits)
            self._method, self._saved, self.report = "decompose", TrainEdits(), None
            self._earlier, self._undone = [], []
            file = edits_of(last_result(self.source.path, "decompose", self.folder))
            if file and not edits:  # go on from the last report
                saved = given_edits(file, TrainEdits)
                self._step(run_method(self.source.open(), "decompose", {"edits": saved}), saved)
                self._saved = saved

        self.busy = "Decomposing"
        self._work(analyse)

    def edit_train(self, step: Step) -> None:
        """In the thread. If the step is refused, nothing changes but `problem`."""

        def edit() -> None:
            if result := self.decomposed and self.decomposed.after(step):
                self._step(result, result.edits or TrainEdits())

        self.busy = "Editing"
        self._work(edit)

    def move_marker(self, site: int, name: str, at_ms: float) -> None:
        if isinstance(self.edits, MarkerEdits):
            self.analyse_with(self.edits.moved(site, **{name: at_ms}))

    def mark_bad(self, labels: str) -> None:
        """Raises InputError for an unknown label. Units are found anew, so their edits lapse."""
        if self.recording:
            bad = replace(self.recording, bad_channels=()).with_bad_channels(labels).bad_channels
            kept = self.edits if isinstance(self.edits, MarkerEdits) else type(self.edits)()
            self.analyse_with(kept.changed(bad_channels=bad))

    @property
    def has_unit_edits(self) -> bool:
        """Whether `mark_bad` would drop any."""
        return not isinstance(self.edits, MarkerEdits) and bool(self.edits.changed(bad_channels=()))

    def analyse_with(self, edits: Corrections) -> None:
        """In the thread. If the analysis refuses them, nothing changes but `problem`."""

        def analyse() -> None:
            try:
                self._step(run_method(self.source.open(), self._method, {"edits": edits}), edits)
            except InputError as error:
                cause = str(error).removeprefix(f"{self.source.path}: ")
                raise InputError(f"that edit is not made: {cause}") from error

        self.busy = "Analysing"
        self._work(analyse)

    def undo(self) -> None:
        if self._result and self._earlier:
            self._undone.append((self._result, self.edits))
            self._show(*self._earlier.pop())

    def redo(self) -> None:
        if self._result and self._undone:
            self._earlier.append((self._result, self.edits))
            self._show(*self._undone.pop())

    def save_report(self) -> None:
        self.busy = _SAVING
        self._work(self._save)

    def finish_saving(self) -> None:
        """Wait for a report that is being written, so that none is left half done."""
        if self.busy == _SAVING:
            self._thread.join()

    def keep_edits(self) -> Path | None:
        """Save edits that no report holds yet, as a file for `munerig analyze --edits`."""
        if not (self.edits and self.has_unsaved_edits):
            return None
        name = f"{result_stem(self.source.path)}_edits"
        path = save(self.folder, name, {".toml": text_writer(self.edits.as_toml())})[".toml"]
        self._saved = self.edits
        return path

    def _work(self, job: Callable[[], None]) -> None:
        def run() -> None:
            try:
                job()
            except Exception as error:
                self.problem = explained(error)
            self.busy = None

        self.problem = None
        self._thread = threading.Thread(target=run, name="review", daemon=True)
        self._thread.start()

    def _open(self, save_at_once: bool) -> None:
        source = self.source
        if not (source.path.is_file() and is_scan(source.path)):
            recording = source.recording
            self.stimuli = stimuli(recording) if recording.breaks else []
            self.recording = recording
        self.busy = "Analysing"
        with reporting_failure(source, self.folder) if save_at_once else nullcontext():
            result = run_method(source.open(), None)
        self._saved = _no_edits(result)
        self._show(result, self._saved)
        if save_at_once:
            self.busy = _SAVING
            self._save()
        elif self.recording:
            self._go_on_from_last_report()

    def _go_on_from_last_report(self) -> None:
        past = past_exam(self.source.path)
        if file := edits_of(past.result):
            self._step(as_reviewed(self.source, past), given_edits(file, type(self.edits)))
            self._saved, self.report = self.edits, past.result and past.result.with_suffix(".html")

    def _step(self, result: Result, edits: Corrections) -> None:
        if self._result:
            self._earlier.append((self._result, self.edits))
        self._undone.clear()
        self._show(result, edits)

    def _show(self, result: Result, edits: Corrections) -> None:
        self.found = result.estimate if isinstance(result, HdMuneResult) else None
        self._result, self.edits, self.analysis = result, edits, conclude(result)

    def _save(self) -> None:
        if self._result:
            edits = self.edits
            files = {EDITS_ENDING: text_writer(edits.as_toml())} if edits else {}
            self.report = conclude(self._result, self.folder, files).result["report"]
            self._saved = edits


def _no_edits(result: Result) -> Corrections:
    if isinstance(result, HdMuneResult):
        return Edits()
    if isinstance(result, DecomposeResult):
        return TrainEdits()
    return MarkerEdits() if isinstance(result, MWaveResult) else Corrections()
