"""Builders for the tests of promises, what-ifs and the master schedule."""

import pickle

from strategies import MONDAY, fold

from flowdispatch.daemon.answers.situation import Situation
from flowdispatch.daemon.foresight.parcel import Packer
from flowdispatch.shop.settings import Settings, SolverOptions
from flowdispatch.shop.workload import Workload
from flowdispatch.solver import api

SEARCH = SolverOptions(iterations=3, threads=1)
FREE = {"frozen": 0, "move_price": 0}
"""Dispatch settings under which nothing is frozen."""


def situation_of(start, *events, now=MONDAY, search=False, **dispatch):
    """The floor after some events, with a plan that is first come or else searched."""
    workload = Workload.of(fold(start, *events, now=now), now)
    plan = api.solve(workload, SEARCH).plan if search else api.first_come(workload)
    return Situation(workload.floor, plan.placements(), Settings(dispatch=dispatch, solver=SEARCH), now)


def as_worker_sees(situation):
    """Return the situation after its plan has travelled to a worker as a snapshot."""
    snapshot = pickle.loads(pickle.dumps(Packer().pack(0, situation.live(), lambda: None)))
    return Situation.from_snapshot(snapshot, situation.settings, situation.now)


def clock(text):
    """The time of day in an answer."""
    return text[11:16]
