import shutil

import numpy as np
import pytest

from helpers import CONTRAST, small_study
from pictured import NAMES, awkward

pytestmark = pytest.mark.slow

playwright = pytest.importorskip("playwright.sync_api", reason="the browser tests need playwright")
expect = playwright.expect

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@pytest.fixture(scope="module")
def browser():
    if (path := shutil.which("chromium")) is None:
        pytest.skip("the browser tests need chromium on the PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def visit(browser):
    """Opens a file offline, and fails the test on any error, dialog or request that it causes."""
    context, problems = browser.new_context(offline=True), []

    def open_page(path):
        page = context.new_page()
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda problem: problems.append(problem))
        page.on("request", lambda r: r.url.startswith((path.as_uri(), "data:", "blob:")) or problems.append(r.url))
        page.goto(path.as_uri())
        page.wait_for_selector("#search")
        return page

    yield open_page
    context.close()
    assert not problems


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    te, path = awkward(), tmp_path_factory.mktemp("report") / "report.html"
    te.report(path)
    return path, te.results()


def column(page, number=1):
    return page.locator(f"#table td:nth-child({number})").all_text_contents()


def test_plots_load_and_names_stay_text(visit, report):
    page = visit(report[0])
    expect(page.locator("h1")).to_have_text("<b>$x^$: $高^$ minus _low")
    expect(page.locator("#warnings")).to_contain_text("'s13'")
    assert set(NAMES) <= set(column(page))
    assert page.locator("b, i").count() == 0
    assert page.locator("script").count() == 1
    widths = page.eval_on_selector_all("img", "images => images.map(image => image.naturalWidth)")
    assert len(widths) >= 11
    assert min(widths) > 0
    page.set_viewport_size({"width": 380, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") <= 380


def test_search_filter_and_pages(visit, report):
    page, results = visit(report[0]), report[1]
    ranked = list(results.sort_values("p_value").index)
    assert column(page) == ranked[:20]
    page.click("#next")
    assert column(page) == ranked[20:40]
    for wanted, found in {"TWIN": ["twin"] * 2, "sym119": ["g119"], "$x^": ["$x^$"], "constant": ["g20"]}.items():
        page.fill("#search", wanted)
        assert column(page) == found
    page.check("#called")
    expect(page.locator("#count")).to_have_text("No feature matches")
    page.fill("#search", "")
    assert column(page) == ranked[: (results["adj_p_value"] <= 0.1).sum()]
    expect(page.locator("#next")).to_be_disabled()


def test_sorting_is_numeric_with_untested_features_last(visit, report):
    page, effects = visit(report[0]), np.sort(report[1]["log_fc"].dropna())
    for expected in (effects[:20], effects[::-1][:20]):
        page.get_by_role("button", name="log_fc").click()
        np.testing.assert_allclose(np.array(column(page, 3), dtype=float), expected, rtol=0.005)
    page.get_by_role("button", name="feature").click()
    page.fill("#search", "g9")
    assert column(page)[:3] == ["g9", "g90", "g91"]


def test_the_first_rows_show_without_javascript(browser, report):
    page = browser.new_page(java_script_enabled=False, offline=True)
    page.goto(report[0].as_uri())
    assert column(page)[0] == report[1]["p_value"].idxmin()
    expect(page.locator("#static")).to_be_visible()
    page.close()


def test_sixty_thousand_long_names_fit_in_five_megabytes(visit, tmp_path):
    te, rng = small_study(60_000, 6), np.random.default_rng(0)
    te.adata.var_names = [f"ENSG{i:011}|transcript|{rng.bytes(16).hex()}|protein_coding" for i in range(60_000)]
    te.analyze(contrast=CONTRAST, workflow="moderated").report(path := tmp_path / "report.html")
    assert path.stat().st_size < 5_000_000
    page = visit(path)
    expect(page.locator("#count")).to_have_text("1–20 of 60,000")
    page.fill("#search", last := te.results()["p_value"].idxmax())
    assert column(page) == [last]
