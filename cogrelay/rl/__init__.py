"""Learning a scheduler. Importing this registers the Gymnasium environment "cogrelay/Cell-v0".

`as_scheme` runs a trained policy as a plug-in. It needs no Gymnasium, and loads none of the oracle's code.
"""

import importlib.util

from cogrelay.rl.adapter import as_scheme

__all__ = ["as_scheme"]

if importlib.util.find_spec("gymnasium"):
    import gymnasium

    gymnasium.register("cogrelay/Cell-v0", entry_point="cogrelay.rl.environment:CellEnv")
