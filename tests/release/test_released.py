"""What release 0.1.0 promised. Its list was written under that release: never write it again."""

import inspect
from pathlib import Path

import pytest

from munerig import api
from tests.release import surface

PROMISED = set(Path(__file__).with_name("0.1.0.txt").read_text(encoding="utf-8").splitlines())
STATIC = {line for line in PROMISED if line.startswith(("api.", "munerig", "plan "))}


def test_names_arguments_flags_and_plan_keys_remain():
    assert len(STATIC) > 400
    assert sorted(STATIC - {*surface.names(), *surface.flags(), *surface.plans()}) == []


@pytest.mark.parametrize("name", ["read", "analyze", "run", "run_virtual", "Event", "Recording"])
def test_no_new_argument_is_required(name):
    for each in inspect.signature(getattr(api, name)).parameters.values():
        is_optional = each.default is not each.empty or each.kind is each.VAR_KEYWORD
        assert is_optional or f"api.{name}({each.name})" in PROMISED


@pytest.mark.slow
def test_json_keys_remain(tmp_path):
    assert len(PROMISED - STATIC) > 400
    assert sorted(PROMISED - STATIC - {*surface.results(tmp_path)}) == []
