"""Reads the words that ERP exports and people use for an order's status and priority."""

import re
import unicodedata
from typing import Literal

from .grids import Cell
from .table import as_text

Status = Literal["finished", "cancelled", "held", "open"]

_STATUS_WORDS: dict[Status, str] = {
    "finished": "done, finished, complete, completed, closed, to close, ended, produced, delivered, shipped, invoiced, "
    "fulfilled, to bill, reported as finished, technically completed, beendet, erledigt, fertig, abgeschlossen, "
    "technisch abgeschlossen, abzuschließen, zu schließen, geschlossen, geliefert, selesai, ditutup, terkirim",
    "cancelled": "cancel, cancelled, canceled, void, voided, deleted, rejected, aborted, storniert, abgebrochen, "
    "gelöscht, batal, dibatalkan",
    # The last words are for orders that nobody has placed yet.
    "held": "hold, on hold, held, stopped, stop, paused, suspended, blocked, locked, gesperrt, angehalten, gestoppt, "
    "pausiert, ditahan, ditunda, dihentikan, simulated, simuliert, inquiry, quote, quotation",
    "open": "open, new, draft, created, submitted, proposed, approved, confirmed, planned, firm planned, firm, firmed, "
    "scheduled, released, ready, pending, waiting, queued, to do, not started, started, in progress, progress, "
    "in process, in production, running, active, wip, work in progress, partial, partially completed, "
    "partially delivered, late, overdue, delayed, stock reserved, stock partially reserved, material transferred, "
    "to deliver, to deliver and bill, sales order, awaiting raw materials, ready to produce, production started, "
    "offen, neu, entwurf, eröffnet, bestätigt, geplant, fest geplant, freigegeben, begonnen, in arbeit, "
    "in bearbeitung, baru, draf, dikonfirmasi, direncanakan, belum mulai, belum dimulai, belum selesai, proses, "
    "dalam proses, sedang berjalan",
}
# SAP lists all the codes that apply, such as "REL PCNF PRT". The first status with a code in the list is taken: an
# order is often flagged for deletion after it is finished.
_SAP_CODES: dict[Status, str] = {
    "finished": "TECO CLSD DLV CNF TABG ABGS GLFT RÜCK RUECK",
    "cancelled": "DLFL DLT LÖVM LÖKZ LOEVM LOEKZ",
    "held": "LKD SPER",
    "open": "CRTD REL PREL PCNF PDLV EROF FREI TFRE TRÜC TGLI",
}
# A word means the same in every file, and "normal" is what an order without a priority has.
_PRIORITY_WORDS = {
    0: "normal, standard, regular, routine, low, very low, lowest, not urgent, niedrig, rendah, biasa",
    1: "medium, mittel, sedang",
    3: "high, important, hoch, tinggi, penting",
    5: "urgent, very high, rush, expedite, hot, dringend, eilig, sehr hoch, mendesak, segera",
    9: "very urgent, highest, critical, emergency, sehr dringend, sangat mendesak",
}
_QUALIFIED_STATUS = re.compile(
    r"(?P<status>cancell?ed|storniert|dibatalkan|on hold|finished|completed|closed)\b(?!.*part)\D+",
    re.IGNORECASE | re.ASCII,
)
"""A status with a remark, such as "Cancelled by customer". "Completed 50%" and "Finished in part" are none."""
_YES_WORDS = ("yes", "y", "true", "x", "ja", "wahr", "ya", "sudah", "done")
_NO_WORDS = ("no", "n", "false", "nein", "falsch", "tidak", "belum")


def _normalise_word(cell: Cell) -> str:
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", as_text(cell)[:200]).casefold())


_STATUS_BY_WORD = {
    _normalise_word(word): status for status, words in _STATUS_WORDS.items() for word in words.split(", ")
}
_PRIORITY_BY_WORD = {
    _normalise_word(word): priority for priority, words in _PRIORITY_WORDS.items() for word in words.split(", ")
}


def find_status(cell: Cell) -> Status | None:
    """Return the status that a word or a list of SAP's codes means, or None if it is not known."""
    text = as_text(cell)[:200]
    if status := _STATUS_BY_WORD.get(_normalise_word(_without_code_number(text))):
        return status
    if qualified := _QUALIFIED_STATUS.fullmatch(text):
        return _STATUS_BY_WORD[_normalise_word(qualified["status"])]
    # "frei" and "rück" are also ordinary words, so only capitals count.
    codes = set(re.findall(r"\w+", text)) if text.isupper() else set()
    return next((status for status, known in _SAP_CODES.items() if codes.intersection(known.split())), None)


def find_priority(cell: Cell) -> int | None:
    """Return the priority that a word means, or None if it is not known."""
    return _PRIORITY_BY_WORD.get(_normalise_word(_without_code_number(as_text(cell)[:200])))


def find_yes_or_no(cell: Cell) -> bool | None:
    """Return whether a cell says yes, or None if it says neither yes nor no."""
    word = _normalise_word(cell)
    return word in _YES_WORDS if word in _YES_WORDS or word in _NO_WORDS else None


def _without_code_number(text: str) -> str:
    """Return "High" for "2 - High" or "2-High"."""
    return re.sub(r"^\d+ ?[-.:)]? ?(?=[^\W\d])", "", text)
