"""Matching a header row to one of the layouts in ``layouts.toml``."""

import re
import tomllib
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from importlib import resources

from v2g_env._support.checks import choice

_SYMBOLS = str.maketrans({"€": "eur", "$": "usd", "£": "gbp", "¢": "ct"})


@dataclass(frozen=True)
class Layout:
    """What a publisher's files leave unsaid. See docs/architecture.md."""

    name: str
    columns: Mapping[str, Sequence[str]]
    needs: Sequence[str] = ()
    where: Mapping[str, str] = field(default_factory=dict)
    area_timezones: Mapping[str, str] = field(default_factory=dict)
    clock: str | None = None
    timezone: str | None = None
    unit: str | None = None
    currency: str | None = None
    date_order: str | None = None
    stamps: str | None = None
    short_stamps: str | None = None


@dataclass(frozen=True)
class Match:
    """A layout, and the indices of the columns that can play each of its roles."""

    layout: Layout
    roles: dict[str, list[int]]


def squash(name: str) -> str:
    """A name with nothing but its lower-case letters and digits."""
    decomposed = unicodedata.normalize("NFKD", name[:200].translate(_SYMBOLS))  # Accents come off their letters.
    return "".join(character for character in decomposed.casefold() if character.isalnum())


@cache
def layouts(kind: str) -> list[Layout]:
    """The layouts for ``"prices"`` or ``"sessions"``. The last one is the general one."""
    text = (resources.files("v2g_env.io.tables") / "layouts.toml").read_text(encoding="utf-8")
    return [Layout(**fields) for fields in tomllib.loads(text)[kind]]


def matcher(
    kind: str,
    named: Mapping[str, str] | None,
    roles: Sequence[str],
    enough: Callable[[dict[str, list[int]]], bool],
) -> Callable[[Sequence[str]], Match | None]:
    """A test of whether a row is a header. The user's `named` columns replace the layout's, role by role."""
    if named is not None and not isinstance(named, Mapping):
        raise ValueError(f"columns must map roles to column names, such as {{{roles[0]!r}: 'Start'}}")
    wanted = {choice("column role", role, roles): str(name) for role, name in (named or {}).items()}

    def match(header: Sequence[str]) -> Match | None:
        names = [squash(name) for name in header]
        given = {role: _named(name, names) for role, name in wanted.items()}
        if not all(given.values()):
            return None
        taken = {index for indices in given.values() for index in indices}
        free = ["" if index in taken else name for index, name in enumerate(names)]
        for layout in layouts(kind):
            if all(_find([pattern], names) for pattern in layout.needs):
                found = {role: _find(patterns, free) for role, patterns in layout.columns.items()} | given
                found = {role: indices for role, indices in found.items() if indices}
                if enough(found):
                    return Match(layout, found)
        return None

    return match


def _named(name: str, names: Sequence[str]) -> list[int]:
    """A column by name, or two as ``Date+Time``."""
    parts = [name] if squash(name) in names else name.split("+")
    wanted = [squash(part) for part in parts]
    if not all(part in names for part in wanted):
        return []
    return [names.index(part) for part in wanted]


def _find(patterns: Sequence[str], names: Sequence[str]) -> list[int]:
    for pattern in patterns:
        if found := [index for index, name in enumerate(names) if name and re.fullmatch(pattern, name)]:
            return found
    return []
