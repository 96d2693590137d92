"""Remembers in the shop file how the user has asked for a kind of table to be read."""

from ...shop.settings.tables import TableKind
from ..tables.columns import mapping_key
from ..tables.table import TableOptions
from .toml_editing import TomlDocument


def remember_table_format(text: str, kind: TableKind, options: TableOptions) -> str:
    """Return a shop file's text with the options' column mapping and order of priorities under `[tables.KIND]`.

    The other options settle a doubt about one file, and could misread the next, so they are not remembered.
    """
    if not (options.priorities or options.columns):
        return text
    document = TomlDocument(text)
    set_table_format(document, kind, options)
    return document.as_string()


def set_table_format(document: TomlDocument, kind: TableKind, options: TableOptions) -> None:
    """Do `remember_table_format` in a document that is being edited."""
    if not (options.priorities or options.columns):
        return
    section = document.data.setdefault("tables", {}).setdefault(kind, {})
    if options.priorities:
        section["priorities"] = options.priorities
    key_as_written = {mapping_key(title): title for title in section.get("columns", ())}
    for title, field in options.columns.items():
        section.setdefault("columns", {})[key_as_written.get(mapping_key(title), title)] = field
