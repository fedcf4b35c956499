"""docs/protocol.md matches the messages, and is enough to write a node from."""

import ast
import re
import subprocess
import sys
import typing

import msgspec
import pytest
from msgspec import inspect

from cogrelay import load_result
from common.limits import LARGEST
from common.protocol import messages, wire
from common.protocol.axes import Array, Since
from common.system.timeouts import DEAD_LINK_S, HEARTBEAT_S
from common.transport.sockets import QUEUE_LIMIT
from common.version import PROTOCOL
from tests.support import ROOT, as_settings, cogrelay

PAGE = (ROOT / "docs" / "protocol.md").read_text(encoding="utf-8")
RELAY = ROOT / "tests" / "outside_relay.py"
KINDS = (*typing.get_args(messages.AnyMessage), messages.Diagnostics, messages.Extensions, messages.LocatedPrimaries)
NAMED_TYPES = {
    "int 0 to 1000000000": "frame",
    "list of int 1 to 100": "relays",
    "list of int -100 to 9999": "ids",
    "float 0 to 1": "probability",
}
MARKS = {None: "", Since(2): " ²", Since(3): " ³"}
PLAIN_TYPES = {inspect.BoolType: "bool", inspect.StrType: "str", inspect.BytesType: "bin", inspect.DictType: "map"}


def in_words(kind):
    match kind:
        case inspect.Metadata():
            return in_words(kind.type)
        case inspect.IntType(ge=least, le=most, lt=beyond):
            most = most or beyond - 1
            return "int" if (least, most) == (0, 2**32) else f"int {least} to {most}"
        case inspect.FloatType(gt=0, le=most) if most == LARGEST:
            return "float above 0"
        case inspect.FloatType(ge=least, le=most):
            return "float" if (least, most) == (0, LARGEST) else f"float {least} to {most}"
        case inspect.LiteralType():
            return " or ".join(f'"{value}"' for value in sorted(kind.values))
        case inspect.UnionType():
            return " or ".join(map(in_words, kind.types))
        case inspect.VarTupleType():
            return f"list of {in_words(kind.item_type)}"
        case inspect.TupleType():
            return f"[{', '.join(map(in_words, kind.item_types))}]"
        case inspect.StructType():
            return kind.cls.__name__.lower()
        case inspect.NoneType():
            return "nil"
    return PLAIN_TYPES[type(kind)]


def type_of(field):
    """Every field with a version mark may also be nil, which the page says once."""
    if array := wire.annotation_of(field.type, Array):
        return f"{array.form} [{', '.join(array.axes)}]" + " or empty" * array.empty_if_none
    words = in_words(inspect.type_info(field.type))
    for spelt_out, name in NAMED_TYPES.items():
        words = re.sub(rf"{spelt_out}\b", name, words)
    return words.removesuffix(" or nil") if wire.annotation_of(field.type, Since) else words


@pytest.mark.parametrize("kind", KINDS, ids=lambda kind: kind.__name__)
def test_the_page_gives_every_field_in_order_with_its_type_range_shape_and_version(kind):
    mark = " ³" * (getattr(kind, "since", 1) == 3)
    section = PAGE.split(f"\n### `{kind.__struct_config__.tag or kind.__name__.lower()}`{mark}\n")[1].split("\n#")[0]
    assert re.findall(r"^- `(\w+)`( [²³])? \((.*?)\)(?::|$)", section, re.MULTILINE) == [
        (field.name, MARKS[wire.annotation_of(field.type, Since)], type_of(field))
        for field in msgspec.structs.fields(kind)
    ]


def test_the_page_gives_the_products_version_and_limits():
    for fact in (
        f"specifies protocol version {PROTOCOL}",
        f"every {1000 * HEARTBEAT_S:g} ms",
        f"silent for {DEAD_LINK_S:g} s",
        f"holds {QUEUE_LIMIT} messages",
        f"at most {wire.MAX_MESSAGE_BYTES >> 20} MiB",
    ):
        assert fact in PAGE


def test_the_outside_relay_imports_nothing_of_ours():
    tree = list(ast.walk(ast.parse(RELAY.read_text(encoding="utf-8"))))
    imported = {alias.name for node in tree if isinstance(node, ast.Import) for alias in node.names}
    imported |= {node.module for node in tree if isinstance(node, ast.ImportFrom)}
    assert imported - sys.stdlib_module_names == {"zmq", "msgpack", "numpy"}


CELLS = {
    "lost messages": {"radio.csit_error": 0.05, "faults.report_loss": 0.1, "faults.grant_loss": 0.1},
    "protocol 2": {
        "scheduler.scheme": "buffered",
        "primary.memory": True,
        "primary.max_collision": 0.1,
        "radio.coding_gap_db": 3,
        "radio.max_bits_per_symbol": 6,
    },
    "across the cell": {"scheduler.scheme": "no-relay"},
}


@pytest.mark.slow
@pytest.mark.parametrize("changes", CELLS.values(), ids=CELLS)
def test_a_relay_written_from_the_page_joins_a_cell_and_serves_its_users(changes, nodes, tmp_path):
    keys = tmp_path / "keys"
    assert cogrelay("keys", keys, "--relays=1").returncode == 0
    oracle = nodes.oracle("--set=cell.relays=1", "--frames=200", "--wait-s=600", "--keys", keys, *as_settings(changes))
    bs = nodes.bs(oracle.address, "--keys", keys)
    subprocess.run(
        [sys.executable, "-I", RELAY, "rs1", oracle.address, bs.address, keys / "rs1.key"], check=True, timeout=200
    )
    assert oracle.exit_code() == 0
    result = load_result(nodes.out)
    summary = result.summary
    assert (summary["events"], summary["dropped_messages"], summary["losses"]["late"]["count"]) == ([], {}, 0)
    assert (result.users["goodput"][result.users["cluster"] == 1] > 0).all()
