import pytest

from channel_oracle.inputs.site import SiteUser, read_site
from common.errors import InputError
from common.limits import MAX_USERS
from common.system.text import Source


def read(text, relays=2):
    return read_site(Source("site.csv", text.encode()), relays).users


def test_users_keep_their_order_and_what_is_absent_is_none():
    users = read("name,x_m,y_m,cluster,priority\nMill,50000,-1.5,2.0,0.5\n,0,0,,\n")
    assert users == (SiteUser("Mill", 50_000, -1.5, 2, 0.5), SiteUser("", 0, 0, None, None))
    assert type(users[0].cluster) is int
    assert read("y_m,x_m\n1,2\n") == (SiteUser("", 2, 1, None, None),)


def test_a_formula_as_a_name_is_the_same_typed_or_taken_from_results():
    assert [user.name for user in read("name,x_m,y_m\n=2+2,1,1\n'=2+2,1,1\n")] == ["=2+2", "=2+2"]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("a,1,1,3,1", r"cluster is 3; .* 0 to 2 \(cell.relays is 2\)"),
        ("a,1,1,-1,1", "cluster is -1"),
        ("a,1,1,0.5,1", "cluster is 0.5"),
        ("a,1000001,1,0,1", "x_m is 1000001"),
        ("a,1,-1000001,0,1", "y_m is -1000001"),
        ("a,1,,0,1", "y_m is empty"),
        ("a,1,1,0,0", "priority is 0"),
        ("a,1,1,0,2e6", "priority is 2000000"),
        ("a,1,1,0,NaN", "priority is 'NaN'"),
        ("Total,1,1,,", "this looks like a row of sums"),
    ],
)
def test_refused_rows(row, cause):
    with pytest.raises(InputError, match=f"^site.csv, line 2: {cause}"):
        read(f"name,x_m,y_m,cluster,priority\n{row}\n")


def test_without_relays_only_cluster_zero_exists():
    with pytest.raises(InputError, match="cluster is 1; it must be 0 "):
        read("x_m,y_m,cluster\n1,1,1\n", relays=0)


def test_the_number_of_users_is_limited():
    assert len(read("x_m,y_m\n" + "1,1\n" * MAX_USERS)) == MAX_USERS
    for row in ("1,1\n", "1,5,1,5\n"):
        with pytest.raises(InputError, match=f"limit of {MAX_USERS} rows"):
            read("x_m,y_m\n" + row * (MAX_USERS + 1))
    with pytest.raises(InputError, match="no usable rows"):
        read("x_m,y_m\n")
