"""Headless Chromium, for the reports and the viewer."""

import os
import re
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
from selenium import webdriver
from selenium.webdriver.support.ui import Select, WebDriverWait

from hyperfringe.view.controls import DOUBLE_CLICK

SCREEN = {"width": 1440, "height": 800, "deviceScaleFactor": 1, "mobile": False}
MODEL = "Bokeh.documents[0].get_model_by_name(arguments[0])"
# Where a point of a plot's data lies on the screen
PLACE = f"""
const view = Bokeh.index.get_one({MODEL}), box = view.canvas_view.el.getBoundingClientRect();
return [box.left + view.frame.x_scale.compute(arguments[1]), box.top + view.frame.y_scale.compute(arguments[2])];
"""
TOOLTIP = """
const within = (root) =>
  [...root.querySelectorAll("*")].flatMap((one) => [one, ...(one.shadowRoot ? within(one.shadowRoot) : [])]);
const shown = within(document).filter((one) => one.classList.contains("bk-tooltip-content") && one.offsetWidth);
return shown.map((one) => one.innerText).join("").trim();
"""


def has_chromium():
    return bool(shutil.which("chromium") and shutil.which("chromedriver"))


@contextmanager
def chromium():
    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in [*flags.split(), "disable-sync", "window-size=1500,1000", *["no-sandbox"] * is_root]:
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as browser:
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", SCREEN)
        yield Pages(browser)


@contextmanager
def viewing(folder, *arguments):
    call = [sys.executable, "-m", "hyperfringe", "view", *arguments]
    with subprocess.Popen(call, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield SimpleNamespace(link=process.stdout.readline().split()[1], folder=folder, pid=process.pid)
        finally:
            process.send_signal(signal.SIGINT)
            try:
                said = process.communicate(timeout=30)[1]
            finally:
                process.kill()
    assert process.returncode == 0 and "Traceback" not in said, said


def assert_unclipped(pages, report):
    """On a phone, and on the 718 x 1047 pixels that A4 has within its margins."""
    with pages.screen(360, 740):
        pages.visit(report)
        assert pages.script("return document.documentElement.scrollWidth <= document.documentElement.clientWidth")
    browser = pages.visit(report)
    pages.script("dispatchEvent(new Event('beforeprint'))")
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    try:
        with pages.screen(718, 1047):
            each = "return [...document.querySelectorAll(arguments[0])].map((one) => {})"
            boxes = each.format("one.getBoundingClientRect().right")
            pictures = pages.script(boxes, ".printed")
            assert len(pictures) == len(pages.script(boxes, ".plot")) and min(pictures) > 200
            assert max(pages.script(boxes, "body *")) <= 718
            assert set(pages.script(each.format("getComputedStyle(one.parentElement).breakInside"), ".printed")) == {
                "avoid"
            }
    finally:
        browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})


class Pages:
    def __init__(self, browser):
        self.browser, self._pressed = browser, {}

    def visit(self, place):
        self.browser.get("about:blank")
        self.browser.get_log("performance"), self.browser.get_log("browser")
        self.browser.get(place if isinstance(place, str) else place.as_uri())
        self.until(lambda: self.script("return window.Bokeh?.documents[0]?.is_idle"))
        if not isinstance(place, str):
            self.until(lambda: self.script("return document.body.classList.contains('drawn')"))
        return self.browser

    def script(self, code, *arguments):
        return self.browser.execute_script(code, *arguments)

    def until(self, condition, seconds=120):
        return WebDriverWait(self.browser, seconds, 0.02).until(lambda _: condition())

    def property(self, name, key):
        return self.script(f"return {MODEL}[arguments[1]]", name, key)

    def column(self, name, key, inner=""):
        found = self.script(f"return Array.from({MODEL}.data[arguments[1]]{inner} ?? [])", name, key)
        return np.array(found, float)

    def control(self, name, tag):
        return self.script(f"return Bokeh.index.get_one({MODEL}).shadow_el.querySelector(arguments[1])", name, tag)

    def enter(self, name, text):
        self.until(lambda: self.control(name, "input").is_enabled())
        self.control(name, "input").send_keys(webdriver.Keys.CONTROL, "a", webdriver.Keys.NULL, text + "\t")

    def typed(self, name):
        """What the field shows."""
        return self.control(name, "input").get_attribute("value")

    def keys(self, *keys):
        """To whatever has the focus."""
        webdriver.ActionChains(self.browser).send_keys(*keys).perform()

    def press(self, name, twice=False):
        """A click soon after another counts as a double one."""
        self.until(lambda: self.control(name, "button").is_enabled())
        time.sleep(max(0, self._pressed.get(name, 0) + 2 * DOUBLE_CLICK - time.monotonic()))
        actions = webdriver.ActionChains(self.browser, duration=0)
        self.script("arguments[0].scrollIntoView({block: 'nearest'})", button := self.control(name, "button"))
        (actions.double_click(button) if twice else actions.click(button)).perform()
        self._pressed[name] = time.monotonic()

    def tooltip(self, plot, x, y):
        """At a point in the plot's own units."""
        actions = webdriver.ActionChains(self.browser, duration=30)
        place = [round(one) for one in self.script(PLACE, plot, float(x), float(y))]
        actions.w3c_actions.pointer_action.move_to_location(place[0] - 1, place[1]).move_to_location(*place)
        actions.perform()
        return self.until(lambda: self.script(TOOLTIP), 20)

    @contextmanager
    def screen(self, width, height):
        self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", SCREEN | {"width": width, "height": height})
        try:
            yield
        finally:
            self.browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", SCREEN)

    def reload(self):
        self.browser.refresh()
        self.until(lambda: self.script("return window.Bokeh?.documents[0]?.is_idle"))

    def pick(self, name, option):
        Select(self.control(name, "select")).select_by_visible_text(option)

    def wait_for_words(self, name, words):
        self.until(lambda: words in self.property(name, "text"))

    def drag(self, plot, *points):
        """Through points in the plot's own units. One point is a click."""
        actions = webdriver.ActionChains(self.browser, duration=30)
        pointer = actions.w3c_actions.pointer_action
        for number, point in enumerate(points):
            pointer.move_to_location(*map(round, self.script(PLACE, plot, *map(float, point))))
            if number == 0:
                pointer.pointer_down()
        pointer.pointer_up()
        actions.perform()

    def assert_quiet(self, own="file:"):
        """Nothing was fetched from elsewhere, and nothing went wrong."""
        log = self.browser.get_log("performance")
        sent = [entry["message"] for entry in log if "requestWillBeSent" in entry["message"]]
        foreign = re.compile(f'"url":"(?!data:|blob:|about:|chrome|"|{re.escape(own)})')
        assert sent and not [message for message in sent if foreign.search(message)]
        faults = [entry for entry in self.browser.get_log("browser") if entry["level"] in ("WARNING", "SEVERE")]
        assert not faults, faults
