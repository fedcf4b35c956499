"""A run's files, while another program has one open as Windows lets it."""

from pathlib import Path

import pytest

from cogrelay import RunError, load_result, simulate
from tests.support import scenario


@pytest.mark.parametrize("refusals", [3, 1000])
def test_a_file_that_is_held_open_costs_a_checkpoint_and_fails_the_run_only_at_its_end(refusals, tmp_path, monkeypatch):
    left = iter(range(refusals))

    def replace(draft, path, real=Path.replace):
        if path.name == "users.csv" and next(left, None) is not None:
            raise PermissionError
        return real(draft, path)

    monkeypatch.setattr(Path, "replace", replace)
    if refusals == 3:
        assert simulate(scenario(run__frames=2), out=tmp_path).summary["status"] == "complete"
        assert len(load_result(tmp_path).users["goodput"]) == 40
    else:
        with pytest.raises(RunError, match=r"users\.csv.*another program has it open"):
            simulate(scenario(run__frames=2), out=tmp_path)
        assert (tmp_path / "frames.csv").read_text().count("\n") == 3
    assert not list(tmp_path.glob(".*"))
