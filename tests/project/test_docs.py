"""The manual's tables, links and statements match the product. `test_manual.py` runs its examples."""

import re

import pytest

import cogrelay
from cogrelay.schemes.table import BUILT_IN
from launcher.cli import COMMANDS
from tests.project.key_table import with_key_table
from tests.support import ROOT, scenario

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


def blocks(name, language):
    return re.findall(rf"```{language}\n(.*?)```", page(name), re.DOTALL)


def test_the_key_table_is_current():
    assert with_key_table(page("scenario.md")) == page("scenario.md"), "run: python -m tests.project.key_table"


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


def test_the_careful_relay_collides_less_and_discards_more_as_the_page_says(tmp_path):
    (tmp_path / "careful.py").write_text(blocks("plugins.md", "python")[0])
    careful = cogrelay.simulate(scenario(run__frames=100, scheduler__scheme="careful"), plugins=tmp_path / "careful.py")
    default = cogrelay.simulate(scenario(run__frames=100))
    assert careful.summary["primary_collisions"] < default.summary["primary_collisions"]
    assert careful.summary["bits_dropped_at_relays"] > default.summary["bits_dropped_at_relays"]


def test_the_architecture_page_names_code_that_exists():
    text = page("architecture.md")
    assert [path for path in re.findall(r"`(\w+/[\w/]+\.py)`", text) if not (ROOT / path).exists()] == []
    rows = re.findall(r"^\|[^|]+\| `([\w/]+\.py)` \| (.*) \|$", text, re.MULTILINE)
    assert len(rows) > 20
    for path, names in rows:
        for name in re.findall(r"`(\w+)`", names):
            assert re.search(rf"(def|class) {name}\b", (ROOT / path).read_text(encoding="utf-8")), name
