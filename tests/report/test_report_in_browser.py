"""Each interaction of the page in a real browser, at the width of a phone and of a laptop."""

import base64
import csv
import io
import re
import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

import transposable_core as tx
from helpers import CONTRAST, experiment_of, small_study
from pages import chromium, settle
from pictured import NAMES, STUDIES, awkward

pytestmark = pytest.mark.slow

UP, DOWN = (213, 94, 0), (0, 114, 178)
DESIGN = "~ donor + group"
CONTRASTS = {"drug": ("group", "drug", "control"), "diet": ("group", "diet", "control")}
MEMBERS = ["g3", "g8", "g11", "g150", "g299"]


@cache
def trial(**options):
    """Eight donors under three conditions. The drug moves the first 40 features, g0 the most; `lane` the last 100."""
    rng = np.random.default_rng(0)
    group = np.repeat(["control", "drug", "diet"], 8)
    lane = rng.random(24) < np.where(group == "drug", 0.8, 0.25)
    values = 8 + rng.normal(size=(400, 24)) / 2 + np.tile(rng.normal(size=(400, 8)), 3)
    values[:40, group == "drug"] += np.append(12, np.linspace(2, 0.3, 39) * (-1) ** np.arange(39))[:, None]
    values[20:30, group == "diet"] -= 2
    values[300:] += rng.normal(size=(100, 1)) * 1.5 * lane
    te = experiment_of(values, group=group, donor=list("abcdefgh") * 3, lane=np.where(lane, "L2", "L1"))
    te.row_data["symbol"] = [f"SYM{number}" for number in range(400)]
    te.analyze_contrasts(DESIGN, contrasts=CONTRASTS, **options)
    te.test_sets({"some": MEMBERS, "raised": [f"g{number}" for number in range(1, 20, 2)]}, key=list(CONTRASTS))
    return te


class Reader:
    """Someone at the page, with a mouse or with a keyboard alone."""

    def __init__(self, page, has_mouse):
        self.page, self.has_mouse = page, has_mouse

    def press(self, selector):
        target = self.page.locator(selector).first
        target.click() if self.has_mouse else target.press("Enter")
        settle(self.page)

    def choose(self, selector, label):
        select = self.page.locator(selector)
        if self.has_mouse:
            select.select_option(label=label)
        else:
            select.press("Home")
            for _ in range(select.locator("option").all_text_contents().index(label)):
                select.press("ArrowDown")
        settle(self.page)

    def type(self, selector, text):
        self.page.fill(selector, "")
        self.page.locator(selector).press_sequentially(text)
        settle(self.page)

    def text(self, selector):
        return self.page.locator(selector).first.inner_text()

    def column(self, number=1, table="#table"):
        return self.page.locator(f"{table} td:nth-child({number})").all_text_contents()

    def label(self, chart):
        return self.page.get_attribute(f"{chart} canvas", "aria-label")

    def tips(self, chart, count):
        """What the first points of a chart say, as the arrow keys visit them."""
        canvas = self.page.locator(f"{chart} canvas")
        canvas.press("Escape")
        found = []
        for _ in range(count):
            canvas.press("ArrowRight")
            found.append(self.page.text_content(f"{chart} .tip").split("\n"))
        return found

    def picture(self, chart):
        url = self.page.eval_on_selector(f"{chart} canvas", "canvas => canvas.toDataURL()")
        return 255 * imread(io.BytesIO(base64.b64decode(url.partition(",")[2])))[:, :, :3]

    def pixels(self, chart, colour):
        """Where a chart has a colour, below its legend, as rows and columns."""
        picture = self.picture(chart)
        # A point lets a quarter of the white show through.
        shades = [np.array(colour), 0.75 * np.array(colour) + 0.25 * 255]
        found = np.argwhere(np.any([np.abs(picture - shade).max(axis=2) < 6 for shade in shades], axis=0))
        return found[found[:, 0] > 45]

    def download(self, selector):
        with self.page.expect_download() as started:
            self.press(selector)
        return started.value.path()


@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def open_report(browser, tmp_path):
    """Opens a report offline. The test fails on any error, dialog or request, or if the page is too wide."""
    context, problems = browser.new_context(offline=True), []

    def open_page(te, width=1300, has_mouse=True):
        path = tmp_path / "report.html"
        with warnings.catch_warnings(action="ignore", category=tx.TransposableWarning):
            te.report(path)
        page = context.new_page()
        page.set_default_timeout(10_000)
        page.set_viewport_size({"width": width, "height": 800})
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda problem: problems.append(getattr(problem, "stack", problem)))
        page.on("request", lambda r: r.url.startswith((path.as_uri(), "data:", "blob:")) or problems.append(r.url))
        page.goto(path.as_uri())
        settle(page)
        return Reader(page, has_mouse)

    yield open_page
    for page in context.pages:
        assert page.evaluate("document.documentElement.scrollWidth") <= page.viewport_size["width"]
        cut = "tables => tables.filter(table => table.offsetWidth > table.parentNode.offsetWidth).length"
        assert page.eval_on_selector_all("table", cut) == 0
    context.close()
    assert not problems


