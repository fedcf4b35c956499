import subprocess
import sys

import pytest
from click.testing import CliRunner

from cogrelay.schemes.table import BUILT_IN
from launcher.commands.run import command


def test_the_help_of_run_lists_every_scheme_with_its_summary():
    text = " ".join(CliRunner().invoke(command, ["--help"], terminal_width=200).output.split())
    assert [name for name, scheme in BUILT_IN.items() if f"{name} {scheme.summary}" not in text] == []


@pytest.mark.slow
def test_the_list_of_commands_does_not_load_the_schemes_for_run():
    script = "import sys, launcher.commands.run\nassert 'cogrelay.schemes.table' not in sys.modules"
    subprocess.run([sys.executable, "-c", script], check=True)
