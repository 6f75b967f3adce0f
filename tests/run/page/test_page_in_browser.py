"""`--report`'s page, as Chromium shows it."""

import io
import json
import os
import shutil

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread
from selenium import webdriver
from sklearn.datasets import make_blobs
from support import need

import mpisub

LABELS = [
    "<script>document.title = 'ran'</script>",
    "<img src=missing.png onerror=\"document.title = 'ran'\">",
    "</title></svg></table><h1>out</h1><!--",
    "&amp; \"quotes\" 'too' ]]>",
    "naïve 東京 שלום",
    "w" * 150,
]
_FLAGS = (
    "headless disable-gpu disable-quic no-first-run disable-background-networking "
    "disable-component-update disable-sync disable-dev-shm-usage"
)


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
    need(chromium and driver, "chromium and chromedriver are absent")
    options = webdriver.ChromeOptions()
    options.binary_location = chromium
    flags = [*_FLAGS.split(), f"user-data-dir={tmp_path_factory.mktemp('profile')}"]
    for flag in flags + ["no-sandbox"] * (os.geteuid() == 0):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as opened:
        yield opened


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    """Return the page's address, and the result."""
    folder = tmp_path_factory.mktemp("page")
    points, blob = make_blobs(600, 5, centers=len(LABELS), random_state=0)
    names = np.array(LABELS)[blob]
    table, path = folder / "<b>rows&.parquet", folder / "page.html"
    pd.DataFrame({"vector": list(points), "name": names, "kind": names}).to_parquet(table)
    result = mpisub.select(table, 18, label_column="name", groups="kind", certify=True, report=path)
    return path.as_uri(), result


def texts(browser, selector):
    script = "return [...document.querySelectorAll(arguments[0])].map(e => e.textContent)"
    return browser.execute_script(script, selector)


def test_it_fetches_nothing_and_logs_no_error(browser, page):
    browser.get(page[0])
    events = [json.loads(entry["message"])["message"] for entry in browser.get_log("performance")]
    requests = [e["params"] for e in events if e["method"] == "Network.requestWillBeSent"]
    asked = {each["request"]["url"] for each in requests if each["documentURL"] == page[0]}
    assert asked - {"data:,"} == {page[0]}
    assert browser.get_log("browser") == []


def test_labels_stay_text(browser, page):
    address, result = page
    browser.get(address)
    assert browser.title.startswith("Picked 18 of 600 rows · <b>rows&.parquet")
    assert texts(browser, "script, img, b") == []
    assert len(texts(browser, "h1")) == 1
    assert texts(browser, "#first td:nth-child(3)") == result.labels
    assert sorted(texts(browser, "#groups td:first-child")) == sorted(LABELS)
    tips = texts(browser, "#projection circle title")[::-1]
    assert [tip.split(", ", 1)[1] for tip in tips] == result.labels
    assert "<b>rows&.parquet" in texts(browser, "pre")[0]


@pytest.mark.parametrize("width", [1280, 380])
def test_all_of_it_shows_on_a_desk_and_on_a_phone(browser, page, width):
    screen = {"width": width, "height": 900, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    browser.get(page[0])
    assert browser.execute_script("return document.documentElement.scrollWidth") <= width
    sections = browser.find_elements("tag name", "section")
    assert len(sections) == 8
    assert all(each.is_displayed() and each.size["height"] > 80 for each in sections)
    chart = browser.find_element("id", "curves")
    browser.execute_script("arguments[0].scrollIntoView()", chart)
    pixels = imread(io.BytesIO(chart.screenshot_as_png))[..., :3] * 255
    for colour in ((0x1C, 0x5F, 0xD0), (0x7D, 0x87, 0x97), (0xB4, 0x50, 0x0C)):
        is_line = np.abs(pixels - colour).max(axis=2) < 70
        assert is_line.any(axis=0).mean() > 0.3
