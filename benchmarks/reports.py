"""Times reports and searches for orders on a journal of 90 days.

    .venv/bin/python -m benchmarks.reports [--days 90] [--events-per-day 2740] [--keep FOLDER]

The shop is that of reaction.py, with 200 open orders, and the default is a million events a year. Writing the journal
takes some minutes; with --keep it is written once and used again. It has a plan for every four events. To save time,
only a few plans a day are made afresh. The others repeat the last one, less the steps that are done.
The times are processor time, without the start of Python.
"""

import argparse
import json
import random
import tempfile
import time
from datetime import timedelta
from itertools import islice
from pathlib import Path

import psutil

from benchmarks.reaction import shop_file
from flowdispatch.adapters.export.production_report import export_production_report
from flowdispatch.adapters.journal.reader import JournalReader
from flowdispatch.adapters.journal.records import PlanRecord
from flowdispatch.adapters.journal.writer import Journal
from flowdispatch.adapters.log import configure_logging
from flowdispatch.adapters.mqtt.codec import decode
from flowdispatch.adapters.shop_file.reader import read_shop_file
from flowdispatch.analysis.reports.periods import day_of
from flowdispatch.daemon.queries.order_archive import OrderArchive
from flowdispatch.daemon.queries.production_history import ProductionHistory
from flowdispatch.shop.messages.production import ReportQuery
from flowdispatch.shop.values import DAY_MS
from tests.support.past_production import JournalWriter
from tests.support.traffic import traffic

EVENTS_PER_PLAN = 4
PLANS_PER_FRESH_PLAN = 100


def write_journal(folder, shop, days, events_per_day):
    """Write a journal that ends now."""
    now = int(1000 * time.time()) - days * DAY_MS
    messages = enumerate(traffic(shop, seed=1, open_orders=200, now=lambda: now))
    with Journal(folder) as journal:
        journal.query_rows("PRAGMA synchronous = OFF")
        writer = JournalWriter(journal, shop, now)
        plan_id = 1
        lists = {}
        for batch in range(days * events_per_day // EVENTS_PER_PLAN):
            now += EVENTS_PER_PLAN * DAY_MS // events_per_day
            events = [
                decode(["in", *topic.split("/")], json.dumps(message | {"event_id": f"e{number}"}).encode(), shop.zone)
                for number, (topic, message) in islice(messages, EVENTS_PER_PLAN)
            ]
            writer.send(now, *events, plan=False)
            if batch % PLANS_PER_FRESH_PLAN == 0 and (decision := writer.dispatcher.replan(now)):
                lists = {machine: [each.id for each in listed] for machine, listed in decision.plan.lists.items()}
            for event in events:
                if event.kind == "progress" and event.action == "finish":
                    for name in shop.machines_of[shop.stage_of[event.machine]]:
                        lists = lists | {name: [each for each in lists[name] if each[0] != event.order_id]}
            plan_id += 1
            journal.store_plan(PlanRecord(plan_id, journal.number, now, "a report", None, 50, 0, lists), ())


def measure(label, work):
    began = time.process_time()
    result = work()
    memory_mb = psutil.Process().memory_info().rss / 1e6
    print(f"{label:48} {time.process_time() - began:6.2f} s {memory_mb:5.0f} MB", flush=True)
    return result


def time_reports(path, zone, days):
    with JournalReader(path) as reader:
        now = reader.last_written_at()
        print(f"{reader.extent().last} events, {path.stat().st_size / 1e6:.0f} MB")
    today = day_of(now, zone)

    def report(history, first_days_ago, last_days_ago=0):
        query = ReportQuery(today - timedelta(days=first_days_ago), today - timedelta(days=last_days_ago))
        return lambda: history.report(query, now, zone)

    measure("yesterday", report(ProductionHistory(path), 1, 1))
    measure(f"one day, {days // 2} days ago", report(ProductionHistory(path), days // 2, days // 2))
    history = ProductionHistory(path)
    measure("7 days", report(history, 6))
    measure("7 days again", report(history, 6))
    measure("today, after that", report(history, 0))
    whole = measure(f"{days} days", report(history, days))
    measure(f"{days} days again", report(history, days))
    measure(f"their workbook, with {len(whole['orders'])} orders", lambda: export_production_report(whole, ".xlsx"))
    archive = OrderArchive(path)
    measure("a first search, which finds nothing", lambda: archive.search("nothing", 50))
    measure("a search that finds many", lambda: archive.search("O1", 50))
    measure("the record of a forgotten order", lambda: archive.record("O300"))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--days", type=int, default=90)
    parser.add_argument("--events-per-day", type=int, default=2740)
    parser.add_argument("--keep", type=Path, metavar="FOLDER")
    arguments = parser.parse_args()
    configure_logging("critical")
    with tempfile.TemporaryDirectory() as temporary:
        folder = arguments.keep or Path(temporary)
        folder.mkdir(exist_ok=True)
        (folder / "shop.toml").write_text(shop_file(random.Random(1), rules=False))
        shop, _ = read_shop_file(folder / "shop.toml")
        path = folder / "state" / "journal.sqlite"
        if not path.exists():
            write_journal(path.parent, shop, arguments.days, arguments.events_per_day)
        time_reports(path, shop.zone, arguments.days)


if __name__ == "__main__":
    main()