@pytest.fixture(params=[(390, True), (390, False), (1300, True), (1300, False)], ids=str)
def visit(request, open_report):
    return lambda te: open_report(te, *request.param)


@pytest.mark.parametrize("width", [390, 1300])
def test_the_counts_are_pythons_at_every_setting(open_report, width):
    reader = open_report(trial(), width)
    analysed = {"None": trial(workflow="unconfounded"), "Any": trial()}
    analysed |= {f"Up to {split}:{100 - split}": trial(max_imbalance=split / 100) for split in (70, 80, 90)}
    reader.choose("#show", "calls")
    seen = set()
    for number, key in enumerate(CONTRASTS):
        reader.choose("#entry", key)
        for label, te in analysed.items():
            reader.choose("#setting", label)
            for level in ("0.001", "0.01", "0.05", "0.1", "0.2"):
                reader.choose("#level", level)
                row = te.overview(alpha=float(level)).loc[key]
                count, up, down = row[["n_called", "n_up", "n_down"]]
                seen.add(count)
                shown = reader.page.locator(f"#overview tbody tr:nth-child({number + 1}) .count").all_text_contents()
                assert shown == [str(count), str(up), str(down)]
                assert reader.text(f"#entry-{number} [aria-pressed=true]").split()[-1] == str(count)
                assert reader.text("#table output").endswith(f" of {count}" if count else "Nothing matches")
                assert reader.text(f"#entry-{number} .headline").startswith(f"{count} of 400") == (count > 0)
                for chart in ("#volcano", "#ma"):
                    assert f"{down} higher in control. {up} higher in {key}" in reader.label(chart)
    assert len(seen) > 10


def test_the_controls_change_the_calls_and_their_colours(visit):
    reader = visit(trial())
    reader.press("#entry-0 .ladder button")
    assert reader.page.input_value("#setting") == "unconfounded"
    reader.choose("#level", "0.2")
    many = len(reader.pixels("#volcano", DOWN))
    reader.choose("#level", "0.001")
    reader.choose("#setting", "Up to 90:10")
    assert 0 < len(reader.pixels("#volcano", DOWN)) < many
    called = trial(max_imbalance=0.9).results("drug")["adj_p_value"] <= 0.001
    calls = reader.page.locator("#table tr[data-call] td:first-child")
    marked = calls.all_text_contents()
    reader.press("#table button:text('Next')")
    marked += calls.all_text_contents()
    assert reader.page.locator("#entry-0 .top button").all_text_contents() == marked[:8]
    assert reader.page.text_content("#overview td.top") == ", ".join(marked[:5])
    assert set(marked) == set(trial().row_data["symbol"][called])
    reader.press("#overview tbody tr:nth-child(2) a")
    assert (reader.page.input_value("#entry"), reader.page.input_value("#setting")) == ("1", "0.9")
    assert reader.page.locator(".headline:visible").count() == 1
    assert "between diet and control" in reader.text(".headline:visible")


def test_a_point_is_named_and_leads_to_its_row(visit):
    reader = visit(trial())
    reader.press("#table tbody tr:nth-child(5) button")
    reader.press("#table button:text('Next')")
    assert "SYM0" not in reader.column()
    canvas = reader.page.locator("#volcano canvas")
    if reader.has_mouse:
        y, x = map(int, reader.pixels("#volcano", UP)[0])
        canvas.hover(position={"x": x, "y": y + 2})
    else:
        canvas.press("ArrowRight")
    observed = trial().results("drug").loc["g0", "observed_log_fc"]
    assert reader.text("#volcano .tip").split("\n")[:2] == ["SYM0 (g0)", f"Effect {observed:.3g}"]
    canvas.click(position={"x": x, "y": y + 2}) if reader.has_mouse else canvas.press("Enter")
    settle(reader.page)
    assert reader.text("#card-name") == "SYM0 higher in drug"
    assert reader.text("#table [aria-current] td") == "SYM0"


def test_a_row_is_pointed_out_in_both_plots(visit):
    reader = visit(trial())
    row = reader.page.locator("#table tbody tr:nth-child(3) button")
    row.hover() if reader.has_mouse else row.focus()
    for chart in ("#volcano", "#ma"):
        assert reader.page.text_content(f"{chart} .tip").split()[0] == row.inner_text()


