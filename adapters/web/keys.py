"""Access keys: the role that each one gives, and the file and the variables that hold them.

No message in here repeats a key, nor any text from a place where one may stand by mistake.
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
SHORTEST = 12
KEY_VARIABLES: dict[Role, str] = {"planner": "FLOWDISPATCH_PLANNER_KEY", "viewer": "FLOWDISPATCH_VIEWER_KEY"}
# Nothing that can be misread, and nothing that needs the shift key.
_LETTERS = "abcdefghjkmnpqrstuvwxyz23456789"


@dataclass(frozen=True)
class Grant:
    role: Role
    machines: frozenset[str] = frozenset()

    def reports_for(self, machine: str) -> bool:
        return self.role == "planner" or machine in self.machines


@dataclass(frozen=True)
class AccessKeys:
    """Prints without its keys."""

    grants: Mapping[str, Grant] = field(default_factory=dict, repr=False)

    def __bool__(self) -> bool:
        return bool(self.grants)


def read_keys(file: str | None, machines: Collection[str], environment: Mapping[str, str]) -> AccessKeys:
    given = list(_in_file(file, machines)) if file else []
    if file and not given:
        raise InputError(f"http.keys_file: {file}: there is no key in it")
    given += [(name, environment[name], Grant(role)) for role, name in KEY_VARIABLES.items() if environment.get(name)]
    grants: dict[str, Grant] = {}
    for place, key, grant in given:
        if not isinstance(key, str) or not re.fullmatch(f"[!-~]{{{SHORTEST},200}}", key):
            raise InputError(f"{place}: a key is text of {SHORTEST} to 200 ASCII letters, digits or signs, no spaces")
        known = grants.get(key, grant)
        if known.role != grant.role:
            raise InputError(f"{place}: the {known.role} has the same key; each role needs its own")
        grants[key] = Grant(grant.role, known.machines | grant.machines)
    return AccessKeys(grants)


def _in_file(file: str, machines: Collection[str]) -> Iterator[tuple[str, object, Grant]]:
    place = f"http.keys_file: {file}"
    document = _document(file, place)
    terminals = document.pop("terminals", {})
    if not isinstance(terminals, dict) or document.keys() - KEY_VARIABLES.keys():
        raise InputError(f"{place}: expected only planner, viewer and [terminals]")
    entries = [(role, document[role], Grant(role)) for role in KEY_VARIABLES if role in document]
    for number, (machine, value) in enumerate(terminals.items(), 1):
        if machine not in machines:
            raise InputError(f"{place}: entry {number} under [terminals] names no machine of the shop")
        yield from _each(f"{place}: terminals.{machine}", value, Grant("terminal", frozenset([machine])))
    for role, value, grant in entries:
        yield from _each(f"{place}: {role}", value, grant)


def _each(place: str, value: object, grant: Grant) -> list[tuple[str, object, Grant]]:
    return [(place, key, grant) for key in (value if isinstance(value, list) else [value])]


def _document(file: str, place: str) -> dict[str, Any]:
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
    """The text of a keys file with a fresh key for every role and machine."""

    def line(name: str) -> str:
        key = "-".join("".join(secrets.choice(_LETTERS) for _ in range(4)) for _ in range(4))
        quoted = json.dumps(name, ensure_ascii=False).replace("\x7f", "\\u007f")
        return f'{name if re.fullmatch("[A-Za-z0-9_-]+", name) else quoted} = "{key}"\n'

    head = "# Access keys for flowdispatch's pages. Keep this file secret.\n"
    return "".join([head, *map(line, KEY_VARIABLES), "\n[terminals]\n", *map(line, machines)])
