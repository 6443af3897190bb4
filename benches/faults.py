#!/usr/bin/env python3
"""Breaks each durable operation at every system call that changes a file. Usage: faults.py [OPERATION …]; by default all.

At each call in turn the process is killed, the call fails once with EIO, or it and all later writes fail with ENOSPC.
The site must then be as before or as after, and as after if the operation was acknowledged. An undisturbed run is
checked for the order of syncs that a power cut needs.
"""

import errno
import itertools
import shutil
import subprocess
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import rig
from rig import BINARY, write
from tracer import HUNG, Call, trace

PROGRAMS = {
    "fill": 'd = dbmopen( "d" )\nwhile (i = i + 1) <= 3\ndbmstore( d, i, repeat( "old", 70000 ) )\nendwhile\nlogline( 1 )',
    "store": 'print( dbmstore( dbmopen( "d" ), 1, repeat( "new", 30000 ) ) )',
    "long": 'print( dbmstore( dbmopen( "d" ), 1, repeat( "new", 100000 ) ) )',
    "create": 'print( dbmstore( dbmopen( "new" ), 1, "new" ) )',
    "rewrite": 'f = open( "file", "w" )\nwrite( f, repeat( "new", 30000 ) )\nwrite( f, repeat( "new", 30000 ) )\nprint( close( f ) )',
    "writefile": 'print( writefile( "file", repeat( "new", 60000 ) ) != 0 )',
    "count": 'print( count( "hits", "n", 1 ) == 10 and sync( open( "hits" ) ) )',
    "mail": 'm = mail( "a@example.org" )\nwrite( m, "Subject: A\\n\\nWhole" )\nprint( close( m ) )',
    "show": 'd = dbmopen( "d" )\nwhile (i = i + 1) <= 3\nprint( md5( dbmfetch( d, i ) ) )\nendwhile\n'
    'print( dbmfetch( dbmopen( "new" ), 1 ), count( "hits", "n" ) )\ninclude( "file" )\nprint( dbmstore( d, 9, 9 ) )',
}
# Losing these in a power cut loses nothing that was promised.
NEED_NO_SYNC = ("/scratch", "/logs/", "/synced", "/sent-1/", "/owners-1/", "/.ms2-unfinished-", "/.restoring-", "/state/dbm/", "/snap.")


def ms2(root: Path, *words: str | Path) -> str:
    done = subprocess.run([BINARY, *words], capture_output=True, text=True, timeout=60, env={"MS2_ROOT": str(root)})
    return done.stdout.replace("new" * 1000, "+") if done.returncode == 0 else f"failed: {done.stderr}"


def program(root: Path, name: str, login: str = "a") -> list[str | Path]:
    return ["run", root / f"homes/{login}/ms2/{name}.ms2"]


def usual_site(root: Path, fills: int = 1) -> None:
    for name, text in PROGRAMS.items():
        write(root / f"homes/a/ms2/{name}.ms2", text)
    for name, text in {"homes/a/file": "old", "homes/a/hits": "n 9\n", "ms2.toml": "[accounts.a]\narray_base = 0\n"}.items():
        write(root / name, text)
    write(root.parent / "export", 'ms2-dbm-export 1\n1\t"one"\n3\t"three"\nend\n')
    for _ in range(fills):
        ms2(root, *program(root, "fill"))


def look(root: Path) -> str:
    mails = [path.read_text().endswith("Whole\n") for path in root.glob("state/outbox/*@*")]
    logins = [home.name for home in root.glob("homes/[a-z]*")]
    settings = (root / "ms2.toml").read_text() if logins else ""
    return repr([logins, mails, settings, [ms2(root, *program(root, "show", login)) for login in logins]])


def after_any_command(root: Path) -> str:
    ms2(root, "account", "list")
    # A removal that is cut off before its backup is complete leaves the account suspended.
    ms2(root, "account", "resume", "a")
    return look(root)


def version_1(root: Path) -> None:
    root.mkdir()
    subprocess.run(["tar", "-xzf", rig.HERE.parent / "tests/data/site-dbm-version-1.tar.gz", "-C", root], check=True)


def backed_up(root: Path) -> None:
    usual_site(root)
    ms2(root, *program(root, "mail"))
    ms2(root, "backup", root.parent / "b.tar")
    shutil.rmtree(root)


def restored_again(root: Path) -> str:
    ms2(root, "restore", root.parent / "b.tar")
    return look(root) + str((root / ".restoring").exists())


@dataclass
class Operation:
    command: Callable[[Path], list[str | Path]]
    prepare: Callable[[Path], None] = usual_site
    look: Callable[[Path], str] = look


def running(name: str) -> Callable[[Path], list[str | Path]]:
    return lambda root: program(root, name)


