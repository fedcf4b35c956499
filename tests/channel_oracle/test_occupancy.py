import numpy as np
import pytest

from channel_oracle.inputs.occupancy import read_occupancy
from common.errors import InputError
from common.system.text import Source

START = ["0,0,0,1", "0,0,1,0", "0,1,0,0", "0,1,1,1"]


def read(rows, clusters=2, subchannels=2):
    text = "\n".join(["frame,cluster,subchannel,busy", *rows])
    return read_occupancy(Source("o.csv", text.encode()), clusters, subchannels)


def refusals(rows, **cell):
    with pytest.raises(InputError) as caught:
        read(rows, **cell)
    return caught.value.problems


def test_shuffled_rows_give_the_changes_and_activity_of_the_states_they_list():
    random = np.random.default_rng(1)
    states = random.random((400, 3, 4)) < 0.3
    rows = [f"{f},{c},{n},{int(busy)}" for (f, c, n), busy in np.ndenumerate(states)]
    occupancy = read(random.permutation(rows + rows[:50]), clusters=3, subchannels=4)

    frame, cluster, subchannel = np.nonzero(np.diff(states, axis=0, prepend=~states[:1]))
    np.testing.assert_array_equal(occupancy.frame, frame, strict=True)
    np.testing.assert_array_equal(occupancy.cluster, cluster, strict=True)
    np.testing.assert_array_equal(occupancy.subchannel, subchannel, strict=True)
    np.testing.assert_array_equal(occupancy.busy, states[frame, cluster, subchannel], strict=True)
    for frames in (1, 37, 400):
        np.testing.assert_allclose(occupancy.activity(frames), states[:frames].mean(axis=0))


def test_the_last_state_holds_for_ever():
    assert read([*START, "10,0,0,0", "30,0,1,1"]).activity(100).tolist() == [[0.1, 0.7], [0, 1]]


def test_busy_may_be_a_word():
    occupancy = read(["0,0,0,TRUE", "0,0,1,idle", "0,1,0,No", "0,1,1,1.0"])
    assert occupancy.busy.tolist() == [True, False, False, True]


def test_what_is_never_mentioned_is_named():
    assert refusals(START, clusters=7, subchannels=3) == (
        "o.csv: clusters 2 to 6 are never mentioned; cell.relays = 6 needs clusters 0 to 6",
        "o.csv: subchannel 2 is never mentioned; cell.subchannels = 3 needs subchannels 0 to 2",
    )


def test_a_late_start_a_contradiction_and_a_bad_cell_are_listed_together():
    assert refusals(["0,0,0,1", "0,0,1,2", "0,1,0,0", "5,1,1,1", "7,1,0,1", "7,1,0,0"]) == (
        "o.csv: cluster 1, subchannel 1 has no state at frame 0",
        "o.csv, line 3: busy is 2; it must be 0 or 1",
        "o.csv, line 7: cluster 1, subchannel 0 is both busy and idle at frame 7; see line 6",
    )


def test_a_cell_with_fewer_relays_uses_the_first_clusters():
    assert read(START, clusters=1).activity(5).tolist() == [[1, 0]]


def test_a_cell_with_fewer_subchannels_is_refused():
    (problem,) = refusals(START, subchannels=1)
    assert problem.startswith("o.csv, line 3: the file goes up to subchannel 1, but cell.subchannels is 1")


@pytest.mark.parametrize("row", ["-1,0,0,1", "1.5,0,0,1", "1e30,0,0,1", "1,-1,0,1", "1,0,1e30,1", "1,0,0,"])
def test_refused_rows(row):
    (problem,) = refusals([*START, row])
    assert problem.startswith("o.csv, line 6: ")


def test_a_file_of_other_clusters_only():
    assert "clusters 0 to 1 are never mentioned" in refusals(["0,5,0,1"])[0]


def test_a_commented_out_change_is_skipped():
    assert read(["0,0,0,1", "# 40,0,0,0", "#50,0,0,0"], clusters=1, subchannels=1).activity(100).tolist() == [[1]]


def test_a_row_that_says_busy_is_not_the_header():
    with pytest.raises(InputError, match="there is no header row"):
        read_occupancy(Source("o.csv", b"0,0,0,busy\n5,0,0,idle\n"), 1, 1)
