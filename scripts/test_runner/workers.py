# SPDX-License-Identifier: GPL-2.0
"""Run a stage's programs, on the host or in guests.

A guest runs one program at a time, and asks for the next when that has ended. So
a program has a whole kernel to itself, and may change any of its settings.
"""
import os
import re
import shlex
import signal
import subprocess
import threading
from collections import deque
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

from . import kunit
from .results import Program, Tally

UNLOAD = "selftests/module/unload"
MARK = "run-tests: status "
SERVE = (f'echo "{MARK}0" && while read -r command; do '
         f'$command </dev/null 2>&1; echo "{MARK}$?"; done')

stopping = threading.Event()


@dataclass
class Work:
    """A stage that is ready to run. Its workers share it."""
    name: str
    minutes: float
    logs: Path
    setup: str = ":"
    vm_options: list[str] = field(default_factory=list)
    # Commands, as plain words, by the CPUs that their guest has. The host's are under 2.
    waiting: dict[int, deque[str]] = field(default_factory=lambda: {1: deque(), 2: deque()})

    def take(self, cpus: int = 2) -> Iterator[str]:
        with suppress(IndexError):
            while not stopping.is_set():
                yield self.waiting[cpus].popleft()

    @property
    def log(self) -> Path:
        return self.logs / f"test-{self.name}.tap"

    def record(self, program: Program) -> None:
        with program.tally.lock, self.log.open("a") as log:
            log.writelines(f"{line}\n" for line in [f"# {program.name}", *program.lines])


def label(command: str) -> str:
    return "/".join(Path(command.split()[0]).parts[-2:])


def start(command: list[str], stdin: int, stderr: int) -> "subprocess.Popen[str]":
    return subprocess.Popen(command, text=True, errors="replace", bufsize=1, stdin=stdin,
                            stdout=subprocess.PIPE, stderr=stderr)


def stop_everything() -> None:
    """End all that descends from this process. Ctrl-C reaches it anyway, but SIGTERM does not."""
    stopping.set()
    children: dict[int, list[int]] = {}
    for stat in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            parent = int(stat.read_bytes().rpartition(b")")[2].split()[1])
            children.setdefault(parent, []).append(int(stat.parent.name))
    family = children.get(os.getpid(), [])
    for pid in family:
        family += children.get(pid, [])
        with suppress(OSError):
            os.kill(pid, signal.SIGTERM)


def work_on_host(work: Work, tally: Tally) -> None:
    for path in work.take():
        program = Program(label(path), tally)
        tap = ["--tap"] if path.endswith("lab/run") else []
        with tally.doing(program.name), start(
                ["timeout", "--foreground", f"{work.minutes}m", path, *tap],
                subprocess.DEVNULL, subprocess.STDOUT) as child:
            assert child.stdout
            for line in child.stdout:
                program.feed(line.rstrip("\n"))
        if not stopping.is_set():
            program.end(child.returncode)
        work.record(program)


def read_status(guest: "subprocess.Popen[str]", program: Program) -> int | None:
    """Give the program its output. Return its status, or None if the guest ends first."""
    assert guest.stdout
    for line in guest.stdout:
        text, mark, status = line.rstrip("\n").partition(MARK)
        if text or not mark:
            program.feed(text)
        if mark:
            return int(status)
    return None


def serve(guest: "subprocess.Popen[str]", work: Work, cpus: int, tally: Tally,
          console: Path) -> bool:
    """Hand out programs until there are none, or the guest ends. Return whether all passed."""
    assert guest.stdin
    with tally.doing(f"{work.name}: booting"):
        boot = Program(f"{work.name}: boot", tally)
        if read_status(guest, boot) is None:
            if not stopping.is_set():
                boot.fail("the guest did not start, or could not load the module")
            return False
    passed = True
    for paths in (work.take(cpus), [UNLOAD]):
        for path in paths:
            program = Program(f"{work.name}: {label(path)}", tally)
            with tally.doing(program.name):
                with suppress(BrokenPipeError):
                    os.write(guest.stdin.fileno(), os.fsencode(f"{path}\n"))
                status = read_status(guest, program)
            work.record(program)
            if stopping.is_set():
                return False
            if status is None:
                case = kunit.unfinished_case(console.read_text(errors="replace"))
                program.end(None, f"the guest ended during {case or 'this program'}")
                return False
            program.end(status)
            passed &= not program.failed
    return passed


def work_in_guest(work: Work, tally: Tally, number: int, cpus: int) -> None:
    if not work.waiting[cpus] or stopping.is_set():
        return
    console = work.logs / f"test-{work.name}{f'-{number}' if number > 1 else ''}.console"
    long = shlex.quote(os.environ.get("SOCKLOCK_LONG", ""))
    with start(["scripts/vm", *work.vm_options, "--stop-on-fault", "--log", str(console),
                "--cpus", str(cpus), "--timeout", str(work.minutes * 60),
                f"export SOCKLOCK_LONG={long} && {work.setup} && {SERVE}"],
               subprocess.PIPE, subprocess.PIPE) as guest:
        passed = serve(guest, work, cpus, tally, console)
        complaint = re.sub(r"(?m)^vm: |[;\n] ?(vm: )?the console log is .*", "",
                           guest.communicate()[1]).strip()
    if stopping.is_set():
        return
    if guest.returncode:
        tally.failures.append(f"{work.name}: {complaint or f'status {guest.returncode}'}")
    if guest.returncode or not passed:
        tally.say(f"  The console log is {console}")
