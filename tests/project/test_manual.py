"""The manual's commands and Python examples run, and give no warning that their page does not mention."""

import click
import pytest

from tests.project.manual import Reader, add_readers_files, is_mentioned, needs_root, shorten_runs
from tests.project.test_docs import PAGES

WARNS = "```sh\nsudo .venv/bin/cogrelay run \\\n  --set traffic.queue_packets=50  # no user has a queue\n```\n"


@pytest.fixture
def unmentioned_warnings(tmp_path, monkeypatch):
    """A function that follows a page, and returns the warnings that the page does not mention."""
    add_readers_files(tmp_path)
    monkeypatch.chdir(tmp_path)
    shorten_runs(monkeypatch)

    def follow(page):
        reader = Reader()
        reader.follow(page)
        return [(step, warning) for step, warning in reader.warnings if not is_mentioned(warning, page)]

    return follow


def marked(path):
    mark = pytest.mark.live if needs_root(path.read_text(encoding="utf-8")) else pytest.mark.slow
    return pytest.param(path, id=path.name, marks=mark)


@pytest.mark.parametrize("path", list(map(marked, PAGES)))
def test_a_page_runs_and_mentions_every_warning(path, unmentioned_warnings):
    assert unmentioned_warnings(path.read_text(encoding="utf-8")) == []


def test_a_commands_warning_is_found_unless_the_page_quotes_it(unmentioned_warnings):
    ((step, warning),) = unmentioned_warnings(WARNS)
    assert (step, "queue_packets" in warning) == ("cogrelay run --set traffic.queue_packets=50", True)
    assert unmentioned_warnings(f"{WARNS}\nIt warns that {warning}.") == []
    assert len(unmentioned_warnings(f"{WARNS}\nIt warns of something else.\n\n{warning}")) == 1


def test_a_python_examples_warning_is_found(unmentioned_warnings):
    page = "Save this as `mine.toml`:\n\n```toml\ntraffic.queue_packets = 50\n```\n\n"
    page += "```python\nimport cogrelay\ncogrelay.simulate(cogrelay.load_scenario('mine.toml'))\n```\n"
    ((_, warning),) = unmentioned_warnings(page)
    assert "queue_packets" in warning


@pytest.mark.parametrize(
    ("command", "error"),
    [
        ("true && cogrelay run --set cell.relay=2", AssertionError),
        ("cogrelay bs --orakel localhost:1", click.UsageError),
    ],
)
def test_a_wrong_command_fails(command, error, unmentioned_warnings):
    with pytest.raises(error):
        unmentioned_warnings(f"```sh\n{command}\n```\n")
