"""The board's edits of working hours and changeovers change those, and nothing else."""

from flowdispatch.adapters.shop_file.changeover_edits import apply_changeover_edits
from flowdispatch.adapters.shop_file.hours_edits import HoursEdit, apply_hours_edit
from flowdispatch.adapters.shop_file.reader import parse_shop_file
from flowdispatch.shop.values import MINUTE_MS
from flowdispatch.shop.working_hours import WEEKDAYS

TEXT = """name = "line"
holidays = ["2027-01-01"]  # closed
stages = [{ name = "cut", machines = ["saw"] }, { name = "paint", machines = ["booth"] }]
products = [{ name = "a", route = [{ stage = "cut", per_unit = 1 }] }]

[[shifts]]
start = 06:00:00  # early
end = "14:00"

[[changeovers]]
stage = ["cut", "paint"]
time = 5
ahead = true
"""
EARLY = {"was": 0, "days": WEEKDAYS, "start": "06:00:00", "end": "14:00"}


def test_hours_are_changed_in_place_and_can_be_changed_back():
    shown = HoursEdit(timezone="UTC", shifts=[EARLY], breaks=[], holidays=["2027-01-01"])
    assert apply_hours_edit(TEXT, shown) == TEXT
    late = {"days": ["tue", "mon"], "start": "14:00", "end": "22:00"}
    lunch = {"days": WEEKDAYS, "start": "12:00", "end": "12:30"}
    edit = HoursEdit(timezone="Asia/Tokyo", shifts=[EARLY, late], breaks=[lunch], holidays=["2027-05-01", "2027-01-01"])
    text = apply_hours_edit(TEXT, edit)
    shop, _ = parse_shop_file(text.encode(), "shop.toml")
    assert (shop.timezone, shop.shifts[1].days, shop.breaks[0].end) == ("Asia/Tokyo", ("mon", "tue"), "12:30")
    assert 'holidays = ["2027-01-01", 2027-05-01]  # closed' in text
    assert apply_hours_edit(text, shown).replace('timezone = "UTC"\n', "") == TEXT


def test_one_stage_gets_its_own_changeover_time_out_of_a_shared_entry():
    assert apply_changeover_edits(TEXT, {"cut": 5, "paint": 5}) == TEXT
    for times, minutes in (({"paint": 20}, [5, 20]), ({"cut": None, "paint": 7}, [0, 7])):
        shop, _ = parse_shop_file(apply_changeover_edits(TEXT, times).encode(), "shop.toml")
        tables = [shop.changeovers_of(machine) for machine in ("saw", "booth")]
        assert [table.between("a", "b") / MINUTE_MS for table in tables] == minutes
        assert all(table.ahead for table in tables)
