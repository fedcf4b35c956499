"""What `cogrelay compose` mounts when a scenario's fading file lives elsewhere."""

from pathlib import Path

import numpy as np
import pytest
import yaml
from click.testing import CliRunner

from launcher.commands import compose


@pytest.mark.parametrize(
    ("name", "link", "mounted"),
    [
        ("../data/h.npy", None, True),
        ("h.npy", ("h.npy", "../data/h.npy"), True),
        ("linked/h.npy", ("linked", "../data"), True),
        ("{top}/data/h.npy", None, False),
        ("h.npy", ("h.npy", "{top}/data/h.npy"), False),
        ("linked/h.npy", ("linked", "{top}/data"), False),
    ],
)
def test_the_file_is_mounted_or_the_user_is_told(tmp_path, monkeypatch, name, link, mounted):
    for folder in ("cells", "data", "clone"):
        (tmp_path / folder).mkdir()
    np.save(tmp_path / "data" / "h.npy", np.ones((2000, 4, 46), np.uint8))
    if link:
        (tmp_path / "cells" / link[0]).symlink_to(link[1].format(top=tmp_path))
    (tmp_path / "cells" / "cell.toml").write_text(f"[radio]\nfading = '{name.format(top=tmp_path)}'\n")
    monkeypatch.chdir(tmp_path / "clone")
    warnings = []
    monkeypatch.setattr(compose.log, "warning", lambda text, *_: warnings.append(text))
    services = yaml.safe_load(CliRunner().invoke(compose.command, ["../cells/cell.toml"]).stdout)["services"]
    folder = services["oracle"]["volumes"][-1]["source"].partition(":-")[2].removesuffix("}")
    assert Path(folder) == (tmp_path if mounted else tmp_path / "cells")
    assert ["absolute path" in warning for warning in warnings] == [True] * (not mounted)
