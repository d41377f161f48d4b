"""Headless Chromium, for the reports and the viewer."""

import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
from selenium import webdriver
from selenium.webdriver.support.ui import Select, WebDriverWait

SCREEN = {"width": 1440, "height": 800, "deviceScaleFactor": 1, "mobile": False}
MODEL = "Bokeh.documents[0].get_model_by_name(arguments[0])"
# Where a point of a plot's data lies on the screen
PLACE = f"""
const view = Bokeh.index.get_one({MODEL}), box = view.canvas_view.el.getBoundingClientRect();
return [box.left + view.frame.x_scale.compute(arguments[1]), box.top + view.frame.y_scale.compute(arguments[2])];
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


class Pages:
    def __init__(self, browser):
        self.browser = browser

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
