import errno
import itertools
import pickle
import shutil
import struct
import tracemalloc
import zipfile
import zlib

import h5py
import numpy as np
import pytest
from numpy.lib import format as npy
from scipy import io, stats

from channel_oracle.inputs import arrays, fading, large_file
from channel_oracle.scenario.model import files_of
from cogrelay import InputError, RunError, load_scenario, simulate, sweep
from cogrelay.runs.engine import Cell
from cogrelay.sweeps.job import pack_job, run_job
from tests.channel_oracle.cells import fading_of
from tests.laws import assert_constraints_hold
from tests.support import as_settings, cogrelay, read_json, scenario, warnings_about

SMALL = {"run.frames": 7, "cell.relays": 1, "cell.direct_users": 2, "cell.users_per_relay": 2, "cell.subchannels": 3}


def rayleigh(*shape, seed=1):
    return np.random.default_rng(seed).standard_normal((*shape, 2)) @ [1, 1j] / np.sqrt(2)


H = rayleigh(7, 3, 5)
POWER = np.abs(H) ** 2


def cell_with(path, **changes):
    return scenario(**{key.replace(".", "__"): value for key, value in SMALL.items()} | changes, radio__fading=path)


def save_hdf5(path, **arrays):
    """As MATLAB's save -v7.3 does."""
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, array in arrays.items():
            pairs = np.rec.fromarrays([array.real, array.imag], names="real,imag") if np.iscomplexobj(array) else array
            file.create_dataset(name, data=pairs.T, compression="gzip").attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


WRITERS = {
    "c.npy": np.save,
    "fortran.npy": lambda path, array: np.save(path, np.asfortranarray(array)),
    "big_endian.npy": lambda path, array: np.save(path, array.astype(array.dtype.newbyteorder(">"))),
    "stored.npz": lambda path, array: np.savez(path, hz=np.arange(3.0), channel=array, notes={"a": 1}),
    "compressed.npz": np.savez_compressed,
    "v6.mat": lambda path, array: io.savemat(path, {"about": "a test", "G": array, "fc": 2e9}),
    "v7.MAT": lambda path, array: io.savemat(path, {"G": array}, do_compression=True),
    "v73.mat": lambda path, array: save_hdf5(path, G=array, fc=np.ones((1, 1))),
}


@pytest.fixture(autouse=True)
def _no_earlier_scans(monkeypatch):
    monkeypatch.setattr(fading, "_checked", {})


@pytest.fixture
def saved(tmp_path):
    def save(array, name="c.npy"):
        WRITERS[name](tmp_path / name, array)
        return tmp_path / name

    return save


@pytest.fixture(params=["carried", "large"])
def either_size(request, monkeypatch):
    if request.param == "large":
        request.getfixturevalue("large")
    monkeypatch.setattr(fading, "_SLAB_ENTRIES", 40)


@pytest.fixture
def large(monkeypatch):
    monkeypatch.setattr(large_file, "MAX_CARRIED_BYTES", 100)


@pytest.mark.usefixtures("either_size")
@pytest.mark.parametrize("name", WRITERS)
def test_every_form_gives_the_same_channel_and_starts_again_at_its_end(saved, name):
    for array in (H, POWER):
        np.testing.assert_allclose(
            fading_of(cell_with(saved(array, name)), 17)[1], POWER[np.arange(17) % 7], rtol=1e-14
        )


@pytest.mark.parametrize("kind", [np.uint8, np.float16, np.complex64])
def test_narrow_types_do_not_overflow(saved, kind):
    expected = 200.0**2 if kind is np.complex64 else 200.0
    assert (fading_of(cell_with(saved(np.full(H.shape, 200, kind))), 7)[1] == expected).all()


@pytest.mark.parametrize("name", ["v6.mat", "v73.mat"])
def test_matlab_may_drop_the_axis_of_a_single_link(saved, name):
    cell = cell_with(saved(POWER[:, :, 0], name), cell__relays=0, cell__direct_users=1)
    np.testing.assert_array_equal(fading_of(cell, 7)[1], POWER[:, :, :1])


