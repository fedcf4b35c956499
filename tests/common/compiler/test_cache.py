"""The compiled cache, on tiny kernels of the tests' own. Importing one afresh stands for a new process."""

import errno
import importlib
import itertools
import logging
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numba
import pytest

from common.compiler import cache, compile_workers, kernels, module
from common.system.locks import locking
from tests.support import wait_until

TINY = """
from common.compiler.kernels import kernel

STEP = 1.0

@kernel
def advance(x: float) -> float:
    return x + STEP
"""
CALLER = """
from common.compiler.kernels import kernel
from tiny import advance

@kernel
def twice(x: float) -> float:
    return advance(advance(x))
"""
WITHOUT_UNDOCUMENTED_PARTS = """
import logging, numba, numpy as np
from numba.core.cpu import CPUTargetOptions
from numba.core.dispatcher import Dispatcher

numba.njit(lambda numbers: numbers[0])(np.zeros(1))  # numba itself uses these parts as it starts
for name in ("_nrt", "forceinline", "no_cfunc_wrapper", "no_cpython_wrapper", "enable_caching", "disable_compile"):
    (owner,) = (each for each in (*CPUTargetOptions.__mro__, *Dispatcher.__mro__) if name in vars(each))
    delattr(owner, name)

from common.compiler.kernels import Vector, inlined, kernel, load_kernels

@inlined
def twice(x):
    return 2.0 * x

@kernel(allocates=False)
def double(numbers: Vector) -> None:
    for index in range(numbers.size):
        numbers[index] = twice(numbers[index])

logging.basicConfig(level=logging.INFO)
load_kernels()
double(numbers := np.array([1.0, 3.0]))
print(numbers)
"""


class Host:
    def __init__(self, folder):
        self.code, self.root = folder / "code", folder / "cache" / "cogrelay"
        self.code.mkdir()
        self.write(tiny=TINY, caller=CALLER)

    def write(self, **sources):
        for name, source in sources.items():
            (self.code / f"{name}.py").write_text(source)

    def forget(self):
        for path in self.code.glob("*.py"):
            sys.modules.pop(path.stem, None)
            module.MODULES.pop(path.stem, None)
        kernels._announce.cache_clear()
        module._toolchain.cache_clear()
        importlib.invalidate_caches()

    def start(self, name="tiny"):
        self.forget()
        imported = importlib.import_module(name)
        kernels.load_kernels(assisted=False)
        return imported

    def run(self):
        """Whether the kernel, which must work, was "compiled" or "read"."""
        advance = self.start().advance
        assert advance(2.0) == 3.0
        return "read" if advance.stats.cache_hits else "compiled"

    def folders(self):
        return sorted(path for path in self.root.iterdir() if path.is_dir())


@pytest.fixture
def host(tmp_path, monkeypatch):
    host = Host(tmp_path)
    (tmp_path / "tmp").mkdir()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(host.root.parent))
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "tmp"))
    monkeypatch.setattr(kernels, "_unloaded", [])
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.syspath_prepend(host.code)
    yield host
    host.forget()


def test_it_compiles_once_with_one_notice_whatever_the_sources_date(host, caplog):
    caplog.set_level(logging.INFO, "cogrelay")
    assert host.run() == "compiled"
    os.utime(host.code / "tiny.py", (1, 1))
    assert host.run() == "read"
    assert caplog.text.count("Compiling the solver, once") == 1
    assert not numba.config.CACHE_LOCATOR_CLASSES  # the user's own functions keep numba's ways


@pytest.mark.parametrize("pattern", ["*.nbc", "*.nbi", "*.json"])
@pytest.mark.parametrize("damage", ["emptied", "garbled", "deleted"])
def test_a_damaged_file_is_compiled_again(host, pattern, damage):
    host.run()
    (file,) = host.folders()[0].glob(pattern)
    data = bytearray(file.read_bytes())
    data[len(data) // 2] ^= 0xFF
    file.unlink() if damage == "deleted" else file.write_bytes(data if damage == "garbled" else b"")
    assert [host.run(), host.run()] == ["compiled", "read"]
    assert len(host.folders()) == 1


def test_a_file_in_the_place_of_an_entry_is_replaced(host):
    host.run()
    (entry,) = host.folders()
    shutil.rmtree(entry)
    entry.write_text("")
    assert [host.run(), host.run()] == ["compiled", "read"]
    assert host.folders() == [entry]


@pytest.mark.parametrize("may_rename", [True, False], ids=["own cache", "sticky shared cache"])
def test_another_users_unreadable_entry_costs_one_compilation(host, may_rename, monkeypatch):
    """Permissions do not stop root, so the refusals are simulated."""
    host.run()
    (entry,) = host.folders()
    theirs = entry.stat().st_ino

    def refusing(call, folder_of):
        def refuse(path, *rest, **options):
            if folder_of(path).exists() and folder_of(path).stat().st_ino == theirs:
                if options.get("ignore_errors"):
                    return None
                raise PermissionError(path)
            return call(path, *rest, **options)

        return refuse

    monkeypatch.setattr(Path, "read_bytes", refusing(Path.read_bytes, lambda path: path.parent))
    monkeypatch.setattr(shutil, "rmtree", refusing(shutil.rmtree, Path))
    if not may_rename:
        monkeypatch.setattr(Path, "rename", refusing(Path.rename, Path))
    assert [host.run(), host.run()] == ["compiled", "read"]


@pytest.mark.slow
def test_kernels_work_on_a_numba_without_the_undocumented_parts(host):
    host.write(script=WITHOUT_UNDOCUMENTED_PARTS)
    done = subprocess.run([sys.executable, host.code / "script.py"], capture_output=True, text=True, check=False)
    assert done.stdout == "[2. 6.]\n", done.stderr
    assert "on every run" in done.stderr


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK], ids=["Lustre", "NFS"])
def test_it_needs_no_locks(host, code, monkeypatch):
    def refuse(*_):
        raise OSError(code, "no locks")

    monkeypatch.setattr("fcntl.flock", refuse)
    assert [host.run(), host.run()] == ["compiled", "read"]


