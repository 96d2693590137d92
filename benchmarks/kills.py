"""Kills the daemon at random moments under load, and compares its state with that of an undisturbed run.

    .venv/bin/python -m benchmarks.kills [--kills 200] [--rate 100] [--seed 1]

The shop is that of reaction.py, with 200 open orders. One daemon in four is killed within its first second, while it
starts; the others up to 0.6 s after their first answer or their first plan. A fault ends the run with an
AssertionError.
"""

import argparse
import random
import tempfile
import time
from pathlib import Path

from benchmarks.reaction import shop_file
from tests.support.kill_under_load import kill_under_load
from tests.support.waiting import eventually


def wait_before_kill(rng, rig):
    """Let a daemon that has just been started live for a random time, as the module docstring describes."""
    if rng.random() < 0.25:
        time.sleep(rng.uniform(0, 1))
        return
    rig.daemon.wait_for_log("connected to the broker")
    heard_before = len(rig.client.heard)
    awaited_topic = rng.choice(["ack", "plan"])
    eventually(lambda: any(topic == awaited_topic for topic, _ in rig.client.heard[heard_before:]))
    time.sleep(rng.uniform(0, 0.6))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--rate", type=float, default=100, help="messages a second")
    parser.add_argument("--seed", type=int, default=1)
    options = vars(parser.parse_args())
    with tempfile.TemporaryDirectory() as root:
        text = shop_file(random.Random(1), rules=False)
        counts = kill_under_load(Path(root), text, open_orders=200, wait=wait_before_kill, **options)
    print(f"{options['kills']} kills:", ", ".join(f"{count} {what}" for what, count in counts.items()))
    print("each event was stored once and in order, and the state equals an undisturbed run's")


if __name__ == "__main__":
    main()
