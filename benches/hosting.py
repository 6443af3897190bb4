#!/usr/bin/env python3
"""Measures what operators rely on. Usage: hosting.py [sleepers] [abuse] [neighbour] [crashes] [full] [soak]; by default all.

`full` mounts a small tmpfs, which needs root. `soak` takes ten minutes. The others need only wrk.
"""

import http.client
import itertools
import random
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import rig
from crowd import abuse, sleepers
from rig import BINARY, Server, write

NO_MAIL_CAP = "[limits]\nmails_per_hour = 10000000\n"
WRITER = """key = form( "key" )
stored = dbmstore( dbmopen( "d" ), key, repeat( "v", num( form( "size" ) ) ) )
m = mail( "owner@example.org" )
write( m, "Subject: <", key, ">\\n\\nText\\n" )
print( stored and close( m ), " ", count( "hits", "n", 1 ) )
"""


def neighbour() -> None:
    with rig.scratch() as root:
        write(root / "homes/hog/ms2/p.ms2", "while 1\nendwhile")
        write(root / "homes/quiet/ms2/p.ms2", 'print( "hello" )')
        with rig.ms2(root, "[limits]\nrun_seconds = 20") as server:
            loops = [server.ask_without_waiting("/cgi-bin/ms2/hog/p") for _ in range(50)]
            loads = [rig.load(server.port, "/cgi-bin/ms2/quiet/p", 3, connections=4, prefix=[]) for _ in range(5)]
            assert all(loop.recv(99).startswith(b"HTTP/1.1 504") for loop in loops)
            p99, rate = rig.spread([load.p99_ms for load in loads], 1), rig.spread([load.rate for load in loads], 0)
            print(f"Beside {len(loops)} endless loops, a neighbour's hello: p99 {p99} ms at {rate}/s")


def crashes() -> None:
    keys = itertools.count()
    acknowledged: dict[int, int] = {}

    def write_until_killed(server: Server) -> None:
        with suppress(OSError, http.client.HTTPException):
            for key in keys:
                stored, hits = server.get(f"/cgi-bin/ms2/a/p?key={key}&size=100")[1].split()
                assert stored == b"1"
                acknowledged[key] = int(hits)

    with rig.scratch() as root:
        write(root / "homes/a/ms2/p.ms2", WRITER)
        for _ in range(50):
            with rig.ms2(root, NO_MAIL_CAP) as server, ThreadPoolExecutor(8) as pool:
                writers = [pool.submit(write_until_killed, server) for _ in range(8)]
                time.sleep(random.uniform(0.2, 0.6))
                server.process.kill()
                for writer in writers:
                    writer.result()
        export = subprocess.run([BINARY, "dbm", "export", "a", "d", "--root", root], capture_output=True, text=True, check=True).stdout
        records = {line.split("\t")[0] for line in export.splitlines()}
        mails = {line for path in (root / "state/outbox").glob("*.eml") for line in path.read_text().splitlines()}
        lost_records = sum(f'"{key}"' not in records for key in acknowledged)
        lost_mails = sum(f"Subject: <{key}>" not in mails for key in acknowledged)
        # A lost step would be handed out again, or be missing from the final value.
        final = int((root / "homes/a/hits").read_text().split()[1])
        lost_counts = len(acknowledged) - len(set(acknowledged.values())) + max(0, max(acknowledged.values()) - final)
        print(f"50 rounds of kill -9, {len(acknowledged):,} acknowledged requests: lost {lost_records} records, {lost_counts} counts, {lost_mails} mails")
        assert lost_records == lost_counts == lost_mails == 0


def full() -> None:
    programs = {
        "p": WRITER,
        "rewrite": 'write( open( "file", "w" ), repeat( "x", 100000 ) )',
        "append": 'write( open( "file", "a" ), repeat( "x", 100000 ) )',
        "count": 'count( "hits", "n", 1000 )',
        "mail": 'write( mail( "owner@example.org" ), "Text" )',
        "store": 'dbmstore( dbmopen( "d" ), "old", repeat( "new", 30000 ) )',
        "show": 'print( read( open( "file" ) ), count( "hits", "n" ), dbmfetch( dbmopen( "d" ), "old" ) )',
    }
    with rig.scratch() as root:
        subprocess.run(["mount", "-t", "tmpfs", "-o", "size=16m", "tmpfs", root], check=True)
        try:
            for name, program in programs.items():
                write(root / f"homes/a/ms2/{name}.ms2", program)
            write(root / "homes/a/file", "old")
            with rig.ms2(root) as server:
                assert server.get("/cgi-bin/ms2/a/p?key=old&size=3") == (200, b"1 1")
                with suppress(OSError):
                    (root / "filler").write_bytes(bytes(16 << 20))
                statuses = {name: server.get(f"/cgi-bin/ms2/a/{name}")[0] for name in list(programs)[1:-1]}
                (root / "filler").unlink()
                after = server.get("/cgi-bin/ms2/a/show"), server.get("/cgi-bin/ms2/a/p?key=new&size=3")
            print(f"On a full disk: {statuses}; with room again: {after}")
            assert set(statuses.values()) == {507} and after == ((200, b"old1vvv"), (200, b"1 2"))
        finally:
            subprocess.run(["umount", root], check=True)


def soak() -> None:
    upload = b'--b\r\nContent-Disposition: form-data; name="file"; filename="f"\r\n\r\n' + bytes(200_000) + b"\r\n--b--\r\n"
    own = {
        "store": 'dbmstore( dbmopen( "d" ), random( 500 ), token( 200 ) )\ncount( "hits", "n", 1 )',
        "fail": 'open( "layout.inc" )\nx = repeat( "x", 3000000 )\nx = 1 / 0',
        "regex": '"text" ~= "a" + random( 100000 )\nprint( "a" )\nflush()\nsleep( 0.02 )',
    }
    demo = "index hello mortgage pictures/chart poll?chart=1 search?q=tea* loan convert guestbook counter absent".split()
    targets = [f"/cgi-bin/ms2/demo/{name}" for name in [*demo, *own, "upload"]] + ["/~demo/", "/~demo/style.css"]
    finished = threading.Event()

    def visit(server: Server) -> int:
        for done in itertools.count():
            if finished.wait(0.01):
                return done
            target = random.choice(targets)
            status, _ = server.get(target, upload if "upload" in target else None, {"Content-Type": "multipart/form-data; boundary=b"})
            assert status == (500 if "fail" in target else 404 if "absent" in target else 200), (target, status)
        return 0

    with rig.scratch() as root, ThreadPoolExecutor(8) as pool:
        port = rig.free_port()
        with rig.running([BINARY, "serve", "--root", root, "--listen", f"127.0.0.1:{port}"], port) as server:
            for name, program in own.items():
                write(root / f"homes/demo/ms2/{name}.ms2", program)
            visitors = [pool.submit(visit, server) for _ in range(8)]
            readings = [time.sleep(60) or (server.status_mib(), server.descriptors()) for _ in range(10)]
            finished.set()
            print(f"Ten minutes of mixed load, {sum(visitor.result() for visitor in visitors):,} requests:")
    rig.table(["Minute", *range(1, 11)], ["MiB resident", *(f"{mib:.0f}" for mib, _ in readings)], ["descriptors", *(count for _, count in readings)])


if __name__ == "__main__":
    parts: dict[str, Callable[[], None]] = {part.__name__: part for part in [sleepers, abuse, neighbour, crashes, full, soak]}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"no such part: {' '.join(unknown)}\n{__doc__}")
    rig.build()
    for name in sys.argv[1:] or parts:
        parts[name]()
