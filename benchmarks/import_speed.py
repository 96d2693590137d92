"""Measures how long `flowdispatch import` takes for a large table of routings, and the board's work on the result.

    .venv/bin/python -m benchmarks.import_speed [--products 5000]

Each import is a process of its own, so its time includes the start of Python. The board's figures are the daemon's
answers over HTTP.
"""

import argparse
import base64
import os
import random
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import structlog

from flowdispatch.adapters.export.sheets import encode_csv, encode_xlsx
from tests.support.web import WebDaemon

STAGES = ["Laser", "Bending", "Welding", "Grinding", "Powder coat", "Assembly"]


def make_routings(product_count, seed):
    """Return the rows of a table of routings. Each seed gives the same routes with other times."""
    routes = random.Random(0)
    times = random.Random(seed)
    return [
        {
            "Item": f"P-{product:05}",
            "Description": f"Bracket {product} mm",
            "Family": f"colour {product % 7}",
            "Op": 10 * step,
            "Work centre": stage,
            "Setup (min)": times.randrange(5, 60),
            "Run (s/pc)": round(times.uniform(10, 300), 1),
        }
        for product in range(product_count)
        for step, stage in enumerate([stage for stage in STAGES if routes.random() < 0.87] or STAGES, 1)
    ]


@contextmanager
def measure(label):
    """Print the elapsed time of the block, and the processor time of this process and those that ended in it."""
    started = time.perf_counter()
    used = sum(os.times()[:4])
    yield
    print(f"{label:<44} {time.perf_counter() - started:6.2f} s, processor {sum(os.times()[:4]) - used:6.2f} s")


def measure_command(folder, product_count):
    """Import into a new file, then with all products changed, then with none changed, and then from a workbook."""
    machines = [{"Machine": f"{stage}-{number}", "Work centre": stage} for stage in STAGES for number in (1, 2, 3)]
    (folder / "machines.csv").write_bytes(encode_csv(machines))
    first = make_routings(product_count, seed=1)
    (folder / "first.csv").write_bytes(encode_csv(first))
    (folder / "first.xlsx").write_bytes(encode_xlsx({"Routings": first}))
    (folder / "second.csv").write_bytes(encode_csv(make_routings(product_count, seed=2)))
    print(f"{product_count:,} products in {len(first):,} rows")
    for label, file, effect in (
        ("import into a new file", "first.csv", "new"),
        ("import that changes every product", "second.csv", "changed"),
        ("import that changes nothing", "second.csv", "unchanged"),
        ("import from xlsx that changes every product", "first.xlsx", "changed"),
    ):
        command = [sys.executable, "-m", "flowdispatch", "import", file, "--machines", "machines.csv"]
        with measure(label):
            done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
        assert f"Products: {product_count:,} {effect}\n" in done.stdout, done.stdout


def measure_board(folder):
    """Open the shop editor, save one product, and import a table that changes every product."""
    daemon = WebDaemon(folder, (folder / "shop.toml").read_text(encoding="utf-8")).start()
    try:
        daemon.get("/api/board/shop")
        with measure("board: open the shop editor"):
            shop = daemon.get("/api/board/shop").json
        product = shop["products"][-1]
        route = [step | {"was": index, "setup": 1} for index, step in enumerate(product["route"])]
        edit = {"version": shop["version"], "name": product["name"], "product": {"route": route}}
        with measure("board: save one product"):
            assert daemon.post("/api/board/product", edit).status == 200
        data = base64.b64encode((folder / "second.csv").read_bytes()).decode()
        request = {"tables": {"routings": {"name": "second.csv", "data": data}}}
        with measure("board: preview a change of every product"):
            version = daemon.post("/api/board/import/preview", request).json["version"]
        with measure("board: import it"):
            assert daemon.post("/api/board/import", request | {"version": version}).status == 200
    finally:
        daemon.stop()


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--products", type=int, default=5000)
    arguments = parser.parse_args()
    structlog.configure(wrapper_class=structlog.make_filtering_bound_logger("error"))
    with tempfile.TemporaryDirectory() as folder:
        measure_command(Path(folder), arguments.products)
        measure_board(Path(folder))


if __name__ == "__main__":
    main()
