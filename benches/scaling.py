"""How time and memory grow when one thing becomes ten times as large."""

import time
from collections.abc import Callable
from pathlib import Path

import rig
from rig import Server, write

SETTINGS = "[limits]\nmemory_mb = 1024\nsource_mb = 64\nform_fields = 1000000\n"
Case = Callable[[Path, int], Callable[[Server], None]]


def page(root: Path, program: str, body: bytes | None = None) -> Callable[[Server], None]:
    write(root / "homes/a/ms2/p.ms2", program)

    def request(server: Server) -> None:
        status, reply = server.get("/cgi-bin/ms2/a/p", body)
        assert status == 200, reply

    return request


def repeated(count: int, statement: str) -> str:
    return f"i = 0\nwhile (i = i + 1) <= {count}\n{statement}\nendwhile\n"


def script(root: Path, size: int) -> Callable[[Server], None]:
    return page(root, "".join(f'v{n} = len( "text {n}" ) + {n}\n' for n in range(size)))


def array(root: Path, size: int) -> Callable[[Server], None]:
    return page(root, repeated(size, 'varset( "a", i, i ) + varset( "b", "k" + i, i )'))


def rows(root: Path, size: int) -> Callable[[Server], None]:
    fill = repeated(size, 'varset( "a", varcount( "a" ), "name", i )')
    return page(root, fill + repeated(size, 'varkeys( "a", "k", i ) + vardelete( "a", i )'))


def element(root: Path, size: int) -> Callable[[Server], None]:
    return page(root, repeated(size, 'varset( "a", i % 2, varget( "a", i % 2 ) + "a few words" )'))


def string(root: Path, size: int) -> Callable[[Server], None]:
    return page(root, 's = ""\n' + repeated(size, 's = s + "é"\nc = mid( s, len( s ) // 2, 1 )'))


def file(root: Path, size: int) -> Callable[[Server], None]:
    write(root / "homes/a/data", "a line of some length\n" * size)
    return page(root, 'f = open( "data" )\nwhile read( f ) != 0\nendwhile')


def fields(root: Path, size: int) -> Callable[[Server], None]:
    return page(root, repeated(size, 'form( "f" + i )'), "&".join(f"f{n}=value" for n in range(size)).encode())


def accounts(root: Path, size: int) -> Callable[[Server], None]:
    for number in range(size):
        write(root / f"homes/u{number}/ms2/p.ms2", "print( 1 )")

    def visit_all(server: Server) -> None:
        assert all(server.get(f"/cgi-bin/ms2/u{number}/p") == (200, b"1") for number in range(size))

    return visit_all


def once(case: Case, size: int) -> tuple[float, float]:
    """The seconds, and the MiB that the server's peak rose by."""
    with rig.scratch() as root:
        work = case(root, size)
        with rig.ms2(root, SETTINGS) as server:
            server.get("/healthz")
            before, started = server.status_mib("VmHWM"), time.perf_counter()
            work(server)
            return time.perf_counter() - started, server.status_mib("VmHWM") - before


def measure() -> None:
    cases: list[tuple[str, Case, int]] = [
        ("script lines", script, 10_000), ("array elements", array, 300_000), ("`len` and `mid` over non-ASCII text", string, 300_000),
        ("rows added by `varcount`, listed and deleted", rows, 30_000), ("appends to an element", element, 300_000),
        ("file lines", file, 500_000), ("form fields", fields, 20_000), ("accounts", accounts, 300),
    ]
    lines = []
    for name, case, size in cases:
        pairs = [(once(case, size), once(case, 10 * size)) for _ in range(5)]
        small, large = (sorted(runs)[2] for runs in zip(*pairs))
        growth = rig.spread([more[0] / fewer[0] for fewer, more in pairs], 1)
        lines.append([name, f"{size:,}", f"{small[0]:.3f} → {large[0]:.3f}", growth, f"{small[1]:.0f} → {large[1]:.0f}"])
    rig.table(["Ten times as many", "From", "Seconds", "× time", "MiB added"], *lines)
