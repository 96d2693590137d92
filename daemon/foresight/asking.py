"""The jobs of the worker that has the solver: promises, what-ifs and the master schedule."""

from dataclasses import replace

from flowdispatch.adapters.wire import encode
from flowdispatch.daemon.answers import promise as promising
from flowdispatch.daemon.answers.master import master_schedule
from flowdispatch.daemon.answers.situation import Situation
from flowdispatch.daemon.answers.what_if import what_if as compared
from flowdispatch.daemon.foresight.parcel import Parcel
from flowdispatch.shop.questions import MasterQuestion, PromiseQuestion, WhatIfQuestion
from flowdispatch.shop.settings import Settings

prepare = promising.warm_up


def promise(parcel: Parcel, settings: Settings, now: int, question: PromiseQuestion) -> promising.Promised:
    return promising.promise(Situation.from_snapshot(parcel, settings, now), question)


def what_if(parcel: Parcel, settings: Settings, now: int, question: WhatIfQuestion, promised: list[str]) -> bytes:
    situation = Situation.from_snapshot(parcel, settings, now)
    kept = [name for name in promised if name in situation.floor.orders]
    return encode(compared(replace(situation, promised=kept), question))


def master(parcel: Parcel, settings: Settings, now: int, question: MasterQuestion, suffix: str | None) -> bytes:
    schedule = master_schedule(Situation.from_snapshot(parcel, settings, now), question)
    if suffix is None:
        return encode(schedule)
    from flowdispatch.daemon.answers.master_sheets import master_file

    return master_file(schedule, suffix)
