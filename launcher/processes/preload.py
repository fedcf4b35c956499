"""Importing this prepares the fork server that a launcher's nodes come from, on Linux.

It loads numba and the agents' kernels once, which is most of a node's start-up, and its children share that memory
and so the processor's caches. It never sees a scenario, a seed or a key.
"""

import ctypes
import gc
import signal

_PR_SET_PDEATHSIG = 1


def _preload() -> None:
    ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)  # end with the launcher, even while compiling
    gc.set_threshold(50_000)

    import bs_agent.process  # noqa: F401
    import cogrelay.schemes.plugins  # noqa: F401
    import launcher.processes.node
    import launcher.processes.starter  # noqa: F401
    import rs_agent.process  # noqa: F401
    from common.compiler.kernels import load_kernels

    load_kernels(assisted=False)  # the launcher shares out the cores, and gives the notice
    gc.freeze()  # a collection would write to every object, and so unshare its page


_preload()
