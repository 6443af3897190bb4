"""The parts of hosting.py that bring a crowd: thousands of sleepers, and every kind of abuse at once."""

import collections
import os
import resource
import socket
import threading
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import rig
from rig import Server, write

RUNS = 5
NEIGHBOUR = "/cgi-bin/ms2/quiet/p"
MEMORY_MB, PROGRAM_CACHE_MB, DBM_CACHE_MB = 256, 32, 16
ABUSE_SETTINGS = f"""[server]
memory_mb = {MEMORY_MB}
program_cache_mb = {PROGRAM_CACHE_MB}
[dbm]
cache_mb = {DBM_CACHE_MB}
[limits]
run_seconds = 5
memory_mb = 32
account_memory_mb = 48
disk_mb = 64
"""
FORM = b'--b\r\nContent-Disposition: form-data; name="f"; filename="f"\r\n\r\n' + bytes(1_000_000)
# Each kind has an account of its own, and this many visitors who ask for its program `p` and never read the reply.
SCRIPTS: dict[str, tuple[int, str]] = {
    "loops": (50, "while 1\nendwhile"),
    "hoards": (50, 'x = repeat( "x", 8000000 )\nsleep( 60 )'),
    "patterns": (50, 'while (i = i + 1) <= 8\nx = "é" ~= ( "\\w{30}" + token() )\nendwhile\nsleep( 60 )'),
    "replaces": (20, 'x = regexreplace( repeat( "é<script>", 60000 ), "\\b<script.*</script>|<[^>]*>", "" )'),
    "hashes": (20, 'while 1\npasswordhash( "a" )\nendwhile'),
    "prints": (100, 'while 1\nprint( repeat( "x", 100000 ) )\nendwhile'),
    "opens": (50, 'while (i = i + 1) < 60\nread( open( "ms2/lines" ) )\nendwhile\nsleep( 60 )'),
    "records": (10, 'dbmstore( dbmopen( "d" ), "page", repeat( "x", 400000 ) )'),
}


def allow_many_descriptors() -> None:
    resource.setrlimit(resource.RLIMIT_NOFILE, (resource.getrlimit(resource.RLIMIT_NOFILE)[1],) * 2)


def sleepers() -> None:
    accounts, scripts = 10_000, 15_000
    allow_many_descriptors()
    peaks: list[float] = []
    with rig.scratch() as root:
        for number in range(accounts):
            write(root / f"homes/u{number}/ms2/p.ms2", 'sleep( 10 )\nprint( "rested" )')
        for _ in range(RUNS):
            metrics_port = rig.free_port()
            with rig.ms2(root, f'[server]\nrunning = {scripts}\nmetrics_listen = "127.0.0.1:{metrics_port}"') as server:
                connections = [server.ask_without_waiting(f"/cgi-bin/ms2/u{number % accounts}/p") for number in range(scripts)]
                metrics, all_asleep = Server(server.process, metrics_port), f"ms2_running_scripts {scripts}\n".encode()
                assert any(time.sleep(0.1) or all_asleep in metrics.get("/metrics")[1] for _ in range(90))
                assert all(connection.recv(999).endswith(b"rested") for connection in connections)
                peaks.append(server.status_mib("VmHWM"))
                for connection in connections:
                    connection.close()
    print(f"{accounts:,} accounts, {scripts:,} scripts asleep at once: peak {rig.spread(peaks, 0)} MiB resident")


