#!/usr/bin/env python3
"""Measures the DBM stores. Usage: records.py [bounds] [churn] [galera]; by default all.

`bounds` stores 2 GiB three times over, with `dbm.cache_mb` at $CACHE_MB or 64, and needs 8 GiB of disk.
`galera` needs mariadb-server, galera-4 and rsync.
"""

import itertools
import os
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import rig
from rig import BINARY, Server, write

MIB, ACCOUNTS, CACHE_MB = 1 << 20, 4, int(os.environ.get("CACHE_MB", 64))
SETTINGS = f"[dbm]\ncache_mb = {CACHE_MB}\n"
FILL = """d = dbmopen( "d" )
value = token( num( form( "size" ) ) )
i = num( form( "from" ) )
while (i = i + 1) <= num( form( "to" ) )
   dbmstore( d, left( md5( i ), 16 ), value )
endwhile
"""
READ = """d = dbmopen( "d" )
while (i = i + 1) <= num( form( "times" ) )
   found = found + (dbmfetch( d, left( md5( random( num( form( "to" ) ) - 1 ) + 1 ), 16 ) ) != 0)
endwhile
print( found )
"""


def disk_mib(folder: Path) -> float:
    total = 0
    for parent, _, names in os.walk(folder):
        for name in names:
            with suppress(FileNotFoundError):
                total += os.stat(f"{parent}/{name}").st_blocks * 512
    return total / MIB


