# SPDX-License-Identifier: GPL-2.0
"""Rewrite a diff for a tree in which its lines have moved, or have new neighbours.

Each change is looked for with all of its context, and then with less and less.
The lines that it removes must still exist, and exactly one place must fit. One line alone
does not identify a place, since an unrelated function may have the same line.
White space does not count, since editors turn tabs into spaces.
"""
import difflib
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import groupby, product
from pathlib import Path

HUNK = re.compile(r"@@ -\d+(?:,(\d+))? \+\d+(?:,(\d+))? @@")


class Lost(Exception):
    """Why a change has no place in the tree."""


@dataclass
class Change:
    path: Path
    before: list[str]
    removed: list[str]
    added: list[str]
    after: list[str]


def side(lines: list[str], marks: str) -> list[str]:
    return [line[1:] for line in lines if line[0] in marks]


def split_hunk(path: Path, hunk: list[str]) -> Iterator[Change]:
    start = 0
    for is_context, group in groupby(hunk, lambda line: line[0] == " "):
        lines = list(group)
        end = start + len(lines)
        if not is_context:
            yield Change(path, side(hunk[:start], " -"), side(lines, "-"), side(lines, "+"),
                         side(hunk[end:], " -"))
        start = end


def changes(diff: str) -> Iterator[Change]:
    path, lines = Path(), iter(diff.removesuffix("\n").split("\n"))
    for line in lines:
        if line.startswith("+++ "):
            path = Path(line[4:].split("\t")[0].partition("/")[2])
        elif counts := HUNK.match(line):
            hunk: list[str] = []
            while len(side(hunk, " -")) < int(counts[1] or 1) or \
                    len(side(hunk, " +")) < int(counts[2] or 1):
                if (text := next(lines, None)) is None:
                    raise Lost(f"its change to {path} is cut short")
                hunk.append(text or " ")
            yield from split_hunk(path, hunk)


def squeezed(lines: list[str]) -> list[str]:
    return [" ".join(line.split()) for line in lines]


def telling(lines: list[str]) -> int:
    """Count the lines that are more than braces and white space."""
    return sum(bool(re.search(r"\w", line)) for line in lines)


def locate(change: Change, files: dict[Path, list[str]]) -> tuple[Path, int]:
    """Return the file and the index of the change. A file of the same name comes first."""
    widths = product(range(len(change.before) + 1), range(len(change.after) + 1))
    least = 2 if telling([*change.before, *change.removed, *change.after]) > 1 else 1
    for above, below in sorted(widths, key=sum, reverse=True):
        wanted = [*change.before[len(change.before) - above:], *change.removed,
                  *change.after[:below]]
        if telling(wanted) < least:
            continue
        places = [(path, at + above) for path, lines in files.items()
                  for at, line in enumerate(lines)
                  if line == wanted[0] and lines[at:at + len(wanted)] == wanted]
        places = [place for place in places if place[0] == change.path] or \
            [place for place in places if place[0].name == change.path.name] or places
        if len(places) == 1:
            return places[0]
        if places:
            raise Lost(f"its change to {change.path} now fits in {len(places)} places")
    raise Lost(f"the lines that it changes in {change.path} are gone")


def locate_loosely(change: Change, files: dict[Path, list[str]],
                   plain: dict[Path, list[str]]) -> tuple[Path, int]:
    """Indentation tells places apart, so it counts unless the diff's own has been changed."""
    lines = [*change.before, *change.removed, *change.after]
    if not any(line.startswith("  ") or line != line.rstrip() or " \t" in line for line in lines):
        with suppress(Lost):
            return locate(change, files)
    return locate(replace(change, before=squeezed(change.before), removed=squeezed(change.removed),
                          after=squeezed(change.after)), plain)


def follow(diff: str, top: Path) -> str:
    wanted = list(changes(diff))
    if not wanted:
        raise Lost("it holds no unified diff")
    paths = {*top.glob("module/**/*.[ch]"), *(top / change.path for change in wanted)}
    old = {path.relative_to(top): path.read_text("utf-8", "replace").splitlines()
           for path in paths if path.is_file() and path.is_relative_to(top)}
    plain = {path: squeezed(lines) for path, lines in old.items()}
    places = [(locate_loosely(change, old, plain), change) for change in wanted]
    new: dict[Path, list[str]] = {}
    # From the end, so that no change shifts the next.
    for (path, at), change in sorted(places, key=lambda found: found[0], reverse=True):
        new.setdefault(path, old[path].copy())[at:at + len(change.removed)] = change.added
    return "".join(f"{line}\n" for path in sorted(new) for line in difflib.unified_diff(
        old[path], new[path], f"a/{path}", f"b/{path}", n=1, lineterm=""))
