"""Which readings of a counter are pieces, on a machine that takes a minute a piece."""

import random
import re

import pytest

from flowdispatch.adapters.signals.counter_filter import CounterFilter
from flowdispatch.shop.floor import CounterState
from flowdispatch.shop.settings.signals import SignalOptions
from flowdispatch.shop.values import MINUTE_MS
from tests.support.paths import DOCS


def create_filter(state, **options):
    return CounterFilter(state, SignalOptions(count=".", **options), lambda elapsed_ms: elapsed_ms / MINUTE_MS)


def follow(script, **options):
    """Return the pieces and the number of glitches in some readings. A word such as `5m` lets minutes pass."""
    first, *words = script.split()
    counter = create_filter(CounterState("saw", float(first), 0), **options)
    now = 0
    verdicts = []
    for word in words:
        if word.endswith("m"):
            now += int(word[:-1]) * MINUTE_MS
        else:
            verdicts.append(counter.read(float(word), now))
    return sum(each.pieces for each in verdicts), sum(each.glitch is not None for each in verdicts)


def test_the_examples_in_the_manual_hold():
    text = (DOCS / "reference/signals.md").read_text(encoding="utf-8")
    rows = re.findall(r"(?m)^\| ([\d, ]+) \| .* \| (\d+) \| (one|none) \|$", text)
    assert len(rows) == 5
    for readings, pieces, alarms in rows:
        assert follow(readings.replace(",", "")) == (int(pieces), int(alarms == "one")), readings


@pytest.mark.parametrize(
    ("script", "pieces", "glitches"),
    [
        ("100 120 150 250", 150, 0),
        ("100 600m 700", 600, 0),
        ("100 120 0 121", 21, 1),
        ("48000 48020 0 0 0 48021", 21, 1),
        ("48000 48020 0 99999 -1 48021", 21, 1),
        ("48000 48020 -1 -1 48020", 20, 1),
        ("48000 48020 65535 2m 65535 48023", 23, 1),
        ("50000 50003 50002", 3, 1),
        ("50000 50003 50001 50002 50004", 4, 1),
        ("100 120 190 121 122 123 191", 91, 1),
        ("50000 50003 49990 49991 49992", 5, 1),
        ("48000 48020 0 2", 22, 0),
        ("900 3 2m 3", 3, 0),
        ("60 60m 40 55", 55, 0),
        ("48000 48020 7 2m 7 48030", 30, 1),
        ("48000 48020 99999 100000 48021 48022", 22, 2),
        ("48000 48020 20000 20001 20005", 25, 1),
        ("0 48000 48003", 3, 1),
        ("-1 20 23", 3, 1),
        ("100 300m 100 600 600", 500, 0),
        ("100 300m 100 600 101", 1, 1),
    ],
)
def test_glitches_book_nothing_and_no_piece_is_lost(script, pieces, glitches):
    assert follow(script) == (pieces, glitches)


@pytest.mark.parametrize(
    ("script", "pieces", "glitches"),
    [
        ("65534 3", 5, 0),
        ("65535 0", 1, 0),
        ("65530 0 3", 9, 0),
        ("65530 0 65531", 1, 1),
        ("65530 -1 65531", 1, 1),
        ("32767 -32767", 2, 0),
        ("40000 0 4", 4, 0),
        ("60000 0 60001", 1, 1),
    ],
)
def test_a_wrap_is_told_from_a_reset_and_a_glitch(script, pieces, glitches):
    assert follow(script, wrap=65536) == (pieces, glitches)


def test_count_burst_sets_what_one_reading_may_add():
    assert follow("0 500") == (0, 1)
    assert follow("0 500", count_burst=500) == (500, 0)


@pytest.mark.parametrize("seed", range(20))
def test_an_untidy_counter_gives_exactly_the_pieces_made_across_restarts(seed):
    rng = random.Random(seed)
    value = 48_000
    counter = create_filter(CounterState("saw", value, 0))
    made = 0
    counted = 0
    now = 0
    for _ in range(60):
        fault = rng.choice(["none", "glitch", "reset", "jump"]) if value > 300 else "none"
        if fault == "reset":
            value = 0
        elif fault == "jump":
            value += rng.randrange(10_000, 90_000)
        reading = rng.choice([0, -1, value - 1, value + 5000, 2**32 - 1]) if fault == "glitch" else value
        for gain in [rng.randrange(1, 60) for _ in range(3)]:
            counted += counter.read(reading, now).pieces
            if rng.random() < 0.2:
                counter = create_filter(counter.to_state(0))
            now += gain * MINUTE_MS
            made += gain
            value += gain
            reading = value
        counted += counter.read(value, now).pieces
        assert counted == made
