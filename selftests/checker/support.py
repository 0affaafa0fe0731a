# SPDX-License-Identifier: GPL-2.0
"""What the tests of "scripts/check-locking --run" share."""
import json
import os
import re
import shlex
import subprocess
import sys
from functools import cache
from pathlib import Path

sys.dont_write_bytecode = True
TOP = Path(__file__).resolve().parents[2]
sys.path += [str(TOP / "selftests/host"), str(TOP / "scripts")]
from harness import Skip, main  # noqa: E402, F401
from locking_check.run import objection  # noqa: E402

PLANTED = TOP / "selftests/checker/planted"
IDLE_TIMER = TOP / "module/example/idle-timer.patch"
UNAVAILABLE = 4
# The examples on Linux's lock, each with its ordinary test in this directory
EXAMPLES = {"memo_linux.c": "memo", "knock.c": "knock"}
# For each lesson that patches one of them: its rule, and text that the reported line has
LESSONS = {
    "knock-child-without-lock": ("unlocked-write", "sk_"),
    "knock-drain-bh-on": ("spinlock-bh-on", "sk_clone_lock("),
    "memo-cancel-as-owner": ("cancel-as-owner", "cancel_delayed_work_sync("),
    "memo-check-before-lock": ("check-before-lock", "SS_CONNECTED"),
    "memo-copy-as-owner": ("copy-as-owner", "copy_safe_from_sockptr("),
    "memo-device-without-lock": ("unlocked-write", "sk_err"),
    "memo-lock-kept": ("lock-kept", "lock_sock("),
    "memo-lost-wakeup": ("lost-wakeup", "sk_receive_queue"),
    "memo-spinlock-bh-on": ("spinlock-bh-on", "bh_lock_sock("),
    "memo-timer-ignores-owner": ("ignored-owner", "bh_lock_sock("),
    "memo-timer-no-reference": ("timer-no-reference", "mod_timer("),
    "memo-unlocked-peek": ("unlocked-pointer", "skb_peek("),
    "memo-wait-as-owner": ("wait-as-owner", "wait_woken("),
    "memo-work-requeued": ("early-cancel", "cancel_delayed_work_sync("),
}
# Those whose mistake no rule covers
BEYOND = {"knock-clone-not-initialised", "knock-clone-reference-kept", "knock-listener-not-nested"}


@cache
def any_kernel(name):
    """The directory of a kernel, whether or not the checker can use it."""
    done = subprocess.run([TOP / "scripts/kernel", name], stdout=subprocess.PIPE, text=True)
    if done.returncode == UNAVAILABLE:
        raise Skip(f"the {name} kernel cannot be had here")
    done.check_returncode()
    return Path(done.stdout.rstrip("\n"))


@cache
def kernel(name=None):
    """The directory of a kernel that the checker can use, or of the source."""
    name = name or os.environ.get("KERNEL") or "stock"
    found = any_kernel(name)
    config = found / "build/.config"
    if config.exists() and (reason := objection(config.read_text())):
        raise Skip(f"the checker cannot use the {name} kernel: {reason}")
    return found


@cache
def program(name):
    """Build one of this directory's programs, and return shell text that runs it."""
    subprocess.run(["make", "-s", "-C", TOP / "selftests", f"checker/{name}"], check=True)
    return shlex.quote(str(TOP / "build/selftests/checker" / name))


def check_text(directory, command, *options, on=None):
    done = subprocess.run([TOP / "scripts/check-locking", "--kernel", kernel(on), *options,
                           "--run", command, directory], capture_output=True, text=True)
    assert "Traceback" not in done.stderr, done.stderr
    return done


def check(directory, command, *options, on=None):
    """The verdict, with what the build and the test printed as "output"."""
    done = check_text(directory, command, "--json", *options, on=on)
    verdict = {**json.loads(done.stdout), "output": done.stderr}
    assert verdict["status"] == done.returncode, verdict
    return verdict


def patched_example(lesson):
    """The name of the example that a lesson patches, if it is one on Linux's lock."""
    text = (TOP / f"selftests/lab/{lesson}.patch").read_text()
    names = re.findall(r"(?m)^\+\+\+ b/module/example/(\S+)", text)
    return next((name for name in names if "lock_sock(" in example_text(name)), None)


def example_text(name):
    return (TOP / "module/example" / name).read_text()


def copy_of(example, patch=None):
    """A module's directory, as an author would have it. It stays, so its build is reused.

    The patch is a lesson's name, or a path.
    """
    directory = TOP / "build/checker" / Path(patch or example).stem
    directory.mkdir(parents=True, exist_ok=True)
    (directory / "Kbuild").write_text(f"obj-m := {Path(example).stem}.o\n")
    (directory / example).write_text(example_text(example))
    if patch:
        file = patch if isinstance(patch, Path) else TOP / f"selftests/lab/{patch}.patch"
        try:
            subprocess.run(["patch", "--silent", "--no-backup-if-mismatch", directory / example,
                            file], check=True)
        except FileNotFoundError:
            raise Skip("there is no patch program") from None
    return directory


def check_sound(example, on=None):
    verdict = check(copy_of(example), program(EXAMPLES[example]), on=on)
    assert (verdict["status"], verdict["reports"], verdict["problems"]) == (0, [], []), verdict


def check_lesson(lesson):
    """The mistake gives one report. Only a note may be beside other notes."""
    example, (rule, text) = patched_example(lesson), LESSONS[lesson]
    verdict = check(copy_of(example, lesson), program(EXAMPLES[example]), "--notes",
                    "--timeout=20")
    mine = [report for report in verdict["reports"] if report["rule"] == rule]
    assert len(mine) == 1 and text in mine[0]["source"], verdict
    status = int(mine[0]["severity"] == "error")
    errors = status
    if lesson == "memo-timer-no-reference":
        # This mistake really frees the socket, if a grace period ends before the test does.
        errors += sum(report["rule"] == "use-after-free" for report in verdict["reports"])
    assert (verdict["errors"], verdict["status"]) == (errors, status), verdict


def check_planted(*options, on=None):
    """Every marked line of planted.c is reported, once and by its rule, and no other is."""
    lines = (PLANTED / "planted.c").read_text().splitlines()
    marked = [(number, *found) for number, line in enumerate(lines, 1)
              for found in re.findall(r"/\* (error|note): (\S+) \*/", line)]
    verdict = check(PLANTED, program("scenes"), "--notes", *options, on=on)
    reported = sorted((each["line"], each["severity"], each["rule"]) for each in verdict["reports"])
    assert reported == marked, (set(reported) ^ set(marked), verdict["output"])
    assert (verdict["status"], verdict["problems"]) == (1, []), verdict["problems"]
    return verdict
