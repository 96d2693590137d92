"""Reads and documents request bodies that are parsed like MQTT payloads, and not by FastAPI."""

from typing import Any

from fastapi import HTTPException, Request

from ..mqtt.codec import MAX_MESSAGE_BYTES


def too_large_error(limit_bytes: int) -> HTTPException:
    """Return the 413 error for a body that is over the limit."""
    return HTTPException(413, f"payload: more than the limit of {limit_bytes} bytes")


async def read_message(request: Request) -> bytes:
    """Return the body, or raise a 413 error if it is longer than an MQTT message may be."""
    payload = await request.body()
    if len(payload) > MAX_MESSAGE_BYTES:
        raise too_large_error(MAX_MESSAGE_BYTES)
    return payload


def openapi_body(schema: dict[str, Any], media_type: str = "application/json") -> dict[str, Any]:
    """Return the `openapi_extra` that documents a required body with this schema."""
    return {"requestBody": {"required": True, "content": {media_type: {"schema": schema}}}}
