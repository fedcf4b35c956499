"""Tables for a notebook, `plot` and `cogrelay.report`."""

import base64
import dataclasses

import pytest
from matplotlib.figure import Figure

import cogrelay
from tests.cogrelay.reports.pages import SCRIPT, SMALL, Parsed
from tests.support import ROOT

FORMAT_1 = ROOT / "tests" / "data" / "format1"


def test_a_run_displays_as_a_table(faulty):
    shown = Parsed(dataclasses.replace(faulty, summary=faulty.summary | {"warnings": [SCRIPT]})._repr_html_())
    assert ["Total goodput", f"{faulty.summary['goodput_total_mbps']:.4g} Mbit/s"] in shown.rows
    assert SCRIPT in shown.text
    assert not shown.tags["script"]


def test_a_sweep_displays_as_a_table(loaded):
    rows = Parsed(loaded._repr_html_()).rows[1:5]
    assert [row[:2] for row in rows] == [[rate, scheme] for rate in ("1000", "8000") for scheme in loaded.schemes]
    assert float(rows[3][2].split("±")[0]) == pytest.approx(loaded.rows["goodput_total_mbps"][9:].mean(), abs=0.5)


def test_results_of_format_1_display_what_they_have():
    run, sweep = cogrelay.load_result(FORMAT_1 / "run"), cogrelay.load_sweep(FORMAT_1 / "sweep")
    assert ["Spectral efficiency", "4.73 bit/s/Hz over the whole band"] in Parsed(run._repr_html_()).rows
    assert Parsed(sweep._repr_html_()).rows[1][:3] == ["0.1", "ssa", "34 ± 19"]
    assert "interference" not in sweep._repr_html_()


@pytest.mark.usefixtures("unpainted")
def test_a_run_with_no_folder_has_a_page(tmp_path):
    path = cogrelay.report(cogrelay.simulate(SMALL.replace({"cell.relays": 0})), str(tmp_path / "new" / "a.html"))
    page = Parsed.of(path)
    assert "Cell map" in page.pictures
    assert "still running" not in page.text
    assert "CSV and JSON" not in page.text


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("kind", ["queued", "loaded", "run", "sweep"])
def test_plot_gives_the_pages_figures_and_a_notebook_can_show_them(kind, request, tmp_path):
    load = {"run": cogrelay.load_result, "sweep": cogrelay.load_sweep}.get(kind)
    result = load(FORMAT_1 / kind) if load else dataclasses.replace(request.getfixturevalue(kind), folder=None)
    page, figures = Parsed.of(cogrelay.report(result, tmp_path / "page.html")), result.plot()
    assert all(isinstance(figure, Figure) for figure in figures)
    assert [figure.get_label() for figure in figures] == page.pictures
    images = [link for link in page.links if link.startswith("data:image/png;base64,iVBOR")]
    assert base64.b64encode(figures[0]._repr_png_()).decode() in images[0]
    assert Parsed(figures[-1:]._repr_html_()).pictures == page.pictures[-1:]
    assert ("did not record what primary users received" in page.text) == bool(load)
    assert not page.bare_units()


def test_errors_name_arguments_and_nothing_is_overwritten(faulty, tmp_path):
    with pytest.raises(cogrelay.InputError, match=r"result = 'runs/a'.*load_result"):
        cogrelay.report("runs/a", tmp_path / "page.html")
    for path in (tmp_path, tmp_path / "summary.json", None):
        with pytest.raises(cogrelay.InputError, match=r"path = .*HTML file"):
            cogrelay.report(faulty, path)
    assert not any(tmp_path.iterdir())
    with pytest.raises(cogrelay.InputError, match=r"^[^-]*trace=True[^-]*$"):
        dataclasses.replace(faulty, folder=None).trace()
