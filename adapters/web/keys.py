"""Reads access keys from the keys file and the environment, and generates new keys files.

No error message here repeats a key, or any text from a place where someone may have put a key by mistake.
"""

import json
import re
import secrets
import tomllib
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

from ...shop.errors import InputError
from ..files.text import decode_text

Role = Literal["viewer", "terminal", "planner"]
MIN_KEY_LENGTH = 12
MAX_NAME_LENGTH = 100
KEY_VARIABLES: dict[Role, str] = {"planner": "FLOWDISPATCH_PLANNER_KEY", "viewer": "FLOWDISPATCH_VIEWER_KEY"}
# Generated keys use no character that is easy to misread or needs the shift key.
_KEY_ALPHABET = "abcdefghjkmnpqrstuvwxyz23456789"


@dataclass(frozen=True)
class Grant:
    """What an access key allows: a role and, for a terminal, the machines that it reports for.

    A planner's key has a `name`, which is stored with each change that it makes.
    """

    role: Role
    machines: frozenset[str] = frozenset()
    name: str | None = None

    def may_report_for(self, machine: str) -> bool:
        """Return whether the holder may send reports for this machine. A planner may for every machine."""
        return self.role == "planner" or machine in self.machines


@dataclass(frozen=True)
class AccessKeys:
    """The grant of each key. It is false if there are no keys, and its `repr` shows none."""

    grants: Mapping[str, Grant] = field(default_factory=dict, repr=False)

    def __bool__(self) -> bool:
        return bool(self.grants)


def read_keys(file: str | None, machines: Collection[str], environment: Mapping[str, str]) -> AccessKeys:
    """Return the keys in the file and the environment. A key that is listed for several machines serves them all.

    Raises InputError for a malformed file or key, and for a key that two roles share.
    """
    entries = list(_read_entries(file, machines)) if file else []
    if file and not entries:
        raise InputError(f"http.keys_file: {file}: there is no key in it")
    for role, variable in KEY_VARIABLES.items():
        if environment.get(variable):
            entries.append((variable, environment[variable], Grant(role, name=role if role == "planner" else None)))
    grants: dict[str, Grant] = {}
    for place, key, grant in entries:
        if not isinstance(key, str) or not re.fullmatch(f"[!-~]{{{MIN_KEY_LENGTH},200}}", key):
            raise InputError(
                f"{place}: a key is text of {MIN_KEY_LENGTH} to 200 ASCII letters, digits or signs, no spaces"
            )
        known = grants.get(key, grant)
        if known.role != grant.role:
            raise InputError(f"{place}: the {known.role} has the same key; each role needs its own")
        grants[key] = Grant(grant.role, known.machines | grant.machines, known.name)
    return AccessKeys(grants)


def _read_entries(file: str, machines: Collection[str]) -> Iterator[tuple[str, object, Grant]]:
    """Yield each key in the file, unchecked, as (its place for error messages, the key, its grant)."""
    place = f"http.keys_file: {file}"
    document = _parse_toml(file, place)
    terminals = document.pop("terminals", {})
    planners = document.pop("planners", {})
    if not isinstance(terminals, dict) or not isinstance(planners, dict) or document.keys() - KEY_VARIABLES.keys():
        raise InputError(f"{place}: expected only planner, viewer, [planners] and [terminals]")
    for number, (name, value) in enumerate(planners.items(), 1):
        if not name.strip() or len(name) > MAX_NAME_LENGTH:
            raise InputError(
                f"{place}: entry {number} under [planners] needs a name of 1 to {MAX_NAME_LENGTH} characters"
            )
        yield from _list_entries(f"{place}: entry {number} under [planners]", value, Grant("planner", name=name))
    for number, (machine, value) in enumerate(terminals.items(), 1):
        if machine not in machines:
            raise InputError(f"{place}: entry {number} under [terminals] names no machine of the shop")
        yield from _list_entries(f"{place}: terminals.{machine}", value, Grant("terminal", frozenset([machine])))
    unnamed = _list_entries(f"{place}: planner", document.get("planner", []), Grant("planner"))
    for number, (key_place, key, _) in enumerate(unnamed, 1):
        yield key_place, key, Grant("planner", name=f"planner {number}" if len(unnamed) > 1 else "planner")
    yield from _list_entries(f"{place}: viewer", document.get("viewer", []), Grant("viewer"))


def _list_entries(place: str, value: object, grant: Grant) -> list[tuple[str, object, Grant]]:
    """Return an entry for each key in a TOML value, which is one key or a list of keys."""
    return [(place, key, grant) for key in (value if isinstance(value, list) else [value])]


def _parse_toml(file: str, place: str) -> dict[str, Any]:
    """Parse the keys file. A syntax error names only the line, because the parser's message may quote a key."""
    try:
        return tomllib.loads(decode_text(Path(file).read_bytes(), place)[0])
    except OSError as error:
        raise InputError(f"{place}: {error.strerror}") from None
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        line = re.search(r"\(at (line \d+), column \d+\)$", str(error))
        where = f"{line[1]}: " if line else ""
        raise InputError(f'{place}: {where}not valid TOML; a line reads planner = "KEY"') from None


def generate_keys_file(machines: Collection[str]) -> str:
    """Return the text of a keys file with a new random key for every role and machine."""

    def line(name: str) -> str:
        key = "-".join("".join(secrets.choice(_KEY_ALPHABET) for _ in range(4)) for _ in range(4))
        quoted = json.dumps(name, ensure_ascii=False).replace("\x7f", "\\u007f")
        toml_name = name if re.fullmatch("[A-Za-z0-9_-]+", name) else quoted
        return f'{toml_name} = "{key}"\n'

    header = "# Access keys for flowdispatch's pages. Keep this file secret.\n"
    planners = '\n# To see who has made a change, give each planner a key under a name: NAME = "KEY".\n[planners]\n'
    return "".join([header, *map(line, KEY_VARIABLES), planners, "\n[terminals]\n", *map(line, machines)])
