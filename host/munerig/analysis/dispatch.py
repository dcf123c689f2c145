"""Choose a method for an input, run it, and save what it gives."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from munerig.analysis.absent import absent_result
from munerig.analysis.inputs import InputFile
from munerig.analysis.registry import METHODS, Method, find_method
from munerig.analysis.result import Headline, Result, Writers, source_warnings
from munerig.analysis.saving import json_writer, result_stem, save, text_writer
from munerig.errors import InputError, OptionError
from munerig.files.formats.scans import Scan
from munerig.jsontext import JsonObject
from munerig.recording import Recording
from munerig.report.header import header_of, timed_dose
from munerig.report.page import Page, render, summarise
from munerig.report.visit import Chapter


@dataclass(frozen=True)
class Analysis:
    """A result as it is shown. Unlike the result itself, it is small enough to leave a worker."""

    result: JsonObject  # as `--json` prints it
    headline: Headline
    summary: Mapping[str, object] = field(default_factory=dict)
    overall: Callable[[Sequence[Mapping[str, object]]], list[list[object]]] = Result.overall
    chapter: Chapter | None = None  # for the report of its visit, once it has a report of its own


def choose_method(source: Recording | Scan) -> Method:
    if isinstance(source, Scan):
        return METHODS["scan"]
    if source.metadata.get("method") in METHODS:
        return METHODS[source.metadata["method"]]
    trial_types = {event.trial_type for event in source.events}
    return next((m for m in METHODS.values() if m.default_for in trial_types), METHODS["maps"])


def run_method(
    source: Recording | Scan, name: str | None, options: Mapping[str, object] | None = None
) -> Result:
    """Run the method of this name, or the one that the input calls for."""
    method, options = find_method(name) if name else choose_method(source), options or {}
    if not name and "trigger" in options and "trigger" not in method.options:
        method = METHODS["responses"]
    _check_options(method, options)
    try:
        if isinstance(source, Scan) and method.name != "scan":
            raise InputError(f"a scan of amplitudes has no samples for the {method.name} method")
        if "edits" in options and "edits" not in method.options:
            source, options = _with_edits(source, options)
        absent = absent_result(source, method.name) if isinstance(source, Recording) else None
        return absent or method.function(source, **options)
    except InputError as error:
        text = f"{error} ({_flag(error.option)})" if isinstance(error, OptionError) else str(error)
        if isinstance(source, Recording) and (troubles := source.metadata.get("troubles")):
            text += f". During the exam: {' '.join(map(str, troubles)).rstrip('.')}"
        is_named = source.path is None or str(source.path) in text
        raise InputError(text if is_named else f"{source.path}: {text}") from error


def _with_edits(
    source: Recording | Scan, options: Mapping[str, object]
) -> tuple[Recording, Mapping[str, object]]:
    """A method with no edits of its own still takes the channels that were marked bad."""
    from munerig.analysis.edits import given_edits  # pydantic is slow to import
    from munerig.corrections import Corrections

    if isinstance(source, Scan):
        raise InputError("a scan of amplitudes has no use for --edits")
    edits = given_edits(options["edits"], Corrections)
    return edits.applied_to(source), {k: v for k, v in options.items() if k != "edits"}


def _flag(option: str) -> str:
    return "--" + option.replace("_", "-")


def _check_options(method: Method, options: Mapping[str, object]) -> None:
    if unknown := sorted(options.keys() - {*method.options, *method.python_options, "edits"}):
        raise InputError(f"the {method.name} method has no use for {_flag(unknown[0])}")


def analyze_file(
    file: InputFile,
    name: str | None = None,
    out: Path | None = None,
    options: Mapping[str, object] | None = None,
) -> Analysis:
    """Analyse one input. With `out`, the result, the report and any other files are saved there."""
    options = dict(options or {})
    if name:  # before a large file is opened
        _check_options(find_method(name), options)
    source = file.open(as_scan=name == "scan")
    if isinstance(source, Recording) and (name or choose_method(source).name) == "decompose":
        grids = file.grid_by_grid()
        if len(grids) > 1:
            source, options["other_grids"] = grids[0], grids[1:]
    for key in ("cmap", "follow"):
        if isinstance(path := options.get(key), Path):  # from the same amplifier, so read alike
            columns = file.only("emg", "time", "trigger").columns
            other = replace(file, path=path, events=None, pulse_ms=None, columns=columns)
            options[key] = other.recording
    return conclude(run_method(source, name, options), out)


def conclude(result: Result, out: Path | None = None, more: Writers | None = None) -> Analysis:
    """With `out`, save the result, its report, its other files and any `more` there."""
    values, chapter = result.to_dict(), None
    if out is not None:
        page = result.page()
        chapter = chapter_of(result, page)
        name = result_stem(result.source.path) if result.source.path else "recording"
        writers = {
            ".html": text_writer(render(page, chapter.summary)),
            ".json": json_writer(values),
            **result.files(),
            **(more or {}),
        }
        values["report"] = save(out, f"{name}_{values['method']}", writers)[".html"]
    headline = [*result.headline(), *result.finding_lines()]
    return Analysis(values, headline, result.summary(), result.overall, chapter)


@contextmanager
def reporting_failure(file: InputFile, out: Path) -> Iterator[None]:
    """An exam whose analysis fails still leaves a report, of why, and of what went wrong in it."""
    try:
        yield
    except (InputError, ArithmeticError, ValueError) as error:
        source = file.recording
        why = str(error).removeprefix(f"{source.path}: ")
        warnings = [f"The recording could not be analysed: {why}.", *source_warnings(source)]
        headline = [("Result", "none")]
        page = Page("No result", file.path.name, source.origin, headline, warnings, ())
        page = replace(page, header=header_of(source))
        writers = {".html": text_writer(render(page, summarise(page)))}
        report = save(out, f"{result_stem(file.path)}_no-result", writers)[".html"]
        raise InputError(f"{error}; the report is {report}") from error


def chapter_of(result: Result, page: Page) -> Chapter:
    source = result.source
    earlier = source.metadata.get("earlier_runs", ()) if isinstance(source, Recording) else ()
    return Chapter(
        source.examination,
        source.path and source.path.resolve(),
        frozenset(run.get("file", "") for run in earlier),
        timed_dose(source),
        replace(page, sections=()),
        summarise(page),
    )
