"""Give an existing exam the facts of who and what was examined. Its samples are never opened."""

from dataclasses import replace
from pathlib import Path

from munerig.errors import InputError
from munerig.examination import Examination
from munerig.files.bids import listings, runs, waiting
from munerig.files.bids.names import EXAMINATION_KEY, entities, json_bytes, own_sidecar, read_json
from munerig.files.bids.sidecars import description_keys
from munerig.files.readers import locate
from munerig.files.text.decoding import file_trouble
from munerig.files.visits.described import read_examination


def check(path: Path, given: Examination) -> list[Path]:
    """The files that the facts would go to: every run of the exam, if it was resumed."""
    if not given.to_dict():
        raise InputError("nothing is given to annotate with: give the muscle, the side or the like")
    if not (file := locate(path)).is_file():
        raise InputError(f"{path}: no such file")
    if file.suffix.lower() == ".json":
        raise InputError(f"{path} is a sidecar: name its recording")
    named = entities(file)
    for key, what, value in (("sub", "subject", given.subject), ("ses", "session", given.session)):
        if value and named.get(key, value) != value:
            raise InputError(f"{path} is filed under the {what} {named[key]}, and is not renamed")
    files = runs.chain(file)
    for later in sorted(set(file.parent.glob(f"*{file.suffix}")) - {file}):
        try:
            if len(whole := runs.chain(later)) > len(files) and file in whole:
                files = whole
        except InputError:  # another exam's fault
            continue
    for run in files:
        if (description := waiting.newest(own_sidecar(run, "emg", ".json"))).exists():
            read_json(description)  # one that cannot be read must not be replaced
    return files


def annotate(path: Path, given: Examination) -> Examination:
    """Store what is given, keep the rest, and return all that is now known."""
    files = check(path, given)
    try:
        for file in files:
            _store(file, given)
    except OSError as error:
        name = Path(error.filename2 or error.filename or path).name
        raise InputError(f"cannot write {name} beside {path}: {file_trouble(error)}") from error
    return read_examination(files[-1])


def _store(file: Path, given: Examination) -> None:
    named = entities(file)
    keys = description_keys(
        replace(
            given,
            subject="" if "sub" in named else given.subject,
            session="" if "ses" in named else given.session,
        )
    )
    path = own_sidecar(file, "emg", ".json")
    content = read_json(latest) if (latest := waiting.newest(path)).exists() else {}
    before = content.get(EXAMINATION_KEY)
    ours = (before if isinstance(before, dict) else {}) | keys.get(EXAMINATION_KEY, {})
    content |= keys | ({EXAMINATION_KEY: ours} if ours else {})
    waiting.write(path, json_bytes(content))
    if given.muscle:
        listings.name_muscle(own_sidecar(file, "channels", ".tsv"), given.muscle)
    if "sub" in named:
        for table in listings.enter(file, read_examination(file), correcting=given):
            raise InputError(f"{table} is open in another program: close it, and annotate again")