@pytest.mark.usefixtures("either_size")
@pytest.mark.parametrize("scheme", ["decentralized", "no-relay"])
def test_the_trace_holds_the_file_and_the_folder_repeats_the_run(saved, tmp_path, scheme):
    path = saved(POWER, "v7.MAT")
    first = simulate(cell_with(path, scheduler__scheme=scheme), out=tmp_path / "run", trace=True)
    _, records = assert_constraints_hold(first.folder)
    traced = np.array([np.hstack([cluster["fading"] for cluster in record["clusters"]]) for record in records])
    used = slice(scheme == "no-relay", None)
    np.testing.assert_array_equal(traced[..., used], POWER[..., used])
    path.unlink()
    moved = shutil.move(tmp_path / "run", tmp_path / "moved")
    assert (moved / "inputs" / "fading.mat").exists()
    assert simulate(load_scenario(moved / "scenario.toml")).summary["digest"] == first.summary["digest"]


@pytest.mark.parametrize("error", [0.01, 0.4])
def test_on_a_rayleigh_file_the_estimates_have_the_papers_joint_law(saved, error):
    estimate, power = fading_of(scenario(radio__fading=saved(rayleigh(80, 4, 46)), radio__csit_error=error), 80)
    assert stats.kstest(estimate.ravel() / (1 - error), "expon").pvalue > 1e-3
    ranks = stats.ncx2.cdf(2 * power / error, 2, 2 * estimate / error)
    assert stats.kstest(ranks.ravel(), "uniform").pvalue > 1e-3


def test_outage_is_measured_and_need_not_be_the_target(saved):
    cell = cell_with(saved(np.full(H.shape, 0.001)), run__frames=100, radio__csit_error=0.2)
    assert simulate(cell).summary["outage_measured"] > 0.9
    assert simulate(cell.replace({"radio.csit_error": 0})).summary["outage_measured"] == 0


def test_schemes_share_the_direct_users_estimates(saved):
    cell = cell_with(saved(H))
    np.testing.assert_array_equal(fading_of(cell, 300)[..., 1:3], fading_of(cell, 300, uses_relays=False)[..., :2])


@pytest.mark.parametrize("error", [0, 0.01, 1])
@pytest.mark.parametrize("level", [0, 1e-300, 1e12])
def test_dead_and_extreme_links_run(saved, error, level):
    cell = cell_with(saved(np.where(POWER < 1, level, POWER)), radio__csit_error=error)
    assert np.isfinite(simulate(cell).summary["goodput_total"])


def with_entry(array, value):
    array = array.copy()
    array[5, 1, 2] = value
    return array


@pytest.mark.usefixtures("either_size")
@pytest.mark.parametrize(
    ("array", "name", "message"),
    [
        (H[:, :, :3], "c.npy", r"array \(7, 3, 3\) of complex128; .*\(frames, 3, 5\).* 1 relays and then 4 users"),
        (H.transpose(0, 2, 1), "v73.mat", r"'G' \(7, 5, 3\) of complex double and 'fc' \(1, 1\) of double; wanted"),
        (H[..., None], "stored.npz", r"'hz' \(3,\) of float64, 'channel' \(7, 3, 5, 1\) of complex128 and 'notes'"),
        (H[0], "c.npy", r"array \(3, 5\)"),
        (H[0], "v6.mat", r"'about' \(1, 6\) of char, 'G' \(3, 5\) of complex double and 'fc' \(1, 1\) of double"),
        (H[:0], "c.npy", r"array \(0, 3, 5\)"),
        (np.array(1.0), "c.npy", r"array \(\)"),
        (np.full((1, 5), 1.0, object), "v7.MAT", r"'G' \(1, 5\) of cell; wanted"),
        (POWER > 1, "v7.MAT", "of logical"),
        (with_entry(POWER, -3), "c.npy", "frame 5, subchannel 1, link 2 .* is -3; .*decibels"),
        (with_entry(POWER, np.nan), "v6.mat", "frame 5, subchannel 1, link 2 .* is nan; wanted a finite"),
        (with_entry(H, complex(0, np.inf)), "v73.mat", "frame 5, subchannel 1, link 2 .* wanted a finite"),
        (with_entry(H, 1e200), "c.npy", r"at most 1e\+12"),
        (POWER > 1, "c.npy", "of bool"),
        (POWER.astype(str), "compressed.npz", "of <U"),
    ],
)
def test_a_wrong_array_is_refused_with_its_cause(saved, array, name, message):
    with pytest.raises(InputError, match=message):
        cell_with(saved(array, name))


