"""The report as Chromium shows it."""

import json
import os
import re
import shutil
import subprocess
from html import unescape

import pytest

import crabbayes as cb
from tests.report.test_report import MARKUP, hostile

# A frame can be narrower than Chromium's narrowest window, and lets this page measure the report,
# which runs no script of its own.
PROBE = """<!DOCTYPE html><meta charset="utf-8"><pre id="found"></pre>
<iframe src="report.html" width="1280"></iframe><iframe src="report.html" width="360"></iframe>
<script>
onload = () => {
  const measured = [...document.querySelectorAll("iframe")].map(frame => {
    const page = frame.contentDocument, root = page.documentElement;
    const all = selector => [...page.querySelectorAll(selector)];
    all("details").forEach(details => details.open = true);
    return {
      title: page.title,
      heading: page.querySelector("h1").textContent,
      foreign: all("script, i").length,
      overflow: root.scrollWidth - root.clientWidth,
      images: all("img").map(image => [image.naturalWidth, image.clientWidth, image.alt]),
      lostLinks: all("nav a").filter(link => !page.querySelector(link.hash)).length,
      cardsAcross: new Set(all(".cards > div").map(card => card.offsetLeft)).size,
      first: page.querySelector("main p").innerText,
    };
  });
  found.textContent = JSON.stringify(measured);
};
</script>"""
FLAGS = [
    "--headless",
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--allow-file-access-from-files",
]


@pytest.fixture(scope="module")
def chromium():
    found = shutil.which("chromium") or shutil.which("chromium-browser")
    if not found:
        required = os.environ.get("CRABBAYES_REQUIRE_CHROMIUM")
        (pytest.fail if required else pytest.skip)("Chromium is not on PATH")
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    return [found, *FLAGS, *["--no-sandbox"] * as_root]


@pytest.fixture(scope="module")
def screens(chromium, posterior, tmp_path_factory):
    """What the page is like on a wide and on a narrow screen, away from its run's folder."""
    run, alone = tmp_path_factory.mktemp("run"), tmp_path_factory.mktemp("alone")
    shutil.copy(cb.write_report(hostile(posterior), run), alone)
    (alone / "probe.html").write_text(PROBE, encoding="utf-8")
    arguments = [
        f"--user-data-dir={run / 'profile'}",
        "--dump-dom",
        (alone / "probe.html").as_uri(),
    ]
    shown = subprocess.run([*chromium, *arguments], capture_output=True, timeout=300, check=True)
    return json.loads(unescape(re.search('<pre id="found">(.*?)</pre>', shown.stdout.decode())[1]))


def test_markup_in_a_name_is_shown_and_not_run(screens):
    wide, _ = screens
    assert wide["title"] == wide["heading"] == MARKUP
    assert wide["foreign"] == 0
    assert wide["first"].startswith("NOT CONVERGED")


def test_the_page_is_whole_by_itself(screens):
    wide, _ = screens
    assert len(wide["images"]) > 20
    assert all(decoded > 0 and alt for decoded, _, alt in wide["images"])
    assert wide["lostLinks"] == 0


def test_it_fits_a_wide_and_a_narrow_screen(screens):
    assert [screen["overflow"] for screen in screens] == [0, 0]
    assert [screen["cardsAcross"] for screen in screens] == [3, 2]
    assert all(250 < shown <= 360 for _, shown, _ in screens[1]["images"])
