"""On Linux, the launcher's nodes are forked from a fork server. That server imports this module first.

Loading numba and the agents' kernels is most of a node's start-up time, and here it is done once. The nodes then share
that memory, which also saves space in the processor's caches. The server never receives a scenario, a seed or a key.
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

    load_kernels(assisted=False)  # the launcher starts the compile workers, and tells the user
    gc.freeze()  # a garbage collection would write to every object, so each node would need its own copy


_preload()
