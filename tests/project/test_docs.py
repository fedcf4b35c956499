"""The manual's examples run, and its tables match the product."""

import re
import shlex

import pytest

import cogrelay
from channel_oracle.scenario.keys import KEYS
from channel_oracle.scenario.model import value_of
from cogrelay.schemes.table import BUILT_IN
from common.errors import shown
from launcher.cli import COMMANDS
from tests import support
from tests.support import ROOT, read_json, scenario

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL)


def test_the_key_table_is_the_products():
    for name, key in KEYS.items():
        default = "unset" if key.default is None else f"`{shown(value_of(cogrelay.Scenario(), name))}`"
        assert f"| `{name}` | {default} | {key.allowed} | {key.meaning} |" in page("scenario.md")


def test_every_result_key_scheme_command_and_public_name_is_documented():
    result = cogrelay.simulate(scenario(run__frames=1))
    assert [
        key
        for key in (*result.summary, *result.users, *result.frames)
        if re.sub(r"_\d+`", "_M`", f"`{key}`") not in page("results.md")
    ] == []
    assert [name for name in BUILT_IN if f"| `{name}` |" not in page("schemes.md")] == []
    assert [name for name in COMMANDS if f"`{name}`" not in PAGES[0].read_text(encoding="utf-8")] == []
    reference = page("api.md") + page("plugins.md") + page("report.md")
    assert [name for name in cogrelay.__all__ if name not in reference] == ["__version__"]


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(path):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", path.read_text(encoding="utf-8")):
        linked = path.parent / target if target else path
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings], anchor


@pytest.mark.parametrize("name", ["scenario.md", "faults.md"])
def test_the_scenario_snippets_load(name, tmp_path):
    (tmp_path / "snippet.toml").write_text(blocks(name, "toml")[0])
    assert cogrelay.load_scenario(tmp_path / "snippet.toml") != cogrelay.Scenario()


@pytest.mark.slow
def test_the_plug_in_tutorial_works_as_told(tmp_path):
    (tmp_path / "careful.py").write_text(blocks("plugins.md", "python")[0])
    for line in blocks("plugins.md", "sh")[0].splitlines():
        done = support.cogrelay(*shlex.split(line)[1:], cwd=tmp_path)
        assert done.returncode == 0, done.stdout + done.stderr
    careful = read_json(min((tmp_path / "runs").iterdir()) / "summary.json")
    default = cogrelay.simulate(scenario(run__frames=200)).summary
    assert careful["primary_collisions"] < default["primary_collisions"]
    assert careful["bits_dropped_at_relays"] > default["bits_dropped_at_relays"]


def test_the_architecture_page_names_code_that_exists():
    text = page("architecture.md")
    assert [path for path in re.findall(r"`(\w+/[\w/]+\.py)`", text) if not (ROOT / path).exists()] == []
    rows = re.findall(r"^\|[^|]+\| `([\w/]+\.py)` \| (.*) \|$", text, re.MULTILINE)
    assert len(rows) > 20
    for path, names in rows:
        for name in re.findall(r"`(\w+)`", names):
            assert re.search(rf"(def|class) {name}\b", (ROOT / path).read_text(encoding="utf-8")), name
