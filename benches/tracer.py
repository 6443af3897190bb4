"""Runs a program and stops at each system call that changes a file, in all its threads (Linux on x86-64).

strace can fail "the nth call" too, but counts for each thread by itself, and so cannot reach every point.
"""

import ctypes
import os
import signal
import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

libc = ctypes.CDLL(None)
libc.ptrace.argtypes = [ctypes.c_long] * 4
TRACE_ME, POKE_USER, TO_NEXT_CALL, SET_OPTIONS, GET_CALL = 0, 6, 24, 0x4200, 0x420E
MARK_CALLS, FOLLOW_THREADS, KILL_WITH_TRACER, ALL_THREADS = 1, 8, 1 << 20, 0x40000000
RESULT_REGISTER, NUMBER_REGISTER, CURRENT_FOLDER = 10 * 8, 15 * 8, -100
PATIENCE_SECONDS, HUNG = 20, -signal.SIGALRM
ON_DESCRIPTOR = {1: "write", 18: "write", 20: "write", 77: "write", 285: "write", 74: "sync", 75: "sync", 277: "flush", 306: "syncfs"}
# For each, the positions of its folders' descriptors, if it takes any, and of its paths.
ON_PATHS: dict[int, tuple[str, list[tuple[int | None, int]]]] = {
    82: ("rename", [(None, 0), (None, 1)]),
    264: ("rename", [(0, 1), (2, 3)]),
    316: ("rename", [(0, 1), (2, 3)]),
    265: ("link", [(0, 1), (2, 3)]),
    83: ("mkdir", [(None, 0)]),
    258: ("mkdir", [(0, 1)]),
    87: ("unlink", [(None, 0)]),
    263: ("unlink", [(0, 1)]),
}


@dataclass
class Call:
    kind: str
    paths: list[Path]
    """Of the descriptor, for a call that takes one."""
    inode: int = 0


def describe(thread: int, number: int, arguments: Sequence[int]) -> Call | None:
    def opened(descriptor: int) -> str:
        return f"/proc/{thread}/cwd" if descriptor == CURRENT_FOLDER else f"/proc/{thread}/fd/{descriptor}"

    if number in ON_DESCRIPTOR:
        link = opened(arguments[0])
        return Call(ON_DESCRIPTOR[number], [Path(os.readlink(link))], os.stat(link).st_ino)
    if number not in ON_PATHS:
        return None
    kind, places = ON_PATHS[number]
    paths: list[Path] = []
    with open(f"/proc/{thread}/mem", "rb", buffering=0) as memory:
        for folder, path in places:
            name = os.pread(memory.fileno(), 4096, arguments[path]).split(b"\0")[0].decode()
            descriptor = CURRENT_FOLDER if folder is None else ctypes.c_int(arguments[folder]).value
            paths.append(Path(os.readlink(opened(descriptor)), name))
    return Call(kind, paths)


def trace(command: Sequence[str | Path], output: Path, decide: Callable[[Call], int | None]) -> int:
    """`decide` gives an error number to fail the call with, 0 to kill the process before it, or None. Gives the exit code."""
    if (process := os.fork()) == 0:
        os.dup2(os.open(output, os.O_WRONLY | os.O_CREAT | os.O_TRUNC), 1)
        os.dup2(os.open(os.devnull, os.O_WRONLY), 2)
        signal.alarm(PATIENCE_SECONDS)
        libc.ptrace(TRACE_ME, 0, 0, 0)
        os.execv(command[0], [str(word) for word in command])
    os.waitpid(process, 0)
    libc.ptrace(SET_OPTIONS, process, 0, MARK_CALLS | FOLLOW_THREADS | KILL_WITH_TRACER)
    libc.ptrace(TO_NEXT_CALL, process, 0, 0)
    failing: dict[int, int] = {}
    is_killed = False
    while True:
        thread, status = os.waitpid(-1, ALL_THREADS)
        if not os.WIFSTOPPED(status):
            if thread == process:
                return os.waitstatus_to_exitcode(status)
            continue
        stop = os.WSTOPSIG(status)
        if stop == signal.SIGTRAP | 0x80 and not is_killed:
            info = ctypes.create_string_buffer(88)
            libc.ptrace(GET_CALL, thread, 88, ctypes.addressof(info))
            is_entry, (number, *arguments) = info.raw[0] == 1, struct.unpack_from("7Q", info.raw, 24)
            if not is_entry and thread in failing:
                libc.ptrace(POKE_USER, thread, RESULT_REGISTER, -failing.pop(thread))
            elif is_entry:
                try:
                    call = describe(thread, number, arguments)
                except OSError:  # The process is ending.
                    call = None
                verdict = decide(call) if call else None
                if verdict is not None:
                    libc.ptrace(POKE_USER, thread, NUMBER_REGISTER, -1)
                    failing[thread] = verdict
                if is_killed := verdict == 0:
                    os.kill(process, signal.SIGKILL)
        libc.ptrace(TO_NEXT_CALL, thread, 0, 0 if stop in (signal.SIGTRAP, signal.SIGTRAP | 0x80, signal.SIGSTOP) else stop)
