import numpy as np
import pytest

from channel_oracle.inputs.site import read_site
from common.errors import InputError
from common.system.text import Source
from tests.support import ROOT

SITES = ROOT / "tests" / "data" / "sites"


def read(text, origin=None):
    return read_site(Source("site.csv", text.encode()), 2, origin)


def positions(text, origin=None):
    return np.array([(user.x_m, user.y_m) for user in read(text, origin).users])


def on_the_tangent_plane(origin, point):
    """East and north by way of Earth-centred coordinates on WGS 84."""

    def centred(lat, lon):
        squared_eccentricity = 6.69437999014e-3
        normal_m = 6378137 / np.sqrt(1 - squared_eccentricity * np.sin(lat) ** 2)
        polar = (1 - squared_eccentricity) * np.sin(lat)
        return normal_m * np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), polar])

    lat, lon = np.radians(origin)
    step_m = centred(*np.radians(point)) - centred(lat, lon)
    east, north = (-np.sin(lon), np.cos(lon), 0), (-np.sin(lat) * np.cos(lon), -np.sin(lat) * np.sin(lon), np.cos(lat))
    return step_m @ east, step_m @ north


@pytest.mark.parametrize(
    ("origin", "point"),
    [
        ((48.1371, 11.5712), (48.1602, 11.535)),
        ((-33.85, 151.2), (-33.88, 151.23)),
        ((-16.8, 179.99), (-16.81, -179.98)),
        ((40.7, -74.0), (40.72, 286.02)),
        ((89.99, 0.0), (89.98, 120.0)),
    ],
)
def test_degrees_become_metres_east_and_north(origin, point):
    expected = [on_the_tangent_plane(origin, point)]
    row = "{},{}\n".format
    np.testing.assert_allclose(positions("lat,lon\n" + row(*point), origin), expected, atol=0.01)
    with_bs = f"role,lat,lon\nuser,{row(*point)}BS,{row(*origin)}"
    np.testing.assert_allclose(positions(with_bs, (1.0, 2.0)), expected, atol=0.01)


@pytest.mark.parametrize(
    "text",
    [
        "Longitude,Latitude\n-70.625,-33.425",
        "LAT (°);Long (°)\n-33,425;-70,625",
        "lat_deg\tlng\n-33.425\t-70.625",
        "decimalLatitude,decimalLongitude\n33.425 S,70.625° W",
        "GPS Lat,GPS Lon\n33°25'30\"S,W 70° 37.5′",
        "lat,lon\n-33 25 30,-70:37:30",
        "lat,lon\n33-25-30.0 S,070-37-30.0 W",
        "lat,lat_ref,lon,lon_ref\n33.425,S,70.625,W",
        "lat,dir,lon,dir\n33.425,south,70.625,west",
        "Lon hemisphere,lat,lon\nW,-33.425,70.625",
        "lat_deg,lat_min,lat_decimal,long_deg,long_min,long_decimal\n-33,25.5,-33.425,-70,37.5,-70.625",
        "lat,lon,antenna\n-33.425,-70.625,N",
        "lat,lon,easting,northing\n-33.425,-70.625,1,2",
    ],
)
def test_spellings_of_one_place(text):
    origin = (-33.4, -70.6)
    np.testing.assert_allclose(positions(text, origin), [on_the_tangent_plane(origin, (-33.425, -70.625))], atol=0.01)


@pytest.mark.parametrize("cell", ["48.1 E", "-48.1 S", "48°61'", "48.5°30'", "91", "48.137.154", "north"])
def test_what_is_no_latitude(cell):
    with pytest.raises(InputError, match="line 2: lat is "):
        read(f"lat,lon\n{cell},11.5\n", (48.0, 11.5))


def test_metres_count_from_the_origin():
    assert positions((SITES / "easting_northing.csv").read_text(), (431000, 287500))[0].tolist() == [200, -100]
    assert positions((SITES / "utm.csv").read_text(), (691000, 5335000))[0].tolist() == [200, -200]
    assert positions("lat,lon,easting,northing\n1,2,5100,7000", (5000, 7000)).tolist() == [[100, 0]]
    assert positions("x_m,y_m,lat,lon\n1,2,n/a,\n").tolist() == [[1, 2]]


@pytest.mark.parametrize(
    ("name", "origin", "cause"),
    [
        ("gis_degrees", None, "look like degrees, so name them lon and lat"),
        ("lat_lon", None, r"role is bs, or set cell.origin = \[lat, lon\]"),
        ("lat_lon", (11.57, 48.13), r"every row is over 1000 km from .* as \[lat, lon\]"),
        ("lat_lon", (431000, 287500), "latitude first"),
        ("easting_northing", None, r"set cell.origin = \[easting, northing\]"),
        ("utm", None, "look like projected coordinates.*cell.origin"),
    ],
)
def test_a_refusal_says_what_to_do(name, origin, cause):
    with pytest.raises(InputError, match=cause) as caught:
        read((SITES / f"{name}.csv").read_text(), origin)
    assert len(caught.value.problems) == 1


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("X,Y\n691200,5334800\n", "but no position.* or easting and northing$"),
        ("X,Y\n400,-250\n", "but no position; name the position's columns x_m and y_m"),
        ("fid,x,y\n1,-54.3012,48.8044\n2,-66.9105,52.9402\n", "look like degrees"),
        ("lat_deg,lat_min,lon_deg,lon_min\n46,2,9,1\n", "all whole degrees"),
        ("lat,NS,lon,EW\n-46.5,N,9.1,E\n", "line 2: the hemisphere of lat"),
        (
            "Nome,Latitudine,Longitudine\nmulino,46.52,9.11\n",
            "has 'Nome', 'Latitudine' and 'Longitudine'; wanted.* lat and lon",
        ),
        ('{"type": "FeatureCollection", "features": [\n{"properties": {"name": "a"}}]}', "is GeoJSON.* CSV"),
        ('<?xml version="1.0"?>\n<kml><name>a</name></kml>', "is KML"),
        ('<?xml version="1.0"?>\n<gpx>\n<wpt lat="1" lon="2"/></gpx>', "is GPX"),
        ("name,WKT\na,POINT (1 2)\n", "line 1: the header has 'name' and 'WKT', but no position"),
        ("name,lat\na,1\n", "the column lon is missing"),
        ("role,lat,lon\nbs,48,11\nuser,48,11\nuser,0,0\n", "line 4: lat is 0 and lon is 0, which is 54.. km"),
    ],
)
def test_other_positions_that_cannot_be_used(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)
