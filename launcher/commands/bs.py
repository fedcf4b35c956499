"""`cogrelay bs`: runs the base station as a single node."""

from pathlib import Path

import click

from common.protocol.messages import BS
from launcher.processes.node import BS_ADDRESS, Node, bind_options, node_options, oracle_option


@click.command("bs")
@oracle_option
@bind_options(BS_ADDRESS)
@node_options
def command(
    oracle: str,
    bind: str,
    insecure: bool,
    listener: int | None,
    plugin_files: tuple[Path, ...],
    key_folder: Path | None,
    wait_s: float,
    supervised: bool,
) -> None:
    """Run only the base station. It gets its settings from the oracle."""
    node = Node(BS, key_folder, wait_s, supervised=supervised)
    listen, oracle = node.listen(bind, listener, insecure=insecure), node.address("--oracle", oracle)

    from bs_agent.process import serve
    from cogrelay.schemes.plugins import Plugins, read_plugins
    from common.compiler.kernels import load_kernels

    plugins = Plugins(read_plugins(plugin_files))
    load_kernels()
    with node.running() as options:
        stop = serve(listen, oracle, plugins.find, options)
    node.finish(stop)
