"""A report in a real browser: Chromium or Chrome, found on the PATH or named by the variable BROWSER_FOR_TESTS."""

import io
import os
import shutil

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import sync_playwright
from support import write

import anisopore
from anisopore._case.ready import ready_cases

NAMES = (os.environ.get("BROWSER_FOR_TESTS", "chromium"), "chromium-browser", "google-chrome")
BROWSER = next(filter(None, map(shutil.which, NAMES)), None)
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
MARKUP = "</script><img src=x onerror=document.title=1>"


@pytest.mark.skipif(not BROWSER, reason="no Chromium or Chrome is installed")
def test_the_cell_turns_with_the_mouse_and_needs_no_network(tmp_path):
    case = write("case.toml", f'name = "{MARKUP}"\n' + ready_cases()["fibres-square"].read_text())
    anisopore.cell(case, preview=True, report="cell.html")
    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=BROWSER, args=QUIET).new_page(offline=True)
        requests, errors = [], []
        page.on("request", lambda request: requests.append(request.url))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("console", lambda message: message.type == "error" and errors.append(message.text))
        page.goto((tmp_path / "cell.html").as_uri())
        canvas = page.wait_for_selector("#viewer .gl-container canvas")
        canvas.scroll_into_view_if_needed()

        def solid():
            colours = np.array(Image.open(io.BytesIO(canvas.screenshot())).convert("RGB"), int)
            return colours[..., 0] - colours[..., 2] > 8  # only the solid is redder than blue

        before, box = solid(), canvas.bounding_box()
        x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        page.mouse.move(x, y)
        page.mouse.down()
        page.mouse.move(x + 120, y + 150, steps=4)
        page.mouse.up()
        after = solid()
        assert page.inner_text("h1") == f"Preview: {MARKUP}" == page.title()
    assert before.mean() > 0.01 and (before != after).sum() > 0.2 * before.sum()
    assert not errors and all(url.startswith(("file:", "data:", "blob:")) for url in requests)
