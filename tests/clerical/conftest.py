import pytest

from tests.clerical.browser import chromium


@pytest.fixture(scope="class")
def context():
    with chromium() as browser:
        yield browser.new_context(offline=True)


@pytest.fixture
def page(context):
    """A tab without saved work, that fails the test on any error, log line or request.

    A new tab costs more than most tests, so it is used again unless the test closes it.
    """
    page, problems = context.pages[0] if context.pages else context.new_page(), []
    listeners = {
        "pageerror": lambda error: problems.append(error),
        "console": lambda message: problems.append(message.text),
        "request": lambda request: request.url.startswith("file:") or problems.append(request.url),
    }
    for event, listener in listeners.items():
        page.on(event, listener)
    yield page
    if not page.is_closed():
        page.evaluate("localStorage.clear()")
        for event, listener in listeners.items():
            page.remove_listener(event, listener)
    assert problems == []