def test_a_search_shows_the_values_the_pairs_and_the_other_contrasts(visit):
    te = trial()
    reader = visit(te)
    reader.type("#search", "sym2")
    assert reader.column()[0] == "SYM2"
    assert reader.text("#table output") == "1–20 of 111"
    reader.type("#search", "G25, sym1 Gone")
    assert reader.text("#not-found") == "Not found: Gone"
    assert set(reader.column()) == {"SYM25", "SYM1"}
    reader.press("#table button:text('SYM25')")
    tips = reader.tips("#values", 24)
    assert [tip[0] for tip in tips] == list(te.col_data.index)
    np.testing.assert_allclose([float(tip[1]) for tip in tips], te.layer()[25], rtol=0.0051)
    assert tips[9][2:] == ["group: drug", "donor: b"]
    joined = reader.picture("#values")
    reader.choose("#pairs", "nothing")
    assert (reader.picture("#values") < 250).sum() < 0.8 * (joined < 250).sum()
    reader.choose("#along", "lane")
    assert "lane" in reader.label("#values")
    for tip, key in zip(reader.tips("#elsewhere", 2), CONTRASTS, strict=True):
        row = te.results(key).loc["g25"]
        assert tip[:2] == [key, f"observed {row['observed_log_fc']:#.3g}, corrected {row['log_fc']:#.3g}"]
    reader.page.press("#elsewhere canvas", "Enter")
    settle(reader.page)
    assert reader.tips("#effects", 1) == [["SYM0", f"drug: {te.results('drug').loc['g0', 'observed_log_fc']:.3g}"]]
    assert reader.text("#card-name") == "SYM25 higher in control"
    assert reader.page.input_value("#entry") == "1"
    reader.type("#search", "no such gene")
    assert reader.text("#table output") == "Nothing matches"


def test_sorting_paging_and_the_download(visit):
    table = trial().results("drug")
    reader = visit(trial())
    effects = np.sort(table["observed_log_fc"])
    for expected in (effects, effects[::-1]):
        reader.press("#table th button:text('Observed')")
        np.testing.assert_allclose(np.array(reader.column(3), dtype=float), expected[:20], rtol=0.0051)
    reader.press("#table button:text('Next')")
    np.testing.assert_allclose(np.array(reader.column(3), dtype=float), effects[::-1][20:40], rtol=0.0051)
    reader.choose("#show", "calls higher in control")
    saved = pd.read_csv(reader.download("#download"), sep="\t", index_col=0)
    assert set(saved.index) == set(table.query("adj_p_value <= 0.1 and log_fc < 0").index)
    assert saved["observed_log_fc"].is_monotonic_decreasing
    for name in ("observed_log_fc", "log_fc", "mean_expression", "p_value", "adj_p_value", "robust_to"):
        np.testing.assert_allclose(saved[name], table.loc[saved.index, name], rtol=0.0051)


def test_a_set_highlights_its_members(visit):
    reader = visit(trial())
    assert reader.column(1, "#set-table") == ["raised", "some"]
    assert float(reader.column(5, "#set-table")[0]) == pytest.approx(trial().sets("drug")["adj_p_value"].min(), 0.0051)
    reader.type("#set-search", "SOM")
    reader.press("#set-table tbody button")
    assert set(reader.column(2)) == set(MEMBERS)
    n_called = (trial().results("drug").loc[MEMBERS, "adj_p_value"] <= 0.1).sum()
    assert reader.label("#volcano").endswith(f"{len(MEMBERS) - n_called} not called")
    assert {tip[0].split()[1].strip("()") for tip in reader.tips("#volcano", 7)} == set(MEMBERS)
    reader.press("#clear-set")
    assert reader.text("#table output") == "1–20 of 400"


def test_the_hidden_patterns_and_the_samples(visit):
    reader = visit(trial())
    assert reader.column(4, "#pattern-table")[0].startswith("lane (")
    assert "lane:. L1. L2" in reader.label("#pattern")
    name = reader.text("#pattern-table td.names button")
    reader.press("#pattern-table td.names button")
    assert int(name.removeprefix("SYM")) >= 300
    assert reader.text("#card-name").startswith(name)
    reader.choose("#colour", "donor")
    reader.choose("#upward", "PC3")
    assert re.search(r"PC3, \d+% of the variance. donor:. a. b", reader.label("#pca"))
    assert reader.tips("#pca", 2)[1] == ["s1", "donor: b", "group: control"]
    named = reader.picture("#pca")
    reader.page.click("#named") if reader.has_mouse else reader.page.press("#named", "Space")
    assert (reader.picture("#pca") < 100).sum() < (named < 100).sum()