def abusers(root: Path) -> list[Callable[[Server], list[socket.socket]]]:
    """Sets the accounts up, and gives a function for each kind that sends one wave of its visitors."""

    def wave(count: int, target: Callable[[int], str], rest: bytes = b"\r\n", method: str = "GET") -> Callable[[Server], list[socket.socket]]:
        return lambda server: [server.ask_without_waiting(target(number), rest, method) for number in range(count)]

    def same(target: str) -> Callable[[int], str]:
        return lambda _: target

    for login, (_, program) in SCRIPTS.items():
        write(root / f"homes/{login}/ms2/p.ms2", program)
    write(root / "homes/opens/ms2/lines", "line\n" * 20_000)
    write(root / "homes/includes/www/p.shtml", '<!--#include file="long.txt" -->')
    write(root / "homes/includes/www/long.txt", "x" * 7_000_000)
    write(root / "homes/downloads/www/f.bin", "x" * 12_000_000)
    for number in range(10):
        write(root / f"homes/compiles/ms2/p{number}.ms2", "sleep( 60 )\n" + "a=a+1\n" * 50_000 * (1 + number % 2 * 12))
    write(root / "homes/uploads/ms2/p.ms2", "")
    upload = b"Content-Type: multipart/form-data; boundary=b\r\nContent-Length: 9000000\r\n\r\n" + FORM
    return [
        *(wave(count, same(f"/cgi-bin/ms2/{login}/p")) for login, (count, _) in SCRIPTS.items()),
        wave(100, same("/~includes/p.shtml")),
        wave(200, same("/~downloads/f.bin")),
        wave(20, lambda number: f"/cgi-bin/ms2/compiles/p{number % 10}"),
        wave(50, same("/cgi-bin/ms2/uploads/loan"), upload, "POST"),
        wave(50, same("/cgi-bin/ms2/uploads/p"), b"Content-Length: 9000000\r\n\r\n" + FORM, "POST"),
        wave(200, same("/"), b"Cookie: " + b"x" * 100_000),
    ]


def visit_steadily(port: int, seconds: float) -> float:
    """The p99 in ms of one visitor who pauses for 2 ms after each page, and so takes little of the processors."""
    times: list[float] = []
    with socket.create_connection(("127.0.0.1", port)) as connection:
        end = time.perf_counter() + seconds
        while (started := time.perf_counter()) < end:
            connection.sendall(f"GET {NEIGHBOUR} HTTP/1.1\r\nHost: localhost\r\n\r\n".encode())
            assert connection.recv(999).startswith(b"HTTP/1.1 200")
            times.append(time.perf_counter() - started)
            time.sleep(0.002)
    return 1000 * sorted(times)[len(times) * 99 // 100]


def abuse() -> None:
    allow_many_descriptors()
    peaks: list[float] = []
    steady: list[float] = []
    loads: list[rig.Load] = []
    statuses: collections.Counter[str] = collections.Counter()

    def keep_coming(server: Server, wave: Callable[[Server], list[socket.socket]], finished: threading.Event) -> None:
        # Real visitors would not take the server's processors.
        os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), 19)
        while not finished.is_set():
            connections = wave(server)
            finished.wait(6)
            for connection in connections:
                with suppress(OSError), connection:
                    statuses[connection.recv(12, socket.MSG_DONTWAIT)[9:].decode()] += 1

    for _ in range(RUNS):
        with rig.scratch() as root, ProcessPoolExecutor(1) as apart:
            # Started now, it shares neither sockets nor an interpreter with the abusers.
            apart.submit(int).result()
            waves, finished = abusers(root), threading.Event()
            write(root / "homes/quiet/ms2/p.ms2", 'print( "hello" )')
            with rig.ms2(root, ABUSE_SETTINGS) as server, ThreadPoolExecutor(len(waves)) as pool:
                senders = [pool.submit(keep_coming, server, wave, finished) for wave in waves]
                try:
                    steady.append(apart.submit(visit_steadily, server.port, 12).result())
                    loads.append(rig.load(server.port, NEIGHBOUR, 12, connections=4, prefix=[]))
                finally:
                    finished.set()
                peaks.append(server.status_mib("VmHWM"))
                for sender in senders:
                    sender.result()
    bound = 1.25 * (MEMORY_MB + PROGRAM_CACHE_MB + DBM_CACHE_MB) + 64
    print(f"Under {len(waves)} kinds of abuse: peak {rig.spread(peaks, 0)} MiB resident, of {bound:.0f} allowed")
    print(f"A neighbour's hello, all 200, for a steady visitor: p99 {rig.spread(steady, 1)} ms")
    print(f"And as fast as wrk can ask: p99 {rig.spread([load.p99_ms for load in loads], 1)} ms at {rig.spread([load.rate for load in loads], 0)}/s")
    print(f"The abusers' statuses: {dict(statuses)}")
    assert max(peaks) < bound
