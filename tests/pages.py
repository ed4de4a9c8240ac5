"""Read a report as its script would, or open it in a browser."""

import base64
import json
import re
import shutil
import zlib
from contextlib import contextmanager

import numpy as np
import pytest

QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


def page_data(path):
    """Everything that is packed into a page, with the arrays as NumPy's."""
    page = path.read_text(encoding="utf-8")
    texts = re.findall(r'id="block-\d+">([^<]*)<', page)
    return opened({"block": int(re.search(r'data-root="(\d+)"', page)[1]), "kind": "json"}, texts)


def opened(data, texts):
    if isinstance(data, list):
        return [opened(each, texts) for each in data]
    if not isinstance(data, dict):
        return data
    if "block" not in data:
        return {name: opened(part, texts) for name, part in data.items()}
    content = zlib.decompress(base64.b64decode(texts[data["block"]]))
    if data["kind"] == "json":
        return opened(json.loads(content), texts)
    codes = 256 ** np.arange(data["width"]) @ np.frombuffer(content, np.uint8).reshape(data["width"], -1)
    if data["kind"] == "integers":
        return codes
    present = np.ones(len(codes), dtype=bool) if data["present"] is None else opened(data["present"], texts) == 1
    numbers = np.full(len(present), np.nan)
    numbers[present] = [float(f"{code % 2**16 - 20_000}e{code // 2**16 - 500}") for code in codes]
    return numbers


def matrix_of(packed):
    """Features by samples, from `Packer.matrix`."""
    codes = packed["codes"].reshape(len(packed["centres"]), -1)
    values = packed["centres"][:, None] + packed["reaches"][:, None] * (codes - 2**15) / (2**15 - 1)
    return np.where(codes == 0, np.nan, values)


@contextmanager
def chromium():
    playwright = pytest.importorskip("playwright.sync_api", reason="the browser tests need playwright")
    if (path := shutil.which("chromium")) is None:
        pytest.skip("the browser tests need chromium on the PATH")
    with playwright.sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=path, args=QUIET)


def settle(page):
    """Wait until the page has drawn all that was asked of it."""
    page.wait_for_selector("body[aria-busy=false]")
