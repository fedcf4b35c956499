"""A copy of the checkout, driven as a user drives it: through Compose and its variables."""

import json
import os
import secrets
import shutil
import subprocess
import sys
import time
from pathlib import Path

import yaml

from tests.launcher.containers.tools import run

IMAGE = "cogrelay-test"
_PATIENCE_S = 180


def copy_checkout(source, target):
    """What a clone holds, with the edits that are not committed yet."""
    made = shutil.ignore_patterns(".git", ".venv", ".*_cache", ".hypothesis", "__pycache__")

    def unwanted(folder, names):
        return made(folder, names) | ({"runs"} if folder == str(source) else set())

    shutil.copytree(str(source), target, ignore=unwanted)
    (target / "runs").mkdir()
    (target / "runs/.gitkeep").touch()


class Cell:
    def __init__(self, folder, compose, base_image):
        self.folder, self._compose, self._base_image = folder, compose, base_image
        self.project = f"cogrelaytest{secrets.token_hex(4)}"
        self._override()

    def _override(self):
        """All that differs from a user's run: the base, and a tag that leaves the user's own image alone."""
        self.nodes = list(yaml.safe_load((self.folder / "docker-compose.yml").read_text())["services"])
        services = {name: {"image": IMAGE} for name in self.nodes}
        services["bs"]["build"] = {"context": ".", "args": {"BASE_IMAGE": self._base_image}}
        (self.folder / "docker-compose.override.yml").write_text(yaml.safe_dump({"services": services}))

    def write_file_for(self, scenario):
        text = run(sys.executable, "-m", "launcher", "compose", scenario, cwd=self.folder)
        (self.folder / "docker-compose.yml").write_text(text)
        self._override()

    def give_to(self, user_id):
        run("chown", "-R", f"{user_id}:{user_id}", self.folder)

    def compose(self, *arguments, **variables):
        inherited = {name: value for name, value in os.environ.items() if not name.startswith(("COGRELAY", "COMPOSE"))}
        # Without BuildKit, both generations of Compose share one cache of layers.
        environment = inherited | {"DOCKER_BUILDKIT": "0", "COMPOSE_HTTP_TIMEOUT": "300"} | variables
        command = [*self._compose, "--ansi=never", "-p", self.project, *arguments]
        return run(*command, timeout_s=1800 if arguments == ("build",) else 600, cwd=self.folder, env=environment)

    def containers(self):
        """What the engine knows of each node's container."""
        ids = run("docker", "ps", "-aq", "--filter", f"label=com.docker.compose.project={self.project}").split()
        found = json.loads(run("docker", "inspect", *ids)) if ids else []
        return {each["Config"]["Labels"]["com.docker.compose.service"]: each for each in found}

    def docker(self, *command, node):
        return run("docker", *command, self.containers()[node]["Id"])

    def log(self, node):
        command = ["docker", "logs", self.containers()[node]["Id"]]
        return subprocess.run(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True, check=True).stdout

    def await_log(self, node, text, times=1):
        deadline_s = time.monotonic() + _PATIENCE_S
        while True:
            running = self.containers()[node]["State"]["Running"]
            if (log := self.log(node)).count(text) >= times:
                return
            assert running, f"{node} ended without saying {text!r}:\n{log}"
            assert time.monotonic() < deadline_s, f"{node} never said {text!r}:\n{log}"
            time.sleep(0.3)

    def exit_codes(self):
        """Wait for every container to end by itself."""
        containers = self.containers()
        codes = run("docker", "wait", *(each["Id"] for each in containers.values()), timeout_s=_PATIENCE_S).split()
        return dict(zip(containers, map(int, codes), strict=True))

    def results(self):
        return sorted(path for path in Path(self.folder, "runs").iterdir() if path.is_dir())

    def remove(self):
        containers = self.containers()
        for node in containers:
            print(f"--- {node}\n{self.log(node)}")
        if containers:
            run("docker", "rm", "--force", *(each["Id"] for each in containers.values()))
        self.compose("down")
