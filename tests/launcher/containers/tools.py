"""What the container tests need and no registry gives them: base images, and both generations of Compose.

Run as a module, it fetches them ahead. That needs only pip, so it can overlap the project's installation.
"""

import hashlib
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[3]
BASE_SUITE, BASE_PYTHON = "bookworm", "3.11"
NEWEST_SUITE, NEWEST_PYTHON = "trixie", "3.13"
_PACKAGES = "python3-venv,passwd,libstdc++6"
COMPOSE_V2_SUITE = "trixie"
# On some storage drivers each step of a build walks every file of the image.
_UNUSED = ("var/cache", "var/lib/apt", "var/lib/dpkg", "usr/share/doc", "usr/share/locale", "usr/share/man")
_CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "cogrelay-tests"


def run(*command, timeout_s=600, **options):
    """The command's output. It must succeed."""
    words = [str(word) for word in command]
    if not shutil.which(words[0]):
        raise RuntimeError(f"{words[0]} is not installed; docs/deployment.md lists what these tests need")
    done = subprocess.run(words, capture_output=True, text=True, timeout=timeout_s, **options)
    if done.returncode:
        raise RuntimeError(f"{' '.join(words)} exited with {done.returncode}:\n{done.stdout}{done.stderr}")
    return done.stdout


def _answers(*command):
    return bool(shutil.which(command[0])) and not subprocess.run(command, capture_output=True).returncode


def _debian_mirror():
    mirrors = run("apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian").split()
    assert mirrors, "apt knows no Debian mirror; run apt-get update"
    return mirrors[0]


def base_image():
    """Debian's Python, with pip pointed at a folder of wheels. The engine keeps it until the dependencies change."""
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text())
    wanted = [*project["build-system"]["requires"], *project["project"]["dependencies"]]
    name = f"cogrelay-test-base:{hashlib.sha256(repr([BASE_SUITE, _PACKAGES, wanted]).encode()).hexdigest()[:12]}"
    if _answers("docker", "image", "inspect", name):
        return name
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor() as pool:
        root, wheels, archive = (Path(scratch, each) for each in ("root", "wheels", "base.tar"))
        pip = [sys.executable, "-m", "pip", "download", "--only-binary=:all:", "--python-version", BASE_PYTHON]
        download = pool.submit(run, *pip, "--dest", wheels, *wanted)
        run("mmdebstrap", "--variant=essential", f"--include={_PACKAGES}", BASE_SUITE, root, _debian_mirror())
        download.result()
        wheels.rename(root / "wheels")
        run("tar", "-C", root, *(f"--exclude=./{folder}" for folder in _UNUSED), "-cf", archive, ".")
        settings = "ENV PATH=/usr/sbin:/usr/bin PIP_NO_INDEX=1 PIP_FIND_LINKS=/wheels"
        run("docker", "import", "--change", settings, archive, name)
    return name


def newest_image():
    """Debian's newest Python, with nothing installed in it."""
    name = f"cogrelay-test-python:{NEWEST_SUITE}"
    if not _answers("docker", "image", "inspect", name):
        with tempfile.TemporaryDirectory() as scratch:
            archive, packages = Path(scratch, "base.tar"), "--include=python3-venv,libstdc++6"
            run("mmdebstrap", "--variant=essential", packages, NEWEST_SUITE, archive, _debian_mirror())
            run("docker", "import", archive, name)
    return name


def compose_v1():
    assert run("docker-compose", "version", "--short").startswith("1.29"), "wanted Debian 12's docker-compose"
    return ["docker-compose"]


def compose_v2():
    """The installed plug-in, or else Debian 13's, unpacked into the cache and not installed."""
    if _answers("docker", "compose", "version"):
        return ["docker", "compose"]
    program = _CACHE / f"docker-compose-{COMPOSE_V2_SUITE}"
    if not program.exists():
        _CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=_CACHE) as scratch:
            work = Path(scratch)
            (work / "lists/partial").mkdir(parents=True)
            (work / "sources.list").write_text(
                "deb [signed-by=/usr/share/keyrings/debian-archive-keyring.gpg] "
                f"{_debian_mirror()} {COMPOSE_V2_SUITE} main\n"
            )
            apart = {
                "Dir::Etc::SourceList": work / "sources.list",
                "Dir::Etc::SourceParts": "-",
                "Dir::State::Lists": work / "lists",
                "Dir::Cache": work,
                "Acquire::Languages": "none",
            }
            apt = ["apt-get", *(f"--option={key}={value}" for key, value in apart.items())]
            run(*apt, "update")
            run(*apt, "download", f"docker-compose/{COMPOSE_V2_SUITE}", cwd=work)
            run("dpkg-deb", "--extract", *work.glob("*.deb"), work / "files")
            (work / "files/usr/libexec/docker/cli-plugins/docker-compose").rename(program)
    return [str(program)]


if __name__ == "__main__":
    with ThreadPoolExecutor() as pool:
        for fetched in [pool.submit(fetch) for fetch in (base_image, newest_image, compose_v2)]:
            fetched.result()
