"""Provides the constants and page actions that the browser tests of the board share."""

# An order id that would run a script if a page treated it as HTML.
MARKUP = "<img src=x onerror=alert(1)>"
MONDAY_NINE = 1_898_820_000_000  # Monday 4 March 2030, 09:00 in Jakarta.


def press(page, name):
    """Click the last button with this label. That is the one in the topmost dialog, if a dialog has one."""
    page.get_by_role("button", name=name, exact=True).last.click()


def fill(page, **fields):
    """Type into the fields of the topmost dialog. Each keyword is a label, with underscores for its spaces."""
    for label, value in fields.items():
        page.locator("dialog").last.get_by_label(label.replace("_", " ")).fill(value)
