import itertools
import pickle
import shutil
import struct
import tracemalloc
import zipfile

import h5py
import numpy as np
import pytest
from numpy.lib import format as npy
from scipy import io, stats

from channel_oracle.inputs import fading, large_file
from channel_oracle.scenario.model import files_of
from cogrelay import InputError, RunError, load_scenario, simulate, sweep
from cogrelay.runs.engine import Cell
from cogrelay.sweeps.job import pack_job, run_job
from tests.channel_oracle.test_doppler import truth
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
        np.testing.assert_allclose(truth(cell_with(saved(array, name)), 17)[1], POWER[np.arange(17) % 7], rtol=1e-14)


@pytest.mark.parametrize("kind", [np.uint8, np.float16, np.complex64])
def test_narrow_types_do_not_overflow(saved, kind):
    expected = 200.0**2 if kind is np.complex64 else 200.0
    assert (truth(cell_with(saved(np.full(H.shape, 200, kind))), 7)[1] == expected).all()


@pytest.mark.parametrize("name", ["v6.mat", "v73.mat"])
def test_matlab_may_drop_the_axis_of_a_single_link(saved, name):
    cell = cell_with(saved(POWER[:, :, 0], name), cell__relays=0, cell__direct_users=1)
    np.testing.assert_array_equal(truth(cell, 7)[1], POWER[:, :, :1])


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
    estimate, power = truth(scenario(radio__fading=saved(rayleigh(80, 4, 46)), radio__csit_error=error), 80)
    assert stats.kstest(estimate.ravel() / (1 - error), "expon").pvalue > 1e-3
    ranks = stats.ncx2.cdf(2 * power / error, 2, 2 * estimate / error)
    assert stats.kstest(ranks.ravel(), "uniform").pvalue > 1e-3


def test_outage_is_measured_and_need_not_be_the_target(saved):
    cell = cell_with(saved(np.full(H.shape, 0.001)), run__frames=100, radio__csit_error=0.2)
    assert simulate(cell).summary["outage_measured"] > 0.9
    assert simulate(cell.replace({"radio.csit_error": 0})).summary["outage_measured"] == 0


def test_schemes_share_the_direct_users_estimates(saved):
    cell = cell_with(saved(H))
    np.testing.assert_array_equal(truth(cell, 300)[..., 1:3], truth(cell, 300, uses_relays=False)[..., :2])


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
        (H[:, :, :3], "c.npy", r"shape \(7, 3, 3\); wanted \(frames, 3, 5\).* 1 relays and then 4 mobiles"),
        (H[:, :, 1:], "c.npy", "The relays' links come first"),
        (H.T, "c.npy", "numpy.transpose"),
        (H.transpose(0, 2, 1), "v73.mat", r"shape \(7, 5, 3\).*permute"),
        (H[..., None], "stored.npz", "one pair of antennas"),
        (np.repeat(H, 4, axis=1), "c.npy", "one subcarrier of each subchannel"),
        (H[0], "c.npy", r"shape \(3, 5\)"),
        (H[0], "v6.mat", r"shape \(3, 5\)"),
        (H[:0], "c.npy", r"shape \(0, 3, 5\)"),
        (np.array(1.0), "c.npy", r"shape \(\)"),
        (with_entry(POWER, -3), "c.npy", "frame 5, subchannel 1, link 2 .* is -3; .*decibels"),
        (with_entry(POWER, np.nan), "v6.mat", "frame 5, subchannel 1, link 2 .* is nan; wanted a finite"),
        (with_entry(H, complex(0, np.inf)), "v73.mat", "frame 5, subchannel 1, link 2 .* wanted a finite"),
        (with_entry(H, 1e200), "c.npy", r"at most 1e\+12"),
        (POWER > 1, "c.npy", "type bool"),
        (POWER.astype(str), "compressed.npz", "type <U"),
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
    with pytest.raises(InputError, match=r"'estimate' \(7, 3, 5\) and 'truth' \(7, 3, 5\); name"):
        cell_with(path)
    np.savez(path, estimate=2 * H, H=H)
    np.testing.assert_allclose(truth(cell_with(path), 7)[1], POWER)
    assert list(warnings_about(cell_with(path))) == [
        "radio.fading: the array 'H' is used, and not 'estimate' (7, 3, 5)"
    ]
    io.savemat(path, {"result": {"H": H}}, appendmat=False)
    with pytest.raises(InputError, match="class struct"):
        cell_with(path)


def test_a_matlab_workspace_may_hold_objects_too(saved):
    def element(kind, content):
        return struct.pack("=II", kind, len(content)) + content + bytes(-len(content) % 8)

    path = saved(H, "v6.mat")
    # A variable of the class string, as MATLAB saves any object: its header has the class 17, and no shape.
    flags, names = element(6, struct.pack("=II", 17, 0)), [element(1, name) for name in (b"note", b"MCOS", b"string")]
    whole = path.read_bytes()
    path.write_bytes(whole[:128] + element(14, flags + b"".join(names) + element(14, b"")) + whole[128:])
    np.testing.assert_allclose(truth(cell_with(path), 7)[1], POWER)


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


@pytest.mark.parametrize(("exponent", "warnings"), [(0.5, 1), (1.0, 0)])
def test_amplitudes_in_place_of_powers_draw_a_warning(saved, exponent, warnings):
    cell = cell_with(saved(np.random.default_rng(1).exponential(size=(1000, 3, 5)) ** exponent))
    assert sum("square it" in warning for warning in warnings_about(cell)) == warnings
