"""Builders for the tests of promises, what-ifs and the master schedule."""

import pickle

from flowdispatch.analysis.plan_snapshot import SnapshotPacker
from flowdispatch.analysis.query_context import QueryContext
from flowdispatch.shop.settings.sections import Settings, SolverOptions
from flowdispatch.shop.workload import Workload
from flowdispatch.solver import api
from tests.support.builders import MONDAY, floor_after

SEARCH = SolverOptions(iterations=3, threads=1)
NO_STABILITY = {"frozen": 0, "move_price": 0}
"""Dispatch settings under which nothing is frozen."""


def query_context_of(start, *events, now=MONDAY, search=False, **dispatch):
    """Return a query context for the floor after some events. Its plan is first come, unless `search` is set."""
    workload = Workload.from_floor(floor_after(start, *events, now=now), now)
    plan = api.solve(workload, SEARCH).plan if search else api.first_come(workload)
    return QueryContext(workload.floor, plan.placements(), Settings(dispatch=dispatch, solver=SEARCH), now)


def as_worker_sees(context):
    """Return the context after its plan has travelled to a worker as a snapshot."""
    snapshot = pickle.loads(pickle.dumps(SnapshotPacker().pack(0, context.live_plan(), lambda: None)))
    return QueryContext.from_snapshot(snapshot, context.settings, context.now)


def time_of_day(text):
    """Return the hours and minutes of an instant in an answer."""
    return text[11:16]
