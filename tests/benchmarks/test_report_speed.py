"""How large the report is, and how quickly it is written, opens and answers."""

import os
import time
from pathlib import Path

import numpy as np
import pytest

import transposable_core as tx
from helpers import CONTRAST, small_study
from pages import chromium, settle

# From the action to the frame that shows it.
TIMED = """async (action) => {
  const start = performance.now();
  eval(action);
  while (document.body.ariaBusy === "true") await new Promise((done) => setTimeout(done));
  await new Promise((done) => requestAnimationFrame(() => setTimeout(done)));
  return (performance.now() - start) / 1000;
}"""
SET = "Object.assign(document.querySelector('{}'), {{value: '{}'}}).dispatchEvent(new Event('{}'))"


def written(te, path):
    start = time.perf_counter()
    te.report(path)
    seconds, megabytes = time.perf_counter() - start, path.stat().st_size / 1e6
    print(f"\nreport of {te.shape[0]:,} by {te.shape[1]:,}: written in {seconds:.1f} s, {megabytes:.1f} MB")
    return megabytes


@pytest.mark.skipif(not os.environ.get("TRANSPOSABLE_STUDIES"), reason="set TRANSPOSABLE_STUDIES")
def test_report_of_the_macrophages_six_contrasts(tmp_path):
    folder = Path(os.environ["TRANSPOSABLE_STUDIES"], "macrophage_ifng")
    te = tx.read(folder / "values.csv.gz", samples=folder / "samples.csv", features=folder / "features.csv.gz")
    te.analyze_contrasts("~ donor + group", contrasts=[("group", "pairs")])
    assert written(te, tmp_path / "report.html") <= 10


@pytest.mark.parametrize("n_samples", [24, 100])
def test_report_of_sixty_thousand_features_in_a_browser(n_samples, tmp_path):
    te = small_study(60_000, n_samples)
    te.adata.var_names = [f"ENSG{number:011}" for number in np.random.default_rng(0).permutation(60_000)]
    te.row_data["symbol"] = [f"SYM{number}" for number in range(60_000)]
    written(te.analyze(contrast=CONTRAST), path := tmp_path / "report.html")
    with chromium() as browser:
        # The page's policy forbids eval, which only the timing needs.
        page = browser.new_page(viewport={"width": 1300, "height": 900}, offline=True, bypass_csp=True)
        start = time.perf_counter()
        page.goto(path.as_uri())
        settle(page)
        page.evaluate(TIMED, "0")
        opening = time.perf_counter() - start
        page.locator("#volcano").scroll_into_view_if_needed()
        box = page.locator("#volcano canvas").bounding_box()
        place = f"clientX: {box['x'] + box['width'] / 2 + 20}, clientY: {box['y'] + 0.82 * box['height']}"
        first = page.inner_text("#card-name")
        point = page.evaluate(
            TIMED, f"document.querySelector('#volcano canvas').dispatchEvent(new MouseEvent('click', {{{place}}}))"
        )
        assert page.inner_text("#card-name") != first
        actions = {
            "a row": "document.querySelector('#table tbody tr:nth-child(3)').click()",
            "a heading": "document.querySelector('#table th:nth-child(3) button').click()",
            "the hidden batch": SET.format("#setting", "0.8", "change"),
            "the FDR": SET.format("#level", "1", "change"),
            "a search": SET.format("#search", "sym123", "input"),
        }
        seconds = {"a point": point} | {name: page.evaluate(TIMED, action) for name, action in actions.items()}
    print(f"opens in {opening:.2f} s; " + ", ".join(f"{name} {each:.2f} s" for name, each in seconds.items()))
    assert opening <= 2
    assert max(seconds.values()) <= 0.2


def test_report_of_many_cells(tmp_path):
    te = small_study(500, 100_000).analyze(contrast=CONTRAST, workflow="standard")
    assert written(te, tmp_path / "report.html") <= 3
