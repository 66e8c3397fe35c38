"""The page, as text and in a real browser."""

import shutil
from pathlib import Path

import pytest
from playwright.sync_api import sync_playwright

from qhtcli.core.notices import Notice
from qhtcli.core.result import Estimate, Input
from qhtcli.files.results import write_result
from qhtcli.views.one_mode.view import OneModeView
from tests.views import examples

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)

MARKUP = "<img src=missing onerror=console.error(1)>&amp;\"'"

# The share of each image's pixels that have a colour: axes and labels alone are grey.
COLOURED = """() => [...document.images].map(image => {
    const context = new OffscreenCanvas(200, 160).getContext("2d");
    context.drawImage(image, 0, 0, 200, 160);
    const pixels = context.getImageData(0, 0, 200, 160).data;
    let count = 0;
    for (let i = 0; i < pixels.length; i += 4) count += Math.abs(pixels[i] - pixels[i + 2]) > 20;
    return count / (200 * 160);
})"""

CUT_OFF = "[...document.querySelectorAll('.grid')].filter(grid => grid.scrollWidth > grid.clientWidth + 1).length"


@pytest.mark.slow
@pytest.mark.usefixtures("draft_plots")
def test_a_long_table_starts_folded(report):
    page = report(examples.undetermined(3), "--format", "html").stdout
    assert '<details class="table">' not in page
    rho = examples.matrix(examples.kernel(6).rho.value, 1)
    page = report(examples.kernel(rho=rho), "--format", "html", "--all-elements").stdout
    assert '<details class="table"><summary>Off-diagonal elements (30 rows)' in page


@pytest.mark.slow
def test_warnings_come_first_and_provenance_last(report):
    result = examples.undetermined()
    report(
        examples.kernel(rho=result.rho, warnings=result.warnings, provenance={"command": "qhtcli reconstruct"}),
        "-o",
        "page.html",
    )
    page = Path("page.html").read_text("utf-8")
    parts = ("phase-range", "Observables", "Left out, since 36 of the 36", "<img", "Provenance", "qhtcli reconstruct")
    places = [page.index(part) for part in parts]
    assert places == sorted(places)


@pytest.mark.slow
@pytest.mark.skipif(CHROMIUM is None, reason="Chromium is not installed")
def test_chromium_draws_the_page_offline_and_users_text_stays_text(run, monkeypatch):
    odd = examples.phase_averaged(0)
    texts = {
        "observables": {f"operator:{MARKUP}": Estimate(1.0, 0.1)},
        "warnings": (Notice("drift", MARKUP),),
        "inputs": (Input(MARKUP, 1, "0", {MARKUP: {"note": [MARKUP]}}),),
    }
    write_result("best.h5", examples.adaptive())
    write_result(f"{MARKUP}.h5", examples.kernel(0, histogram=odd.histogram, phase_design="none", **texts))
    assert run("report", "best.h5", f"{MARKUP}.h5", "-o", "page.html").exit_code == 0
    address, problems, requests = Path("page.html").resolve().as_uri(), [], []
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=CHROMIUM).new_page(offline=True)
        page.on("console", lambda message: problems.append(message.text))
        page.on("pageerror", lambda error: problems.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address)
        coloured = page.evaluate(COLOURED)
        assert len(coloured) == 9 + 1
        assert min(coloured) > 0.005
        assert f"drift {MARKUP}.h5: {MARKUP}" in page.inner_text(".warnings")
        assert f"operator:{MARKUP}" in page.inner_text("table")
        for width in (1366, 360):
            page.set_viewport_size({"width": width, "height": 700})
            assert page.evaluate("document.documentElement.scrollWidth") <= width
        many = [f"a_long_name_for_the_run_at_{power}mW.h5" for power in range(8)]
        for path in many:
            write_result(path, examples.kernel(0, **texts))
        monkeypatch.setattr(OneModeView, "plots", lambda view: [])
        page.set_content(run("report", *many, "--format", "html").stdout)
        page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
        assert page.is_visible("thead") is False
        page.set_viewport_size({"width": 1366, "height": 700})
        assert page.is_visible("thead")
        for width in (1920, 1366, 1024, 768, 500, 360):
            page.set_viewport_size({"width": width, "height": 700})
            assert page.evaluate(CUT_OFF) == 0
    assert problems == []
    assert [url for url in requests if not url.startswith("data:")] == [address]
