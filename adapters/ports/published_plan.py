"""The interface of a published plan, as the web server and the integrations see it."""

from collections.abc import Sequence
from typing import Protocol

from ...shop.messages.dispatch import DispatchList, PlanSummary
from ...shop.plan import Plan


class PublishedPlan(Protocol):
    """A plan that has passed the check and has been published, with the messages that were made from it."""

    @property
    def plan_id(self) -> int: ...
    @property
    def plan(self) -> Plan: ...
    @property
    def lists(self) -> Sequence[DispatchList]: ...
    @property
    def summary(self) -> PlanSummary: ...
