# SPDX-License-Identifier: GPL-2.0
"""What the subcommands share."""
import argparse
import os
import re
import sys
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    Subparsers = argparse._SubParsersAction[argparse.ArgumentParser]
else:
    Subparsers = argparse._SubParsersAction

IPPROTO_SOCKLOCK = 253
CONNECTIONS = "/proc/net/socklock"


class Error(Exception):
    """Ends the command with this message and exit status."""

    def __init__(self, message: str, status: int = 1) -> None:
        super().__init__(message)
        self.status = status


def printable(text: str) -> str:
    """Someone else's text, with nothing left in it that a terminal or XML would act on."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def say(message: str) -> None:
    print(f"socklock: {printable(message)}", file=sys.stderr)


def version() -> str:
    """An installation has a copy of the module's header beside the command."""
    home = os.path.dirname(os.path.dirname(os.path.realpath(__file__)))
    for path in (f"{home}/version.h", f"{home}/../module/version.h"):
        if not os.path.exists(path):
            continue
        with open(path) as file:
            found = re.search(r'(?m)^#define SLK_VERSION "(.+)"$', file.read())
        if not found:
            raise Error(f"{path} does not define SLK_VERSION")
        return found[1]
    raise Error(f"{home}/version.h is missing; install socklock again")


def require_module(status: int = 1) -> None:
    if not os.path.exists(CONNECTIONS):
        raise Error("the socklock module is not loaded. In a test machine, run 'modprobe "
                    "socklock' as root; from a checkout, scripts/vm boots one", status)


def read_connections() -> list[dict[str, str]]:
    """This namespace's connections, by the kernel's column names."""
    with open(CONNECTIONS) as file:
        names = file.readline().split()
        return [dict(zip(names, line.split())) for line in file]


def duration(ns: float) -> str:
    for unit, size in (("s", 1e9), ("ms", 1e6), ("us", 1e3)):
        if ns >= size:
            return f"{ns / size:.{1 if ns < 10 * size else 0}f} {unit}"
    return f"{ns:.0f} ns"
