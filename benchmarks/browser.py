"""The explorer as a user meets it: the real command, and a real headless Chromium. The tests use this too."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from selenium import webdriver
from selenium.webdriver.common.actions.action_builder import ActionBuilder
from selenium.webdriver.support.ui import WebDriverWait

CHROMEDRIVER = shutil.which("chromedriver")
LAPTOP = {"width": 1366, "height": 720, "deviceScaleFactor": 1, "mobile": False}
DOUBLE_CLICK_SECONDS = 0.4  # Bokeh takes two clicks within 0.3 s for a double click, wherever they fall.
PATIENCE_SECONDS = 240  # The first picture may have to wait for kernels to compile.

# Bokeh and Panel draw inside nested shadow roots, which no selector reaches into.
HELPERS = """
window.find = (selector, root = document) => {
    const hit = root.querySelector(selector)
    if (hit) return hit
    for (const node of root.querySelectorAll("*"))
        if (node.shadowRoot) { const inner = find(selector, node.shadowRoot); if (inner) return inner }
    return null
}
window.textOf = (node) => node == null || node.nodeName == "STYLE" ? "" : node.nodeType == Node.TEXT_NODE ? node.data
    : [...(node.shadowRoot ?? node).childNodes].map(textOf).join("")
window.named = (name) => window.Bokeh?.documents[0]?.get_model_by_name(name)
"""


@contextmanager
def explorer(*arguments: str) -> Iterator[str]:
    """Run `mediant explore`, and give its address."""
    command = [sys.executable, "-m", "mediant", "explore", "--no-browser", *arguments]
    environment = {**os.environ, "PYTHONPATH": str(Path(__file__).parent.parent)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=environment) as server:
        try:
            yield re.search(r"http://\S+", server.stdout.readline())[0]
            server.send_signal(signal.SIGINT)
            server.wait(20)
        finally:
            server.kill()


@contextmanager
def browser(downloads: Path | None = None) -> Iterator["Tab"]:
    """A browser that can reach no machine but this one."""
    options = webdriver.ChromeOptions()
    offline = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
    for flag in (
        "--headless=new",
        "--no-sandbox",
        "--disable-dev-shm-usage",
        "--disable-gpu",
        "--no-proxy-server",
        offline,
    ):
        options.add_argument(flag)
    if downloads:
        options.add_experimental_option("prefs", {"download.default_directory": str(downloads)})
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    with webdriver.Chrome(options, webdriver.ChromeService(CHROMEDRIVER)) as driver:
        driver.set_window_size(LAPTOP["width"], LAPTOP["height"] + 200)
        driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", LAPTOP)
        driver.execute_cdp_cmd("Page.addScriptToEvaluateOnNewDocument", {"source": HELPERS})
        yield Tab(driver)


class Tab:
    def __init__(self, driver: Any) -> None:
        self.driver, self.script = driver, driver.execute_script

    def open(self, address: str) -> None:
        self.driver.get(address)
        self.until(lambda: "mediant" in self.text(".command"))

    def until(self, condition: Callable[[], Any]) -> Any:
        return WebDriverWait(self.driver, PATIENCE_SECONDS, 0.05).until(lambda _: condition())

    def text(self, selector: str) -> str:
        return " ".join(self.script("return textOf(find(arguments[0]))", selector).split())

    def element(self, selector: str, inner: str) -> Any:
        script = "const host = find(arguments[0]); return host && find(arguments[1], host.shadowRoot)"
        return self.until(lambda: self.script(script, selector, inner))

    def data(self, source: str, column: str) -> list[Any]:
        return self.script("return Array.from(named(arguments[0]).data[arguments[1]])", source, column)

    def title(self, chart: str) -> str:
        return self.script("return named(arguments[0]).title.text", chart)

    def pixel(self, chart: str, x: float, y: float) -> tuple[int, int]:
        script = """
            const view = Bokeh.index.find_one(named(arguments[0])), box = view.el.getBoundingClientRect()
            const {x_scale, y_scale} = view.frame
            return [box.left + x_scale.compute(arguments[1]), box.top + y_scale.compute(arguments[2])]
        """
        left, top = self.script(script, chart, x, y)
        return round(left), round(top)

    def hover(self, chart: str, x: float, y: float) -> None:
        actions = ActionBuilder(self.driver, duration=0)
        actions.pointer_action.move_to_location(*self.pixel(chart, x, y))
        actions.perform()

    def click(self, chart: str, x: float, y: float) -> None:
        time.sleep(DOUBLE_CLICK_SECONDS)
        self.drag(self.pixel(chart, x, y))

    def drag(self, first: tuple[int, int], *others: tuple[int, int]) -> None:
        actions = ActionBuilder(self.driver, duration=0)
        actions.pointer_action.move_to_location(*first).pointer_down()
        for place in others:
            actions.pointer_action.move_to_location(*place)
        actions.pointer_action.pointer_up()
        actions.perform()