OPERATIONS = {
    "dbmstore": Operation(running("store")),
    "long-value": Operation(running("long")),
    "dbmopen": Operation(running("create")),
    "merge": Operation(running("store"), lambda root: usual_site(root, 2)),
    "import": Operation(lambda root: ["dbm", "import", "a", "d", root.parent / "export", "--root", root]),
    "rewrite": Operation(running("rewrite")),
    "writefile": Operation(running("writefile")),
    "count": Operation(running("count")),
    "mail": Operation(running("mail")),
    "migration": Operation(
        lambda root: ["dbm", "list", "--root", root], version_1, lambda root: repr([ms2(root, *program(root, "p", login)) for login in ("a", "a.b", "c")])
    ),
    "rename": Operation(lambda root: ["account", "rename", "a", "b", "--root", root], look=after_any_command),
    "remove": Operation(lambda root: ["account", "remove", "a", "--root", root], look=after_any_command),
    "restore": Operation(lambda root: ["restore", root.parent / "b.tar", "--root", root], backed_up, restored_again),
}


def attempt(name: str, decide: Callable[[Call, Path], int | None]) -> tuple[bool, str]:
    """Whether the operation was acknowledged, and what the site holds afterwards."""
    operation = OPERATIONS[name]
    with rig.scratch() as folder:
        root = folder / "site"
        operation.prepare(root)
        command = operation.command(root)
        code = trace([BINARY, *command], folder / "said", lambda call: decide(call, root) if call.paths[-1].is_relative_to(root) else None)
        if code == HUNG:
            return False, "it hung"
        return code == 0 and (command[0] != "run" or (folder / "said").read_text() == "1"), operation.look(root)


def break_at(name: str, point: int, error: int) -> tuple[bool, str]:
    calls = itertools.count()

    def decide(call: Call, _: Path) -> int | None:
        number = next(calls)
        return error if number == point or number > point and error == errno.ENOSPC and call.kind in ("write", "mkdir") else None

    return attempt(name, decide)


def undisturbed(name: str) -> tuple[int, str, list[str]]:
    """The number of calls, the result, and what a power cut could lose."""
    calls: list[Call] = []
    unsynced: dict[int, Path] = {}
    flaws: list[str] = []

    def matters(path: Path) -> bool:
        return not any(part in str(path) for part in NEED_NO_SYNC)

    def watch(call: Call, _: Path) -> None:
        calls.append(call)
        if call.kind == "write":
            unsynced[call.inode] = call.paths[0]
        elif call.kind == "sync":
            unsynced.pop(call.inode, None)
        elif call.kind == "syncfs":
            unsynced.clear()
        elif call.kind in ("rename", "link") and matters(call.paths[1]) and call.paths[0].exists():
            moved = [call.paths[0], *call.paths[0].rglob("*")]
            flaws.extend(f"{path} got its name before its sync" for path in moved if path.stat().st_ino in unsynced and path.is_file())
            unsynced[call.paths[1].parent.stat().st_ino] = call.paths[1]
        elif call.kind == "unlink" and "/records/" in str(call.paths[0]) and matters(call.paths[0]):
            flaws.extend(f"{call.paths[0]} went before {path} was safe" for path in unsynced.values() if path.name == "catalog.json")

    is_acknowledged, result = attempt(name, watch)
    assert is_acknowledged and "failed" not in result, result
    return len(calls), result, flaws + [f"{path} was never synced" for path in unsynced.values() if matters(path)]


def main(names: list[str]) -> None:
    rows: list[list[object]] = []
    with ProcessPoolExecutor(12) as pool:
        for name in names:
            points, after, flaws = undisturbed(name)
            before = break_at(name, 0, 0)[1]
            cases = list(itertools.product(range(points), [0, errno.EIO, errno.ENOSPC]))
            for (point, error), (is_acknowledged, result) in zip(cases, pool.map(break_at, itertools.repeat(name), *zip(*cases))):
                if result != after and (is_acknowledged or result != before):
                    flaws.append(f"call {point}, {errno.errorcode.get(error, 'killed')}, acknowledged {is_acknowledged}: {result[-300:]}")
            rows.append([name, points, len(cases), len(flaws)])
            print(*rows[-1], file=sys.stderr)
            print(*(f"{name}: {flaw}\n" for flaw in flaws), sep="", end="", file=sys.stderr, flush=True)
    rig.table(["Operation", "Calls", "Broken runs", "Flaws"], *rows)
    sys.exit(any(row[-1] for row in rows))


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(OPERATIONS):
        sys.exit(f"no such operation: {' '.join(unknown)}; there are {' '.join(OPERATIONS)}")
    rig.build()
    main(sys.argv[1:] or list(OPERATIONS))
