"""Take the README's picture of the report: `python scripts/screenshot.py docs/images/report.png`.

It needs the `test` extra, and chromium on the PATH.
"""

import shutil
import sys
import tempfile
from pathlib import Path

from playwright.sync_api import sync_playwright

import transposable_core as tx

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]

with tempfile.TemporaryDirectory() as folder, sync_playwright() as driver:
    report = Path(folder, "report.html")
    tx.datasets.golub().analyze(contrast=("leukemia", "AML", "ALL")).report(report)
    browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=QUIET)
    page = browser.new_page(viewport={"width": 1300, "height": 1190}, offline=True)
    page.goto(report.as_uri())
    page.get_by_role("button", name="Up to 80:20").click()
    page.wait_for_selector("body[aria-busy=false]")
    page.screenshot(path=sys.argv[1])