def test_a_frozen_holder_of_the_lock_is_not_awaited_for_ever(host, monkeypatch):
    host.run()
    (host.folders()[0] / "checksums.json").unlink()
    monkeypatch.setattr(module, "_LOCK_WAIT_S", 0.01)
    with locking(next(host.root.glob("tiny-*.lock"))):
        assert [host.run(), host.run()] == ["compiled", "read"]


def test_a_second_kind_of_processor_has_its_own_folder_and_lock(host, monkeypatch):
    monkeypatch.setattr(numba.config, "CPU_NAME", None)
    host.run()
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(module, "llvm", type("LLVM", (), vars(module.llvm) | {"get_host_cpu_name": lambda: "other"}))
        assert [host.run(), host.run()] == ["compiled", "read"]
    assert host.run() == "read"
    assert len(host.folders()) == len(list(host.root.glob("tiny-*.lock"))) == 2


def test_a_change_in_a_callees_file_reaches_its_caller(host):
    assert host.start("caller").twice(0.0) == 2.0
    assert host.run() == "read"
    host.write(tiny=TINY.replace("x + STEP", "x - STEP"))
    assert host.start("caller").twice(0.0) == -2.0


def test_an_unwritable_home_gets_one_private_folder_for_all_runs(host, tmp_path):
    host.root.parent.write_text("no folder can be made here, even by root")
    assert [host.run(), host.run(), host.run()] == ["compiled", "read", "read"]
    (spare,) = (tmp_path / "tmp").iterdir()
    assert spare.stat().st_mode & 0o077 == 0


def test_a_spare_folder_that_others_can_write_is_not_trusted(host, tmp_path, caplog):
    host.root.parent.write_text("")
    host.run()
    next((tmp_path / "tmp").iterdir()).chmod(0o777)
    caplog.set_level(logging.INFO, "cogrelay")
    assert host.run() == "compiled"
    assert "on every run until NUMBA_CACHE_DIR names a folder" in caplog.text


def test_a_cache_that_cannot_be_written_is_still_read(host, monkeypatch):
    def read_only(path, flags, *rest, os_open=os.open, **options):
        if flags & (os.O_WRONLY | os.O_RDWR):
            raise OSError(errno.EROFS, "read-only")
        return os_open(path, flags, *rest, **options)

    host.run()
    monkeypatch.setattr(os, "open", read_only)
    assert cache.writable_root("any") is None
    assert host.run() == "read"


def test_a_disk_that_fills_costs_only_the_cache(host, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "full")

    with monkeypatch.context() as meanwhile:
        meanwhile.setattr(os, "replace", full)
        assert host.run() == "compiled"
    assert host.folders() == []
    assert [host.run(), host.run()] == ["compiled", "read"]


def test_only_an_old_draft_is_cleared_away(host):
    for name in (".draft-old", ".draft-new"):
        (host.root / name).mkdir(parents=True)
    os.utime(host.root / ".draft-old", (1, 1))
    host.run()
    assert [path.name for path in host.root.glob(".draft-*")] == [".draft-new"]


@pytest.mark.parametrize("python", ["/no/such/python", "/opt/matlab", ""])
def test_where_no_child_can_start_the_process_compiles_alone(host, python, monkeypatch):
    monkeypatch.setattr(sys, "executable", python)
    monkeypatch.setattr(compile_workers, "_cores", lambda: 2)
    caller = importlib.import_module("caller")
    kernels.load_kernels()
    assert (caller.twice(0.0), len(host.folders())) == (2.0, 2)


@pytest.mark.slow
def test_what_a_worker_compiles_is_read_by_its_parent(host, monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(host.code))
    monkeypatch.setattr(compile_workers, "_cores", lambda: 2)
    with compile_workers.compile_workers(["caller", "tiny"], cache.writable_root("any"), busy_cores=1):
        wait_until(lambda: len(list(host.root.glob("[ct]*/checksums.json"))) == 2, "both modules")
    assert host.start("caller").twice.stats.cache_hits
    assert host.run() == "read"


@pytest.mark.slow
def test_unguarded_scripts_that_start_together_compile_each_kernel_once(host):
    script = "import caller, tiny\nfrom common.compiler.kernels import load_kernels\nload_kernels()\n"
    host.write(script=script + "print(caller.twice(0.0), len(caller.twice.stats.cache_misses))")
    command = [sys.executable, host.code / "script.py"]
    processes = [subprocess.Popen(command, stdout=subprocess.PIPE, text=True) for _ in range(3)]
    words = list(itertools.chain(*(process.communicate(timeout=200)[0].split() for process in processes)))
    assert words[::2] == ["2.0"] * 3
    assert sum(map(int, words[1::2])) <= 1
    assert len(host.folders()) == 2