class Trap:
    def __reduce__(self):
        return pytest.fail, ("the file was unpickled",)


@pytest.mark.parametrize("name", ["c.npy", "compressed.npz"])
def test_nothing_is_unpickled(saved, name):
    path = saved(np.full(H.shape, Trap()), name)
    with pytest.raises(InputError, match="never unpickled"):
        cell_with(path)
    path.write_bytes(pickle.dumps(Trap()))
    with pytest.raises(InputError, match="is a pickle"):
        cell_with(path)


@pytest.mark.usefixtures("either_size")
@pytest.mark.parametrize("name", WRITERS)
def test_a_file_that_is_cut_short_is_refused(saved, name):
    path = saved(H, name)
    whole = path.read_bytes()
    for length in (0, 5, 60, 130, len(whole) // 2, len(whole) - 100):
        path.write_bytes(whole[:length])
        with pytest.raises(InputError, match=name):
            cell_with(path)


def test_of_several_arrays_the_name_decides(tmp_path):
    np.savez(path := tmp_path / "two.npz", estimate=2 * H, truth=H)
    with pytest.raises(InputError, match=r"'estimate' \(7, 3, 5\) of complex128 and 'truth' .*names fading, H and h"):
        cell_with(path)
    np.savez(path, estimate=2 * H, H=H)
    np.testing.assert_allclose(fading_of(cell_with(path), 7)[1], POWER)
    assert list(warnings_about(cell_with(path))) == [
        "radio.fading: the array 'H' is used, and not 'estimate' (7, 3, 5) of complex128"
    ]
    io.savemat(path, {"result": {"H": H}}, appendmat=False)
    with pytest.raises(InputError, match=r"'result' \(1, 1\) of struct"):
        cell_with(path)


def test_every_array_is_listed(tmp_path):
    np.savez(path := tmp_path / "links.npz", **{f"link{link}": H[..., 0] for link in range(46)})
    with pytest.raises(InputError) as refusal:
        cell_with(path)
    assert all(f"'link{link}' (7, 3) of complex128" in str(refusal.value) for link in range(46))


def element(kind, content, order="="):
    return struct.pack(f"{order}II", kind, len(content)) + content + bytes(-len(content) % 8)


def matlab_start(shape, order):
    """The header of a real array named H, of the class double."""
    flags, lengths = struct.pack(f"{order}II", 6, 0), struct.pack(f"{order}3i", *shape)
    return element(6, flags, order) + element(5, lengths, order) + element(1, b"H", order)


def test_a_big_endian_matlab_file_is_read(tmp_path):
    variable = element(14, matlab_start(POWER.shape, ">") + element(9, POWER.astype(">f8").tobytes("F"), ">"), ">")
    (tmp_path / "h.mat").write_bytes(b"MATLAB 5.0 MAT-file".ljust(124) + b"\x01\x00MI" + variable)
    np.testing.assert_array_equal(fading_of(cell_with(tmp_path / "h.mat"), 7)[1], POWER)


@pytest.mark.parametrize("outer_size_is_true", [True, False])
def test_a_matlab_array_with_more_data_than_its_shape_is_refused_in_little_memory(tmp_path, outer_size_is_true):
    fields = matlab_start(POWER.shape, "<") + element(9, bytes(64 << 20), "<")
    packed = zlib.compress(struct.pack("<II", 14, len(fields) if outer_size_is_true else 900) + fields, 1)
    start = b"MATLAB 5.0 MAT-file".ljust(124) + b"\x00\x01IM" + struct.pack("<II", 15, len(packed))
    (path := tmp_path / "h.mat").write_bytes(start + packed)
    tracemalloc.start()
    try:
        file = large_file.read_file(path, 1 << 20)
        with pytest.raises(InputError, match="its shape needs 840" if outer_size_is_true else "damaged"):
            fading.check_fading(file, 3, 1, 4)
        assert tracemalloc.get_traced_memory()[1] < 8 << 20
    finally:
        tracemalloc.stop()


def test_a_matlab_field_of_an_unknown_type_is_refused_before_it_crashes_scipy(tmp_path):
    variable = element(14, matlab_start(POWER.shape, "<") + element(255, POWER.tobytes(), "<"), "<")
    (tmp_path / "h.mat").write_bytes(b"MATLAB 5.0 MAT-file".ljust(124) + b"\x00\x01IM" + variable)
    with pytest.raises(InputError, match="unknown type 255"):
        cell_with(tmp_path / "h.mat")


def test_a_changed_byte_in_a_compressed_matlab_array_is_noticed(saved):
    path = saved(np.random.default_rng(1).random((300, 3, 5)), "v7.MAT")
    whole = path.read_bytes()
    path.write_bytes(whole[:-1] + bytes([whole[-1] ^ 1]))
    with pytest.raises(InputError, match="damaged"):
        cell_with(path)


@pytest.mark.parametrize(
    ("error", "message"),
    [
        (MemoryError(), r"not enough memory to read the file \(MemoryError\)"),
        (OSError(errno.ENOMEM, "Cannot allocate memory"), "not enough memory"),
        (OSError("Can't read data (memory allocation failed for raw data chunk)"), "not enough memory"),
        (EOFError(), r"damaged or cut short \(EOFError\)"),
    ],
)
def test_a_lack_of_memory_is_not_called_damage(saved, monkeypatch, error, message):
    def fail(*_):
        raise error

    monkeypatch.setattr(arrays, "_unzip", fail)
    with pytest.raises(InputError, match=message):
        cell_with(saved(H, "compressed.npz"))


def chunked(path, power, chunk):
    save_hdf5(path)
    with h5py.File(path, "r+") as file:
        file.create_dataset("H", data=power.T, chunks=chunk[::-1], compression="gzip")
    return large_file.read_file(path, 1 << 20)


@pytest.mark.parametrize(
    ("chunk", "memory_bytes", "reads"),
    [
        ((100, 1, 1), 1 << 20, [100]),
        ((30, 3, 5), 1 << 20, [30, 30, 30, 10]),
        ((4, 3, 2), 1 << 20, [8] * 12 + [4]),
        ((1, 1, 1), 1 << 20, [4] * 25),
        ((100, 1, 1), 6000, [50, 50]),
    ],
)
def test_an_hdf5_file_is_read_in_whole_chunks_as_far_as_memory_allows(
    tmp_path, monkeypatch, chunk, memory_bytes, reads
):
    power, found = np.abs(rayleigh(100, 3, 5)) ** 2, []
    file = chunked(tmp_path / "h.mat", power, chunk)

    def counted(dataset, part, read=h5py.Dataset.__getitem__):
        found.append((block := read(dataset, part)).shape[-1])
        return block

    monkeypatch.setattr(h5py.Dataset, "__getitem__", counted)
    monkeypatch.setattr(fading, "_SLAB_ENTRIES", 150)
    monkeypatch.setattr(arrays, "_CHUNKS_PER_READ", 60)
    monkeypatch.setattr(arrays, "MAX_UNPACKED_BYTES", memory_bytes)
    np.testing.assert_array_equal(list(itertools.islice(fading.fading_frames(file), 100)), power)
    assert found == reads


def test_an_hdf5_file_of_tiny_chunks_is_refused_unread(tmp_path):
    save_hdf5(tmp_path / "h.mat")
    with h5py.File(tmp_path / "h.mat", "r+") as file:
        file.create_dataset("H", (5, 3, 10**7), float, chunks=(1, 1, 2), fillvalue=1.0)
    with pytest.raises(InputError, match=r"75000000 HDF5 chunks of the shape \(2, 1, 1\)"):
        cell_with(tmp_path / "h.mat")


def test_a_file_is_scanned_once_though_its_copies_are_loaded_again(saved, tmp_path, monkeypatch):
    monkeypatch.setattr(fading, "_SLAB_ENTRIES", 45)
    seen = []
    with fading.watching_scans(lambda *progress: seen.append(progress)):
        result = simulate(cell_with(saved(H)), out=tmp_path / "run")
        load_scenario(result.folder / "scenario.toml")
    assert seen == [(3, 7), (6, 7), (7, 7)]


def test_a_matlab_workspace_may_hold_objects_too(saved):
    path = saved(H, "v6.mat")
    # A variable of the class string, as MATLAB saves any object: its header has the class 17, and no shape.
    flags, names = element(6, struct.pack("=II", 17, 0)), [element(1, name) for name in (b"note", b"MCOS", b"string")]
    whole = path.read_bytes()
    path.write_bytes(whole[:128] + element(14, flags + b"".join(names) + element(14, b"")) + whole[128:])
    np.testing.assert_allclose(fading_of(cell_with(path), 7)[1], POWER)
    with pytest.raises(InputError, match=r"'note' \(1, 1\) of object, 'about'"):
        cell_with(path, cell__subchannels=4)


def test_an_array_that_unpacks_past_the_limit_is_refused_unread(tmp_path):
    with zipfile.ZipFile(tmp_path / "h.npz", "w", zipfile.ZIP_DEFLATED) as archive, archive.open("H.npy", "w") as file:
        npy.write_array_header_1_0(file, {"descr": "<f8", "fortran_order": False, "shape": (10**7, 3, 5)})
    with pytest.raises(InputError, match="unpacks to 1145 MiB, past the limit of 512 MiB"):
        cell_with(tmp_path / "h.npz")
    save_hdf5(tmp_path / "h.mat")
    with h5py.File(tmp_path / "h.mat", "r+") as file:
        file.create_dataset("H", (5, 3, 10**9), float, chunks=True)
    with pytest.raises(InputError, match="past the limit of 4096 MiB"):
        cell_with(tmp_path / "h.mat")


def test_an_array_in_another_file_is_not_followed(tmp_path):
    (tmp_path / "raw").write_bytes(POWER.tobytes())
    save_hdf5(tmp_path / "h.mat")
    with h5py.File(tmp_path / "h.mat", "r+") as file:
        file.create_dataset("H", (5, 3, 7), float, external=[(tmp_path / "raw", 0, POWER.nbytes)])
    with pytest.raises(InputError, match="references to other files"):
        cell_with(tmp_path / "h.mat")


@pytest.mark.parametrize(
    ("array", "changes", "warning"),
    [
        (H, {}, None),
        (H, {"run__frames": 8}, "only 7 of the run's 8 frames, and starts again"),
        (np.full(H.shape, 1e-10), {}, "1e-10 (-100.0 dB), far from 1"),
        (np.full(H.shape, 3.0), {}, "3 (+4.8 dB), far from 1"),
        (0 * H, {}, "is 0, far from 1"),
        (POWER * [1, 1, 1, 1e-5, 1], {}, "on 1 of the 5 links, first that of user 2"),
        (H, {"radio__doppler_hz": 5}, "radio.doppler_hz have no effect, because radio.fading"),
    ],
)
def test_warnings(saved, array, changes, warning):
    assert [warning in found for found in warnings_about(cell_with(saved(array), **changes))] == [True] * bool(warning)


@pytest.mark.parametrize(("x_m", "warnings"), [((400, 500, 4000, 4100), 0), ((4000, 400, 500, 4100), 1)])
def test_a_site_in_another_order_than_the_links_draws_a_warning(saved, tmp_path, x_m, warnings):
    (tmp_path / "site.csv").write_text("x_m,y_m\n" + "".join(f"{x},0\n" for x in x_m))
    cell = cell_with(saved(H), cell__users=tmp_path / "site.csv")
    assert sum("another order" in warning for warning in warnings_about(cell)) == warnings


@pytest.mark.usefixtures("large")
@pytest.mark.parametrize("name", ["c.npy", "stored.npz"])
def test_a_large_file_is_never_held_in_memory(saved, monkeypatch, name):
    monkeypatch.setattr(fading, "_SLAB_ENTRIES", 10_000)
    path = saved(np.ones((100_000, 3, 5)), name)
    tracemalloc.start()
    try:
        cell = cell_with(path)
        next(itertools.islice(fading.fading_frames(files_of(cell)["radio.fading"]), 5000, None))
        assert tracemalloc.get_traced_memory()[1] < path.stat().st_size / 4
    finally:
        tracemalloc.stop()
    assert len(pickle.dumps(cell)) + len(pack_job(cell)) < 10_000


@pytest.mark.usefixtures("large")
def test_a_large_file_that_changes_or_goes_stops_the_run(saved):
    cell = cell_with(path := saved(H))
    assert run_job(pack_job(cell))["digest"] == simulate(cell).summary["digest"]
    waiting = Cell(cell)
    saved(H[:4])
    with pytest.raises(RunError, match="has changed since"):
        waiting.step()
    path.unlink()
    assert "at the same path on every machine" in run_job(pack_job(cell))["error"]


def test_a_job_carries_its_file(saved):
    cell = cell_with(path := saved(H))
    path.unlink()
    assert run_job(pack_job(cell))["digest"] == simulate(cell).summary["digest"]


@pytest.mark.slow
def test_a_sweep_varies_the_file_and_the_doppler_shift(saved, tmp_path):
    files = [saved(H), saved(H[::-1], "v73.mat"), None]
    base = cell_with(None)
    vary = {"radio.fading": files, "radio.doppler_hz": [None, 10]}
    digests = sweep(base, vary=vary, workers=1, out=tmp_path / "sweep").rows["digest"]
    points = [dict(zip(vary, values, strict=True)) for values in itertools.product(*vary.values())]
    assert list(digests) == [simulate(base.replace(point)).summary["digest"] for point in points]
    assert len(set(digests)) == 4
    assert (tmp_path / "sweep" / "inputs" / "fading-2.mat").read_bytes() == files[1].read_bytes()


@pytest.mark.slow
@pytest.mark.parametrize("key", ["radio.fading", "radio.doppler_hz"])
def test_the_engines_agree(saved, tmp_path, key):
    changes = SMALL | {"run.frames": 70, key: str(saved(H)) if key == "radio.fading" else 200}
    done = cogrelay("run", *as_settings(changes), "--out", tmp_path / "run")
    assert done.returncode == 0, done.stderr
    assert read_json(tmp_path / "run" / "summary.json")["digest"] == simulate(scenario(**changes)).summary["digest"]


@pytest.mark.parametrize("scale", [1, 1e-6, 0.8, 1.414, 30, np.array([1, 0.1, 3, 1, 0.02])])
def test_amplitudes_in_place_of_powers_draw_a_warning_at_any_scale(saved, scale):
    def is_warned_of(array):
        return any("square it" in warning for warning in warnings_about(cell_with(saved(array))))

    channel = rayleigh(200, 3, 5) * scale
    assert is_warned_of(np.abs(channel))
    assert not is_warned_of(np.abs(channel) ** 2)
    assert not is_warned_of(np.sqrt(np.abs(channel)) * 1j)  # A complex array cannot be a mistake of this kind.
