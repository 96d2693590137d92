"""Builds the requests that ask a daemon to sync its orders with a file, or to remember how such files are read."""

import base64
import secrets
from pathlib import Path

from pydantic import ValidationError

from ..adapters.tables.table import TableOptions
from ..shop.errors import InputError, describe_validation_error
from ..shop.messages.sync import MAX_SYNC_FILE_BYTES, MissingOrders, SyncRequest
from ..shop.settings.tables import TableFormat


def build_sync_request(
    file: Path, data: bytes, options: TableOptions, missing: MissingOrders, *, dry_run: bool
) -> SyncRequest:
    """Return the request to sync with a file's content. Raises InputError if the file is too large."""
    if len(data) > MAX_SYNC_FILE_BYTES:
        limit = f"{MAX_SYNC_FILE_BYTES // 2**20} MiB"
        raise InputError(f"{file}: larger than {limit}; export only the open orders, or use the watched folder")
    name = file.name.encode(errors="replace").decode()
    update = {"file": base64.b64encode(data).decode(), "name": name, "missing": missing, "dry_run": dry_run}
    return build_format_request(options).model_copy(update=update)


def build_format_request(options: TableOptions) -> SyncRequest:
    """Return the request that only has the daemon remember the options."""
    try:
        table_format = TableFormat(**{name: getattr(options, name) for name in TableFormat.model_fields})
    except ValidationError as error:
        raise InputError(f"--column: {describe_validation_error(error)}") from None
    return SyncRequest(request_id=f"send-{secrets.token_hex(8)}", format=table_format)
