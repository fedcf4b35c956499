"""`cogrelay rs`: runs one relay as a single node."""

import re
from pathlib import Path

import click

from common.errors import InputError
from launcher.processes.node import BS_ADDRESS, Node, node_options, oracle_option


@click.command("rs")
@click.option("--name", required=True, metavar="NAME", help="Which relay this is: rs1, rs2, ...")
@oracle_option
@click.option("--bs", default=BS_ADDRESS, show_default=True, metavar="ADDRESS", help="The base station's address.")
@node_options
def command(
    name: str,
    oracle: str,
    bs: str,
    plugin_files: tuple[Path, ...],
    key_folder: Path | None,
    wait_s: float,
    supervised: bool,
) -> None:
    """Run only one relay. It gets its settings from the oracle."""
    if not re.fullmatch(r"rs[1-9][0-9]{0,5}", name):
        raise InputError(f"--name {name}: wanted rs1, rs2, ...")
    node = Node(name, key_folder, wait_s, supervised=supervised)
    oracle, bs = node.address("--oracle", oracle), node.address("--bs", bs)

    from cogrelay.schemes.plugins import Plugins, read_plugins
    from common.compiler.kernels import load_kernels
    from rs_agent.process import serve

    plugins = Plugins(read_plugins(plugin_files))
    load_kernels()
    with node.running() as options:
        stop = serve(name, oracle, bs, plugins.find, options)
    node.finish(stop)
