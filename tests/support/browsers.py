"""Real Chromium, which can reach nothing but loopback."""

import shutil
from contextlib import closing, contextmanager

from playwright.sync_api import sync_playwright

NAMES = ("chromium", "chromium-browser", "google-chrome")  # else Playwright's own
FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
]


@contextmanager
def chromium():
    path = next(filter(None, map(shutil.which, NAMES)), None)
    with (
        sync_playwright() as driver,
        closing(driver.chromium.launch(executable_path=path, args=FLAGS)) as browser,
    ):
        yield browser


class Tab:
    """A page, with every complaint and request that it made."""

    def __init__(self, browser, address, width=1280):
        self.page = browser.new_page(viewport={"width": width, "height": 900})
        self.page.set_default_timeout(90_000)
        self.complaints, self.requests = [], []
        self.page.on("pageerror", lambda error: self.complaints.append(str(error)))
        self.page.on("console", lambda message: self.complaints.append(message.text))
        self.page.on("request", lambda request: self.requests.append(request.url))
        self.page.goto(address if isinstance(address, str) else address.as_uri())

    def await_trials(self, count):
        self.page.wait_for_selector(f"body[data-trials='{count}']")
        return self

    def show_trial(self, number):
        self.page.fill("#trial", str(number))
        self.page.wait_for_selector(f"#signals[data-trial='{number}']")

    def traces(self, plot):
        """What the plot was given, by each trace's name."""
        return {each["name"]: each for each in self.page.evaluate(f"byId('{plot}').data")}

    def text(self, selector):
        return self.page.inner_text(selector)
