"""Plans are corrupted on purpose. The rules and the simulation must each catch it without the other."""

from dataclasses import replace
from datetime import date

import pytest

from flowdispatch.shop.constraints import find_violation
from flowdispatch.shop.plan import Plan
from flowdispatch.sim.check import find_fault, find_simulation_mismatch
from tests.support.builders import down, make_shop, minute, order, plan_of, report, workload_of
from tests.support.constraint_cases import CASES

NEXT_WORKDAY_MIN = 2 * 24 * 60  # The next working day: Tuesday is a holiday.
SHOP = make_shop(
    {"cut": 4, "weld": 1, "pack": 2},
    {
        "A": {"cut": 30, "weld": 60, "pack": 10},
        "B": {"cut": {"per_unit": 20, "machines": ["cut-1", "cut-2"]}, "pack": 0},
    },
    shifts=[{"start": "08:00", "end": "10:00"}],
    holidays=[date(2027, 3, 2)],
)
WORKLOAD = workload_of(
    SHOP,
    order("a1"),
    order("a2"),
    order("b1", "B"),
    order("b2", "B", release=minute(90)),
    report("cut-1", "a1", "start"),
    down("cut-2", expected_up=minute(45)),
)
VALID_OPERATIONS = {
    ("a1", 0): ("cut-1", 0, 30),
    ("a1", 1): ("weld-1", 30, 90),
    ("a1", 2): ("pack-1", 90, 100),
    ("a2", 0): ("cut-1", 30, 60),
    ("a2", 1): ("weld-1", 90, NEXT_WORKDAY_MIN + 30),
    ("a2", 2): ("pack-1", NEXT_WORKDAY_MIN + 30, NEXT_WORKDAY_MIN + 40),
    ("b1", 0): ("cut-2", 45, 65),
    ("b1", 1): ("pack-2", 65, 65),
    ("b2", 0): ("cut-2", 90, 110),
    ("b2", 1): ("pack-2", 110, 110),
}


def plan_with(changes, *extra):
    """Return the valid plan with some operations replaced, or removed by None, and with extra operations added."""
    operations = [(*operation_id, *slot) for operation_id, slot in {**VALID_OPERATIONS, **changes}.items() if slot]
    return plan_of(WORKLOAD, *operations, *extra)


FAULTY_PLANS = {
    "overlap": (plan_with({("a2", 0): ("cut-1", 29, 59)}), "on cut-1 overlaps order 'a1'"),
    "steps out of order": (plan_with({("a1", 2): ("pack-1", 0, 10)}), "starts before the step before it ends"),
    "ineligible machine": (plan_with({("b2", 0): ("cut-3", 90, 110)}), "on cut-3: the machine is not eligible"),
    "machine of another stage": (plan_with({("b2", 1): ("cut-3", 110, 110)}), "not eligible"),
    "unknown machine": (plan_with({("b2", 1): ("ghost", 110, 110)}), "not eligible"),
    "work past the shift's end": (plan_with({("a2", 1): ("weld-1", 90, 150)}), "lies outside the shifts"),
    "work on a holiday": (plan_with({("a2", 1): ("weld-1", 90, 24 * 60 + 30)}), "lies outside the shifts"),
    "start at night": (plan_with({("b2", 1): ("pack-2", 120, 120)}), "lies outside the shifts"),
    "night counted as work": (plan_with({("a2", 1): ("weld-1", 90, NEXT_WORKDAY_MIN + 1)}), "too little time"),
    "too short": (plan_with({("a1", 2): ("pack-1", 90, 99.999)}), "too little time"),
    "broken machine": (plan_with({("b1", 0): ("cut-2", 0, 20), ("b1", 1): ("pack-2", 20, 20)}), "machine is down"),
    "before the release": (plan_with({("b2", 0): ("cut-2", 65, 85), ("b2", 1): ("pack-2", 85, 85)}), "is released"),
    "first step missing": (plan_with({("b1", 0): None}), "step 1 of order 'b1' is missing"),
    "middle step missing": (plan_with({("a2", 1): None}), "step 2 of order 'a2' is missing"),
    "last step missing": (plan_with({("a2", 2): None}), "step 3 of order 'a2' is missing"),
    "order missing": (plan_with({("b2", 0): None, ("b2", 1): None}), "step 1 of order 'b2' is missing"),
    "twice on one machine": (plan_with({}, ("b2", 1, "pack-2", 110, 110)), "planned twice"),
    "twice on two machines": (plan_with({}, ("b2", 1, "pack-1", 110, 110)), "planned twice"),
    "unknown order": (plan_with({("x", 0): ("cut-3", 0, 30)}), "order 'x' is planned but not open"),
    "unknown step": (plan_with({("b2", 2): ("pack-2", 110, 110)}), "step 3 of order 'b2' is planned but not open"),
    "started work moved": (plan_with({("a1", 0): ("cut-3", 0, 30)}), "it was started on cut-1"),
    "running work pushed aside": (
        plan_with(
            {
                **{("a1", step): VALID_OPERATIONS["a2", step] for step in range(3)},
                **{("a2", step): VALID_OPERATIONS["a1", step] for step in range(3)},
            }
        ),
        "comes before the work that is running",
    ),
    "start in the past": (plan_with({("a2", 0): ("cut-3", -30, 0)}), "starts in the past"),
    "end before start": (plan_with({("a1", 2): ("pack-1", 90, -10)}), "ends before it starts"),
}


def test_a_plan_worked_out_by_hand_passes():
    assert find_fault(plan_with({})) is None


@pytest.mark.parametrize("fault", FAULTY_PLANS)
def test_the_rules_name_the_fault(fault):
    plan, message = FAULTY_PLANS[fault]
    assert message in find_violation(plan)
    assert message in find_fault(plan)


@pytest.mark.parametrize("fault", FAULTY_PLANS)
def test_the_simulation_catches_the_fault_on_its_own(fault):
    plan, _ = FAULTY_PLANS[fault]
    assert "simulat" in find_simulation_mismatch(plan)


def test_the_simulation_catches_needless_waiting_that_breaks_no_rule():
    plan = plan_with({("a1", 2): ("pack-1", 91, 101)})
    assert find_violation(plan) is None
    assert find_fault(plan) == (
        "step 3 of order 'a1' on pack-1 is planned for 2027-03-01T09:31:00.000+00:00 to 2027-03-01T09:41:00.000+00:00 "
        "but simulated for 2027-03-01T09:30:00.000+00:00 to 2027-03-01T09:40:00.000+00:00"
    )


def test_the_simulation_works_out_the_end_of_a_fixed_run_itself():
    case = CASES["a second machine on a step is busy with its part"]
    [run] = case.workload.fixed_runs["cut-1"]
    workload = replace(case.workload, fixed_runs={"cut-1": (run._replace(end=minute(15)),)})
    plan = plan_of(workload, ("a", 0, "cut-2", 0, 20), ("b", 0, "cut-1", 15, 20))
    assert find_violation(plan) is None
    assert "but simulated for 2027-03-01T08:20" in find_fault(plan)


def test_a_time_that_overflowed_is_a_fault_and_not_a_hang():
    *others, last = plan_with({}).operations
    assert "never ends" in find_fault(Plan(WORKLOAD, (*others, last._replace(end=2**62))))
