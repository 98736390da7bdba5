import pytest

from tests.clerical.browser import begin, chromium, forget, new_context


@pytest.fixture(scope="class")
def context():
    with chromium() as browser:
        yield new_context(browser)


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
        forget(page)
        for event, listener in listeners.items():
            page.remove_listener(event, listener)
    assert problems == []


@pytest.fixture
def show(page, tmp_path):
    """Opens a page, and goes past its first screen unless `name` is None."""

    def show(html, name="Ann", part=None):
        (path := tmp_path / "page.html").write_text(html, encoding="utf-8")
        page.goto(path.as_uri())
        if name is not None and page.is_visible("#welcome"):
            begin(page, name, part)

    return show