def test_every_plot_is_saved_at_the_size_of_a_slide(visit):
    reader = visit(trial())
    charts = reader.page.locator(".chart:visible")
    assert charts.count() >= 13
    for number in range(0, charts.count(), 1 if reader.has_mouse else 4):
        picture = imread(reader.download(f".chart:visible > button >> nth={number}"), "png")
        assert picture.shape[:2] == (1080, 1920)
        assert 0.005 < (picture[:, :, :3].min(axis=2) < 0.9).mean() < 0.9


@pytest.mark.parametrize("width", [390, 1300])
def test_a_time_course_in_each_cell_type(open_report, width):
    columns = {"day": ["d0", "d1", "d7"] * 16, "kind": np.tile(np.repeat(["B", "T"], 6), 4)}
    te = small_study(200, 48, **columns)
    te.analyze_each("kind", "~ day + group", contrast=CONTRAST)
    reader = open_report(te.shrink_effects(across="level"), width)
    reader.choose("#colour", "batch")
    reader.choose("#entry", "T")
    assert "batch:" in reader.label("#pca")
    assert "day (d). Value. group:. control. treated" in reader.label("#values")
    assert reader.tips("#values", 1)[0][0] == "s6"
    assert reader.tips("#similarity", 1) == [["B and B", "1.00"]]
    assert "Risk of wrong sign" in reader.text("#card-numbers")


@pytest.mark.parametrize("width", [390, 1300])
def test_awkward_names_stay_text(open_report, width):
    te = awkward()
    at_risk = ["=1+1", "-2+a", "SEPT2", "1-Mar", "007", "2310009E13"]
    te.adata.var_names = [*te.adata.var_names[:-8], *at_risk, 'a"\tb', "7157"]
    reader = open_report(te, width)
    assert reader.text("h1") == "<b>$x^$: $高^$ vs _low"
    assert "'s13'" in reader.text(".warnings")
    assert set(NAMES) <= set(reader.column(2))
    assert reader.tips("#pca", 2)[1][0] == NAMES[1]
    assert reader.page.locator("main script, :is(b, i):not(.ladder *)").count() == 0
    text = reader.download("#download").read_text(encoding="utf-8-sig")
    saved = [row[0] for row in csv.reader(io.StringIO(text), delimiter="\t")][1:]
    assert sorted(saved) == sorted(f"'{name}" if name in at_risk else name for name in te.row_data.index)


@pytest.mark.parametrize("name", [*STUDIES, "no FDR", "no analysis", "no sheet"])
def test_every_kind_of_study_can_be_gone_through(open_report, name):
    others = {
        "no FDR": lambda: small_study(30).set_design("~ group", contrast=[0, 1]).test(),
        "no analysis": small_study,
        "no sheet": lambda: tx.TransposableExperiment.from_frame(small_study(30, 2).layer().to_pandas()),
    }
    reader = open_report((STUDIES | others)[name](), 390)
    assert reader.page.locator("#features").count() == (name not in ("no analysis", "no sheet"))
    for select in reader.page.locator("select:visible").all():
        for place in reversed(range(select.locator("option").count())):
            select.select_option(index=place)
    settle(reader.page)
    for canvas in reader.page.locator(".chart:visible canvas").all():
        canvas.press("ArrowRight")
        assert not re.search("undefined|NaN|null", canvas.evaluate("it => it.ariaLabel + it.nextSibling.textContent"))
    assert not re.search("undefined|NaN", reader.text("main"))
    assert reader.page.locator("#distributions canvas").is_visible()


def test_a_feature_whose_values_had_no_room_says_so(open_report, monkeypatch):
    monkeypatch.setattr("transposable_core.report.MOST_VALUES", 24 * 30)
    reader = open_report(trial())
    assert float(reader.tips("#values", 1)[0][1]) == pytest.approx(trial().layer()[0, 0].item(), 0.0051)
    reader.type("#search", "g200")
    assert "values are not in this page" in reader.label("#values")
    assert "top 30 of 400" in reader.text("#values figcaption")


@pytest.mark.parametrize("width", [390, 1300])
def test_the_findings_can_be_read_without_javascript(browser, width, tmp_path):
    trial().report(path := tmp_path / "report.html")
    page = browser.new_page(java_script_enabled=False, offline=True, viewport={"width": width, "height": 800})
    page.goto(path.as_uri())
    for number, key in enumerate(CONTRASTS):
        table = trial().results(key)
        assert page.inner_text(f"#entry-{number} .headline").startswith(f"{(table['adj_p_value'] <= 0.1).sum()} of")
        best = table.sort_values(["robust_to", "p_value"], ascending=[False, True]).index[0]
        first = page.locator(f"#entry-{number} tbody tr").first
        assert first.is_visible()
        assert first.inner_text().split()[:2] == [f"SYM{best[1:]}", f"{table.loc[best, 'observed_log_fc']:.3g}"]
    assert page.is_visible("#still")
    assert not page.is_visible("#search")
    page.close()