def fill(server: Server, login: str, size: int, count: int) -> None:
    step = max(1, min(20_000, 20 * MIB // size))
    for start in range(0, count, step):
        assert server.get(f"/cgi-bin/ms2/{login}/fill?size={size}&from={start}&to={min(count, start + step)}")[0] == 200


def bounds() -> None:
    rows: list[list[object]] = []
    for size in (1_000_000, 5_000, 200):
        count, logins = 2048 * MIB // ACCOUNTS // (size + 16), [f"u{number}" for number in range(ACCOUNTS)]
        with rig.scratch() as root, ThreadPoolExecutor(ACCOUNTS) as pool:
            for login, (name, program) in itertools.product(logins, {"fill": FILL, "read": READ}.items()):
                write(root / f"homes/{login}/ms2/{name}.ms2", program)
            with rig.ms2(root, SETTINGS) as server:
                list(pool.map(lambda login: fill(server, login, size, count), logins))
                times = min(20_000, count)
                assert {server.get(f"/cgi-bin/ms2/{login}/read?to={count}&times={times}")[1] for login in logins} == {str(times).encode()}
                peak, disk = server.status_mib("VmHWM"), disk_mib(root / "state")
            starts: list[float] = []
            for _ in range(5):
                started = time.perf_counter()
                with rig.ms2(root, SETTINGS) as server:
                    assert server.get(f"/cgi-bin/ms2/u0/read?to={count}&times=1")[1] == b"1"
                    starts.append(1000 * (time.perf_counter() - started))
                    idle = server.status_mib()
            rows.append([f"{size:,}", f"{count * ACCOUNTS:,}", f"{peak:.0f}", f"{disk:,.0f}", rig.spread(starts, 0), f"{idle:.0f}"])
            print(*rows[-1], file=sys.stderr)
            assert peak < 3 * CACHE_MB + 64
    rig.table(["Bytes a value", "Records", "Peak MiB resident", "MiB on disk", "ms to start and fetch", "MiB then"], *rows)


def churn() -> None:
    for size in (200, 20_000, 1_000_000):
        with rig.scratch() as root, ThreadPoolExecutor(4) as pool:
            write(root / "homes/a/ms2/fill.ms2", FILL)
            with rig.ms2(root, "[limits]\ndisk_mb = 16") as server:
                writers = [pool.submit(fill, server, "a", size, 11 * MIB // (size + 82)) for _ in range(20)]
                peak = 0.0
                while not all(writer.done() for writer in writers):
                    peak = max(peak, disk_mib(root / "state"))
                    time.sleep(0.005)
                for writer in writers:
                    writer.result()
        print(f"11 MiB of {size:,}-byte values, replaced 20 times under a quota of 16 MiB: at most {peak:.0f} MiB on disk")


@contextmanager
def galera_node(folder: Path, ports: list[int], group_ports: list[int], number: int) -> Iterator[Server]:
    options = ["--no-defaults", f"--datadir={folder}", "--innodb-log-file-size=8M", *(["--user=mysql"] if os.geteuid() == 0 else [])]
    subprocess.run(["mariadb-install-db", *options, "--skip-test-db"], check=True, capture_output=True)
    here = "127.0.0.1"
    command = [
        "/usr/sbin/mariadbd", *options, f"--port={ports[number]}", f"--socket={folder}.sock", f"--bind-address={here}", "--skip-name-resolve", f"--log-error={folder}.log",
        "--binlog-format=ROW", "--wsrep-on=ON", "--wsrep-provider=/usr/lib/galera/libgalera_smm.so", f"--wsrep-node-address={here}:{group_ports[number]}",
        "--wsrep-cluster-address=gcomm://" + ("" if number == 0 else f"{here}:{group_ports[0]}"),
        f"--wsrep-provider-options=gmcast.listen_addr=tcp://{here}:{group_ports[number]};ist.recv_addr={here}:{rig.free_port()};gcache.size=16M",
        f"--wsrep-sst-receive-address={here}:{rig.free_port()}",
    ]  # fmt: skip
    with rig.running(command, ports[number]) as node:
        while subprocess.run(["mariadb", "--no-defaults", f"--socket={folder}.sock", "-e", "SELECT * FROM mysql.db"], capture_output=True).returncode:
            time.sleep(0.2)
        yield node


def galera() -> None:
    """Three ms2 nodes with one home, each on its own database node. All race to insert the same keys."""
    ports, group_ports = ([rig.free_port() for _ in range(3)] for _ in range(2))
    won: list[tuple[int, int]] = []
    finished = threading.Event()
    stale: list[int] = []

    def race(servers: list[Server], number: int) -> None:
        for key in itertools.count(1):
            if finished.is_set():
                return
            if servers[number].get(f"/cgi-bin/ms2/a/p?key={key}&value={number}")[1] == b"1":
                won.append((key, number))
                if servers[(number + 1) % 2].get(f"/cgi-bin/ms2/a/get?key={key}")[1] != str(number).encode():
                    stale.append(key)

    with rig.scratch() as folder, ExitStack() as stack, ThreadPoolExecutor(6) as pool:
        folder.chmod(0o777)
        nodes = [stack.enter_context(galera_node(folder / f"db{number}", ports, group_ports, number)) for number in range(3)]
        set_up = "CREATE DATABASE ms2; CREATE USER ms2@'127.0.0.1' IDENTIFIED BY 'secret'; GRANT ALL ON ms2.* TO ms2@'127.0.0.1'"
        subprocess.run(["mariadb", "--no-defaults", f"--socket={folder}/db0.sock", "-e", set_up], check=True)
        write(folder / "homes/a/ms2/p.ms2", 'print( dbmstore( dbmopen( "d" ), form( "key" ), form( "value" ), 0 ) )')
        write(folder / "homes/a/ms2/get.ms2", 'print( dbmfetch( dbmopen( "d" ), form( "key" ) ) )')
        settings = [f'[server]\nhomes = "{folder}/homes"\n[dbm]\nurl = "mysql://ms2:secret@127.0.0.1:{port}/ms2"' for port in ports]
        time.sleep(1)
        servers = [stack.enter_context(rig.ms2(folder / f"site{number}", settings[number])) for number in range(3)]
        racers = [pool.submit(race, servers, number % 3) for number in range(6)]
        time.sleep(8)
        nodes[2].process.kill()
        before = len(won)
        time.sleep(20)
        finished.set()
        for racer in racers:
            racer.result()
        exports = [subprocess.run([BINARY, "dbm", "export", "a", "d", "--root", folder / f"site{number}"], capture_output=True, text=True, check=True).stdout for number in (0, 1)]
    records = set(exports[0].splitlines())
    lost, doubled = sum(f'"{key}"\t"{number}"' not in records for key, number in won), len(won) - len(dict(won))
    print(f"{len(won):,} acknowledged inserts, {len(won) - before:,} after the kill: {lost} lost, {doubled} won twice, {len(stale)} unseen on another node")
    assert exports[0] == exports[1] and len(won) > before > 0 and lost == doubled == len(stale) == 0


if __name__ == "__main__":
    parts: dict[str, Callable[[], None]] = {part.__name__: part for part in [bounds, churn, galera]}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"no such part: {' '.join(unknown)}\n{__doc__}")
    rig.build()
    for name in sys.argv[1:] or parts:
        parts[name]()
