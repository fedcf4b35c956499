"""[scheduler.options], from where it is written to the plug-in's view."""

import pickle

import numpy as np
import pytest

import cogrelay
from channel_oracle.scenario.file import parse_value, save_scenario
from cogrelay.runs.engine import Cell
from common.protocol import wire

OPTIONS = {"Step": 0.5, "step": 1, "whole": 2.0, "greedy": False, "note": 'a "β"\n', "huge": 2**63 - 1}


def typed(options):
    return {name: (type(value), value) for name, value in options.items()}


def with_options(options):
    return cogrelay.Scenario().replace({f"scheduler.options.{name}": value for name, value in options.items()})


def test_options_keep_their_case_and_type_in_a_saved_scenario_and_on_the_wire(tmp_path):
    scenario = with_options(OPTIONS)
    save_scenario(scenario, tmp_path)
    assert typed(cogrelay.load_scenario(tmp_path / "scenario.toml").scheduler.options) == typed(OPTIONS)
    for welcome in Cell(scenario).oracle.welcomes.values():
        assert typed(wire.decode(wire.encode(0, welcome))[1].extensions.options) == typed(OPTIONS)


def test_a_scenario_with_options_is_immutable_and_hashable():
    given = dict(reversed(OPTIONS.items()))
    scenario = cogrelay.Scenario().replace({"scheduler.options": given})
    given.clear()
    assert len({scenario, with_options(OPTIONS), pickle.loads(pickle.dumps(scenario)), cogrelay.Scenario()}) == 2
    with pytest.raises(TypeError):
        scenario.scheduler.options["step"] = 2


def test_one_option_is_set_or_unset_alone_and_a_table_replaces_all():
    scenario = with_options({"a": 1, "b": 2})
    changed = scenario.replace({" Scheduler.Options.C": np.float32(0.5), "scheduler.options.a": None})
    assert typed(changed.scheduler.options) == typed({"b": 2, "C": 0.5})
    assert scenario.replace({"scheduler.options": {"c": 3}}).scheduler.options == {"c": 3}
    assert scenario.replace({"scheduler.options": None}) == cogrelay.Scenario()


def test_the_command_line_gives_no_text_where_a_number_or_a_boolean_was_meant():
    texts = ["False", "true", "-.5", "1e-3", "7", "fast", '"False"']
    assert typed(dict(enumerate(map(parse_value, texts)))) == typed(
        dict(enumerate([False, True, -0.5, 0.001, 7, "fast", "False"]))
    )


def test_each_bad_option_of_a_file_is_named_with_its_line(tmp_path):
    (tmp_path / "s.toml").write_text("[scheduler.options]\na = [1]\nfine = 1\nB = inf\nday = 2020-01-01\n")
    with pytest.raises(cogrelay.InputError) as caught:
        cogrelay.load_scenario(tmp_path / "s.toml")
    assert [problem.partition("s.toml, ")[2].partition(" =")[0] for problem in caught.value.problems] == [
        "line 2: scheduler.options.a",
        "line 4: scheduler.options.B",
        "line 5: scheduler.options.day",
    ]


@pytest.mark.parametrize(
    ("key", "value", "says"),
    [
        ("scheduler.options", 3, "wanted a table"),
        ("scheduler.options", {1: 2}, "wanted a name"),
        ("scheduler.options", {f"o{number}": 0 for number in range(1001)}, "more than 1000"),
        ("scheduler.options.a.b", 1, "wanted a name"),
        ("scheduler.options.", 1, "wanted a name"),
        ("scheduler.options.a", 2**63, "wanted a finite number"),
        ("scheduler.options.a", "\udcff", "wanted a finite number"),
        ("options.Step", 1, r"Did you mean scheduler\.options\.Step"),
    ],
    ids=range(8),
)
def test_unusable_options_are_refused(key, value, says):
    with pytest.raises(cogrelay.InputError, match=says):
        cogrelay.Scenario().replace({key: value})
