"""`cogrelay keys`: keys for a cell on several hosts."""

from pathlib import Path

import click
import msgspec

from channel_oracle.results.folder import write_new_file
from common.errors import InputError
from common.limits import MAX_RELAYS
from common.protocol.messages import ORACLE, agent_names
from common.transport.access import key_file, make_keys
from launcher.options import PATH


@click.command("keys")
@click.argument("folder", metavar="DIR", type=PATH)
@click.option("--relays", type=click.IntRange(0, MAX_RELAYS), default=6, show_default=True, help="Relays in the cell.")
def command(folder: Path, relays: int) -> None:
    """Make one key file per node in DIR. Give each host only its own node's file."""
    keys = make_keys([ORACLE, *agent_names(relays)])
    if any(key_file(folder, name).exists() for name in keys):
        raise InputError(f"{folder} holds keys already, and they are never overwritten. Give a new folder.")
    for name, own in keys.items():
        write_new_file(
            key_file(folder, name), msgspec.json.format(msgspec.json.encode(own)).decode() + "\n", mode=0o600
        )
    click.echo(
        f"Wrote {len(keys)} key files to {folder}. Start each node with --keys DIR, where DIR holds its own file."
    )
