"""Lists every MQTT topic with its payload type and direction, as the source for schemas, metrics and checks."""

from typing import NamedTuple

from ...shop.events import CalendarEvent, MachineEvent, OrderEvent, PlannerEvent, ProgressEvent, UndoEvent
from ...shop.messages.dispatch import (
    Ack,
    Alarm,
    Catalogue,
    DaemonStatus,
    DispatchList,
    OrderStatus,
    PlanSummary,
    Presence,
)
from ...shop.messages.sync import SyncAnswer, SyncRequest
from ...shop.settings.tables import TableFormat
from ..ports.queries import PromiseReply, PromiseRequest, RiskMessage


class Channel(NamedTuple):
    """One kind of MQTT message, with the topic that it travels on."""

    name: str
    address: str
    """The topic below the prefix. A level that varies is written as a name in braces."""
    model: type
    """The type of the payload."""
    summary: str
    retained: bool = False

    @property
    def parameter(self) -> str | None:
        """The name of the topic level that varies, or None if the topic is fixed."""
        return self.address.partition("{")[2].removesuffix("}") or None


INBOUND_CHANNELS = (
    Channel("order", "in/order", OrderEvent, "A new, changed, cancelled or closed order."),
    Channel("machine", "in/machine/{machine}", MachineEvent, "A breakdown or a repair."),
    Channel("progress", "in/progress/{machine}", ProgressEvent, "Changeover, start, count or finish of a step."),
    Channel("undo", "in/undo/{machine}", UndoEvent, "One of the machine's reports, taken back."),
    Channel("planner", "in/planner", PlannerEvent, "A pin, a hold, a rush or a pause."),
    Channel("calendar", "in/calendar", CalendarEvent, "Overtime, a closure or maintenance."),
)
REQUEST_CHANNELS = (
    Channel("promise-question", "ask/promise", PromiseRequest, "When could this be ready? No event."),
    Channel("sync-request", "sync/request", SyncRequest, "A table of orders that the order book should agree with."),
)
OUTBOUND_CHANNELS = (
    Channel("ack", "ack", Ack, "The answer to each inbound message, once it is final."),
    Channel("dispatch", "dispatch/{machine}", DispatchList, "A machine's dispatch list.", retained=True),
    Channel("plan", "plan", PlanSummary, "The plan's figures, sent after its lists.", retained=True),
    Channel("order-status", "order/{order_id}", OrderStatus, "One order's status.", retained=True),
    Channel("risk", "risk/{order_id}", RiskMessage, "One open order's chance of being on time.", retained=True),
    Channel("promise-answer", "answer/promise", PromiseReply, "The answer to each question for a promise."),
    Channel("sync-answer", "sync/answer", SyncAnswer, "The answer to each request for a sync."),
    Channel("sync-format", "sync/format", TableFormat, "How the daemon reads tables of orders.", retained=True),
    Channel("alarm", "alarm", Alarm, "Something that needs a person."),
    Channel("status", "status", DaemonStatus, "Whether the daemon is there; also its last will.", retained=True),
    Channel("catalogue", "catalogue", Catalogue, "The shop's time zone and products.", retained=True),
    Channel("daemon", "daemon", Presence, "How daemons on one prefix find each other.", retained=True),
)


class Reply(NamedTuple):
    """The name of the channel that answers a message, and the field that the message and its answer share."""

    channel: str
    id_field: str


REPLY_BY_CHANNEL = {
    **{channel.name: Reply("ack", "event_id") for channel in INBOUND_CHANNELS},
    "promise-question": Reply("promise-answer", "question_id"),
    "sync-request": Reply("sync-answer", "request_id"),
}
