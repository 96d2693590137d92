"""TODO: say what this module is for."""

MARKUP = "<img src=x onerror=alert(1)>"
MONDAY_NINE = 1_898_820_000_000  # Monday 4 March 2030, 09:00 in Jakarta.


def press(page, name):
    page.get_by_role("button", name=name, exact=True).last.click()


def fill(page, **fields):
    for label, value in fields.items():
        page.locator("dialog").last.get_by_label(label.replace("_", " ")).fill(value)
