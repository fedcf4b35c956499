"""The pages as headless Chromium lays them out. It opens local files only, and can resolve no host."""

import html
import json
import re
import shutil
import subprocess

import pytest

from cogrelay.folders import write_report
from tests.cogrelay.reports.pages import FAULTS, NAMES, SCRIPT, edit_summary, run, site_run, small_sweep, spoil

pytestmark = pytest.mark.browser

# The report has no scripts, so this page holds it in a frame and measures it from outside.
PROBE = """<!DOCTYPE html><meta charset="utf-8">
<iframe style="width: WIDTHpx; height: 800px" src="report.html"></iframe>
<script>
onload = () => {
  const page = frames[0].document, all = selector => [...page.querySelectorAll(selector)];
  all("details").forEach(each => each.open = true);
  document.body.appendChild(document.createElement("output")).textContent = JSON.stringify({
    title: page.title,
    text: page.body.innerText,
    pictures: all("figure").map(each => ({
      pixels: each.querySelector("img").naturalWidth,
      shown: each.querySelector("img").width,
      caption: each.querySelector("figcaption").innerText,
    })),
    active: all("script, iframe, object, link").length,
    fetched: frames[0].performance.getEntriesByType("resource").map(each => each.name),
    anchors: all("a").map(each => page.querySelector(each.getAttribute("href")) !== null),
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  });
};
</script>"""


def opened(folder, tmp_path, width_px):
    browser = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    assert browser, "these tests need Chromium on the PATH"
    alone = tmp_path / "alone"  # away from the results, as when the page is sent by mail
    alone.mkdir()
    shutil.copy(write_report(folder), alone)
    (alone / "probe.html").write_text(PROBE.replace("WIDTH", str(width_px)))
    command = [
        browser,
        "--headless",
        "--no-sandbox",  # it cannot start one as root, or in most containers
        "--disable-gpu",
        "--disable-background-networking",
        "--host-resolver-rules=MAP * ~NOTFOUND",
        "--allow-file-access-from-files",
        f"--user-data-dir={tmp_path / 'profile'}",
        "--dump-dom",
        (alone / "probe.html").as_uri(),
    ]
    done = subprocess.run(command, capture_output=True, encoding="utf-8", timeout=120, check=True)
    output = re.search("<output>(.*)</output>", done.stdout, re.DOTALL)
    assert output, done.stderr
    page = json.loads(html.unescape(output[1]))
    assert (page["active"], page["fetched"], page["overflow"]) == (0, [], 0)
    assert set(page["anchors"]) == {True}
    for picture in page["pictures"]:
        assert picture["pixels"] > 1000
        assert 0.7 * min(width_px, 960) < picture["shown"] <= width_px
        assert len(picture["caption"]) > 80
    return page


@pytest.mark.parametrize("width_px", [1200, 380])
def test_a_runs_page(width_px, tmp_path):
    page = opened(run(tmp_path / "run", {**FAULTS, "traffic.model": "poisson"}), tmp_path, width_px)
    assert len(page["pictures"]) == 11
    assert "Packets of phase 2" in page["text"]


def test_users_text_is_shown_and_not_run(tmp_path):
    folder = site_run(tmp_path)
    edit_summary(folder, status="failed", error=f"</pre>{SCRIPT}{'x' * 3000}")
    page = opened(folder, tmp_path, 380)
    assert page["title"] == "cogrelay run: decentralized"
    for text in (*NAMES, f"</pre>{SCRIPT}"):
        assert text in page["text"]


def test_a_sweeps_page(tmp_path):
    spoil(small_sweep(tmp_path / "sweep"), failed={0})
    page = opened(tmp_path / "sweep", tmp_path, 1200)
    assert len(page["pictures"]) == 10
    assert SCRIPT in page["text"]
