import pytest

from munerig.analysis.registry import METHODS
from munerig.errors import InputError
from munerig.exams.plan import built_in_plans, load_plan
from munerig.files.text.tomltext import read_settings
from munerig.mune.hd.edits import Edits


@pytest.mark.parametrize("name", built_in_plans())
def test_a_built_in_plan_loads_and_names_a_method(name):
    assert load_plan(name).kind.method in METHODS


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("exam = [", "plan.toml"),
        ('exam = "hd-moon"', "no exam 'hd-moon'"),
        ('exam = "hd-mune"\n[pulse]\nwidht_us = 100', "widht_us"),
        ('exam = "hd-mune"\n[pulse]\nwidth_us = 5000', "width_us.*1000"),
        ('exam = "hd-mune"\n[pulse]\nrate_hz = 15', "over limits.max_rate_hz"),
        ('exam = "hd-mune"\n[limits]\nmax_current_ma = nan', "max_current_ma"),
        ('exam = "hd-mune"\n[grid]\nlayout = "big"', "big"),
        ('exam = "hd-mune"\n[settings]\ncolour = 3', "colour"),
        (
            'max current: 10 mA\nexam = "hd-mune"',
            r"line 1 .*`max_current_ma = 10 mA` under \[limits",
        ),
        ('Max-20\nexam = "nerve-conduction"', "line 1"),
        ('Never over 10\nexam = "hd-mune"', "line 1 .*start any other line with #"),
        ('My plan\nbiphasic pulses please\nexam = "hd-mune"', "line 2"),
        ('override the impedance check\nexam = "hd-mune"', "line 1"),
        ('ten milliamps at most\nexam = "hd-mune"', "line 1"),
        ('exam = "hd-mune"\n[pulse]\ncount = 100', "200 a second, over limits.max_rate_hz"),
        ('exam = "hd-mune"\n[pulse]\ncount = 20\nrate_hz = 0.1', "limits.max_train_pulses"),
        ('exam = "hd-mune"\n[pulse]\ncount = 3\ninterval_ms = 5', "limits.max_train_rate_hz"),
        ('exam = "hd-mune"\n[[virtual.mishaps]]\nkind = "slip"\nfactor = 2', "0 to 1"),
    ],
)
def test_a_bad_plan_gets_one_line_with_its_cause(tmp_path, text, cause):
    (tmp_path / "plan.toml").write_text(text)
    with pytest.raises(InputError, match=cause) as error:
        load_plan(tmp_path / "plan.toml")
    assert "\n" not in str(error.value)


@pytest.mark.parametrize(
    "text",
    [
        'Median nerve exam, subject S01, visit 2 on 2026-03-01\nexam = "hd-mune"',
        'Plan: healthy controls\nexam = "hd-mune"',
        'exam = "hd-mune"\n[pulse]\ncount = 2\ninterval_ms = 2',
        'exam = "hd-mune"\n[pulse]\ncount = 20\nrate_hz = 0.1\n[limits]\nmax_train_pulses = 20',
    ],
)
def test_titles_pairs_and_trains_that_are_meant_are_taken(tmp_path, text):
    (tmp_path / "plan.toml").write_text(text)
    assert load_plan(tmp_path / "plan.toml").file.exam == "hd-mune"


@pytest.mark.parametrize(
    ("line", "form"),
    [("reject: 7, 31", r"`reject = \[7, 31\]`"), ("units 7 and 31 are noise", "name = value")],
)
def test_edits_in_prose_are_refused_with_the_right_form(tmp_path, line, form):
    (tmp_path / "edits.toml").write_text(line)
    with pytest.raises(InputError, match=f"line 1 .*{form}"):
        read_settings(tmp_path / "edits.toml", Edits)


def test_the_shared_settings_are_refused_or_taken(shared):
    folder = shared / "cases" / "settings"
    for name, cause in (("limit-as-prose", "line 1"), ("train", "max_rate_hz")):
        with pytest.raises(InputError, match=cause):
            load_plan(folder / f"{name}.toml")
    with pytest.raises(InputError, match=r"reject = \[7, 31\]"):
        read_settings(folder / "edits-as-prose.toml", Edits)
    assert load_plan(folder / "small-steps.toml").file.limits.max_step_ma == 0.5


def test_a_missing_plan_lists_the_built_in_ones():
    with pytest.raises(InputError, match=r"no such plan file; built in are .*hd-mune"):
        load_plan("mine.toml")
