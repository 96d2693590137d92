"""Provides the constants and page actions that the tests of the board share."""

from flowdispatch.adapters.web.client import DaemonHttpClient
from flowdispatch.shop.values import MINUTE_MS
from tests.support.web import QUICK_SOLVER

# An order id that would run a script if a page treated it as HTML.
MARKUP = "<img src=x onerror=alert(1)>"
MONDAY_NINE = 1_898_820_000_000  # Monday 4 March 2030, 09:00 in Jakarta.
GATES = f"""\
name = "gates"
timezone = "Asia/Jakarta"
stages = [
  {{ name = "cut", machines = ["saw-1", "saw-2"] }},
  {{ name = "weld", machines = ["welder"] }},
  {{ name = "grind", machines = ["bench"] }},
  {{ name = "paint", machines = ["booth"] }},
]

[[machines]]
name = "bench"
concurrent = 3

[[products]]
name = "gate"
route = [{{ stage = "cut", per_unit = 1 }}, {{ stage = "weld", per_unit = 2 }}, {{ stage = "paint", per_unit = 1 }}]

[floor]
unexpected = "follow"
{QUICK_SOLVER}"""
# Returns the screen position of a point on an order's bar. `share` runs from 0 at its start to 1 at its end.
BAR_POSITION_JS = """async ([machine, id, share]) => {
  const { view, canvas } = await import("/static/board/chart.js");
  const { state } = await import("/static/board/state.js");
  const shown = state.plan.machines.find(({ name }) => name === machine);
  const { start, end, sub_row: subRow } = shown.queue.find(({ order }) => order.id === id);
  const box = canvas.getBoundingClientRect();
  const y = view.y(shown.row) + (subRow + 0.5) * view.subRowHeight(shown);
  return [box.left + view.x(start + (end - start) * share), box.top + y];
}"""


def choose_from_menu(page, name):
    """Click an entry of the toolbar's More menu."""
    page.locator("#more summary").click()
    press(page, name)


def drag(page, start, end):
    """Drag from one point to another. Each is a machine, an order id and a share of that order's bar."""
    start, end = (page.evaluate(BAR_POSITION_JS, place) for place in (start, end))
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=3)
    page.mouse.up()


def listed_orders(daemon, machine):
    """Return the order ids on a machine's dispatch list."""
    return [item["order_id"] for item in daemon.get(f"/api/dispatch/{machine}").json["items"]]


def place_order(daemon, order_id, **keys):
    """Send an order for 100 gates, unless `keys` say otherwise."""
    daemon.post_accepted("/api/orders", {"order_id": order_id, "product": "gate", "quantity": 100, **keys})


def send_report(daemon, machine, order_id, action, **keys):
    daemon.post_accepted(f"/api/progress/{machine}", {"order_id": order_id, "action": action, **keys})


def start_untidy_work(daemon):
    """Bring a daemon with the shop `GATES` to a floor with past work, fixed runs and a bench with three orders.

    The order `shared` runs on both saws and already on the welder. `own-1` to `own-3` have routes of their own.
    """
    place_order(daemon, "earlier", quantity=20)
    send_report(daemon, "saw-1", "earlier", "start", at=MONDAY_NINE - 30 * MINUTE_MS, operator="B-1042")
    send_report(daemon, "saw-1", "earlier", "finish", at=MONDAY_NINE - 10 * MINUTE_MS, done=20)
    place_order(daemon, "shared")
    for machine, made in (("saw-1", 20), ("saw-2", 10), ("welder", 2)):
        send_report(daemon, machine, "shared", "start")
        send_report(daemon, machine, "shared", "progress", made=made)
    route = [{"stage": "grind", "per_unit": 2}, {"stage": "cut", "per_unit": 1}]
    for name in ("own-1", "own-2", "own-3"):
        place_order(daemon, name, product="special", quantity=30, route=route)
        send_report(daemon, "bench", name, "start")


def wait_for_solver_worker(daemon):
    """Return once the worker that previews actions is ready. On a busy machine that takes longer than a page waits."""
    DaemonHttpClient.from_options(daemon.url, None, None, print, {}).fetch_json("/api/master")


def press(page, name):
    """Click the last button with this label. That is the one in the topmost dialog, if a dialog has one."""
    page.get_by_role("button", name=name, exact=True).last.click()


def fill(page, **fields):
    """Type into the fields of the topmost dialog. Each keyword is a label, with underscores for its spaces."""
    for label, value in fields.items():
        page.locator("dialog").last.get_by_label(label.replace("_", " ")).fill(value)
