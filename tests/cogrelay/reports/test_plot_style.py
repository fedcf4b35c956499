import io
import math
import subprocess
import sys

import matplotlib
import numpy as np
import pytest

from cogrelay.reports.measure import mean_interval
from cogrelay.reports.plot_style import new_figure, scheme_style
from cogrelay.schemes.table import BUILT_IN

FIXED = [scheme_style(name) for name in (*BUILT_IN, "baseline-3")]


@pytest.mark.parametrize("field", ["color", "marker", "label"])
def test_built_in_schemes_differ(field):
    assert len({getattr(style, field) for style in FIXED}) == len(FIXED)


def test_labels_name_the_baselines():
    for number, name in enumerate(["no-relay-naive", "ssa", "no-relay", "baseline-3"]):
        assert f"baseline {number}" in scheme_style(name).label


def test_no_label_calls_a_scheme_ours_in_a_users_own_figure():
    assert not [style.label for style in FIXED if "ours" in style.label]


def test_plugins_never_look_like_a_built_in_scheme():
    styles = [scheme_style(f"mine-{number}") for number in range(200)]
    assert not {style.color for style in styles} & {style.color for style in FIXED}
    assert not {style.marker for style in styles} & {style.marker for style in FIXED}
    assert len({style[:3] for style in styles}) > 100


@pytest.mark.slow
def test_plugin_style_is_the_same_in_another_process_and_needs_no_pyplot():
    code = (
        "import sys; from cogrelay.reports.plot_style import *; new_figure();"
        "print(scheme_style('mine'), 'matplotlib.pyplot' in sys.modules)"
    )
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert output.strip() == f"{scheme_style('mine')} False"


@pytest.mark.parametrize("name", [r"$\nonsense{$", "_mine"])
def test_an_odd_name_reaches_the_legend(name):
    figure = new_figure()
    figure.axes[0].plot([0, 1], **scheme_style(name)._asdict())
    assert len(figure.axes[0].legend().get_texts()) == 1
    figure.savefig(io.BytesIO(), format="png")


def test_a_pdf_has_truetype_fonts_and_the_users_settings_stay():
    figure, pdf = new_figure(), io.BytesIO()
    with matplotlib.rc_context({"pdf.fonttype": 3}):
        figure.savefig(pdf, format="pdf")
        assert matplotlib.rcParams["pdf.fonttype"] == 3
    assert b"/FontFile2" in pdf.getvalue()
    assert b"/Type3" not in pdf.getvalue()


def test_interval_matches_the_t_table():
    assert mean_interval([1, 2, 3, 4, 5]) == pytest.approx((3, 2.776445 * math.sqrt(2.5 / 5)))


def test_one_drop_has_no_interval():
    mean, half_width = mean_interval([2.5])
    assert mean == 2.5
    assert math.isnan(half_width)


@pytest.mark.parametrize("values", [[], [1.0, math.nan], [1.0, -math.inf]])
def test_a_starved_drop_is_not_left_out(values):
    assert np.isnan(mean_interval(values)).all()
