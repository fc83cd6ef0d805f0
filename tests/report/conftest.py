import pytest

from support.browsers import Tab, chromium


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def open_tab(browser):
    """No page may raise an error, or be refused something by its own policy."""
    tabs = []

    def opened(address, width=1280):
        tabs.append(Tab(browser, address, width))
        return tabs[-1]

    yield opened
    for tab in tabs:
        tab.page.close()
        assert not tab.complaints
