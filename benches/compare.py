#!/usr/bin/env python3
"""Compares ms2 with PHP and Lua. Usage: compare.py [pages] [interpreter] [footprint] [scaling]; by default all."""

import io
import shutil
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from pathlib import Path

from PIL import Image

import peers
import rig
import scaling
from rig import BINARY, HERE, SERVER_CORE, Load, Server, table, write

# A shared machine's speed drifts, so the stacks take many short turns.
ROUNDS = 9
SECONDS = 1
PAGES = {
    "hello": "", "form": "?name=A+%3Cvisitor%3E&email=a.visitor%40example.org&quantity=3", "table": "", "chart": "",
    "dbm": "?key=item500", "mysql": "", "counter": "",
}
Turns = dict[str, list[Load]]
SHOP = """CREATE DATABASE shop;
CREATE TABLE shop.items (id int PRIMARY KEY, name text, price decimal(8,2));
INSERT INTO shop.items SELECT seq, concat('Item <', seq, '>'), seq * 1.25 FROM shop.seq_1_to_12;
"""


def prepare_home(home: Path, database_port: int) -> None:
    for page in (HERE / "pages").iterdir():
        folder = home / "ms2" if page.suffix == ".ms2" else home
        write(folder / page.name, page.read_text().replace("DATABASE_PORT", str(database_port)))
    write(home / "hits-lua", "0")
    write(home / "www/static.html", "<p>Fifteen.</p>\n" * 256)
    write(home / "ms2/fill.ms2", 'd = dbmopen( "prices" )\nwhile (n = n + 1) <= 1000\ndbmstore( d, "item" + n, "price " + n )\nendwhile')
    subprocess.run([BINARY, "run", home / "ms2/fill.ms2"], check=True)
    fill = '$d = dba_open("prices.db", "c", "lmdb"); for ($n = 1; $n <= 1000; $n++) dba_insert("item$n", "price $n", $d);'
    subprocess.run(["php", "-r", fill], cwd=home, check=True)
    # Both opcache and ms2 distrust a file that has only just changed.
    time.sleep(3)


def comparable(body: bytes) -> bytes:
    """Of a chart, the pixels above the labels, whose fonts differ."""
    return Image.open(io.BytesIO(body)).convert("RGB").crop((0, 0, 400, 183)).tobytes() if body.startswith(b"GIF") else body


def measure_page(page: str, stacks: dict[str, Server]) -> Turns:
    targets = {"ms2": f"/cgi-bin/ms2/a/{page}", "php": f"/{page}.php", "lua": f"/{page}.lua"}
    targets = {name: target + PAGES[page] for name, target in targets.items() if (HERE / f"pages/{page}.{name}").exists()}
    replies = {name: stacks[name].get(target) for name, target in targets.items()}
    assert len({(status, comparable(body)) for status, body in replies.values()}) == 1 and replies["ms2"][0] == 200, replies
    return take_turns({name: (stacks[name].port, target) for name, target in targets.items()})


def take_turns(targets: dict[str, tuple[int, str]], scheme: str = "http") -> Turns:
    rounds = [{name: rig.load(*target, SECONDS, scheme=scheme) for name, target in targets.items()} for _ in range(ROUNDS)]
    return {name: [each[name] for each in rounds] for name in targets}


def median_turn(loads: list[Load]) -> str:
    ranked = sorted(loads, key=lambda load: load.rate)
    median = ranked[len(ranked) // 2]
    return f"{median.rate:,.0f} ±{(ranked[-1].rate - ranked[0].rate) / 2 / median.rate:.0%} ({median.p99_ms:.1f})"


def leads(turns: Turns, peer: str) -> list[float]:
    """Turn by turn, so that drift cancels out."""
    return [ours.rate / theirs.rate for ours, theirs in zip(turns["ms2"], turns[peer])]


def page_row(name: str, turns: Turns) -> list[str]:
    rates = [median_turn(turns[stack]) if stack in turns else "" for stack in ["ms2", "php", "lua"]]
    return [name, *rates, *(rig.spread(leads(turns, peer), 2) if peer in turns else "" for peer in ["php", "lua"])]


def mean_of_medians(ratios: Iterable[list[float]]) -> str:
    return f"**{statistics.geometric_mean(map(statistics.median, ratios)):.2f}**"


def measure_https(root: Path, home: Path) -> Turns:
    """The hello page, with TLS 1.3 and a P-256 key."""
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=localhost -keyout key.pem -out cert.pem"
    subprocess.run(["openssl", *request.split()], cwd=root, check=True, capture_output=True)
    port = rig.free_port()
    settings = f'[tls]\nlisten = "127.0.0.1:{port}"\ncertificate = "cert.pem"\nkey = "key.pem"\n'
    with rig.ms2(root, settings, SERVER_CORE), peers.luajit(root / "lua", home, root) as lua:
        return take_turns({"ms2": (port, "/cgi-bin/ms2/a/hello"), "lua": (lua.port, "/hello.lua")}, "https")


def pages() -> None:
    with rig.scratch() as root, peers.mariadb(root / "db", SHOP) as database:
        home = root / "homes/a"
        prepare_home(home, database.port)
        settings = f'[mysql]\nallow = ["127.0.0.1:{database.port}"]\n'
        with rig.ms2(root, settings, SERVER_CORE) as ours, peers.luajit(root / "lua", home) as lua, peers.php(root / "php", home) as php:
            results = {page: measure_page(page, {"ms2": ours, "php": php[0], "lua": lua}) for page in PAGES}
            files = {"ms2": (ours, "/~a/static.html"), "lua": (lua, "/static.html")}
            assert len({server.get(target) for server, target in files.values()}) == 1
            static = take_turns({name: (server.port, target) for name, (server, target) in files.items()})
            memory = [f"{sum(server.shared_fairly_mib() for server in stack):.0f} MiB" for stack in ([ours], php, [lua])]
        https = measure_https(root, home)
    rows = [page_row(page, turns) for page, turns in results.items()]
    means = [mean_of_medians(leads(turns, peer) for turns in results.values() if peer in turns) for peer in ["php", "lua"]]
    heading = ["Requests/s (p99 in ms)", "ms2", "nginx + PHP-FPM", "nginx + LuaJIT", "× PHP", "× LuaJIT"]
    others = [page_row("hello over HTTPS", https), page_row("a file of 4 KB", static)]
    table(heading, *rows, ["geometric mean", "", "", "", *means], *others, ["memory afterwards (PSS)", *memory, "", ""])


def race(folder: Path, extension: str, others: dict[str, tuple[list[str], str]]) -> None:
    """Runs each program in `folder` and its counterparts in turn, five times."""
    commands = {"ms2": ([BINARY, "run"], extension), **others}
    rows, ratios = [], []
    for name in sorted(program.stem for program in folder.glob(f"*.{extension}")):
        rounds = [[rig.timed([*SERVER_CORE, *command, f"{name}.{own}"], folder) for command, own in commands.values()] for _ in range(5)]
        assert len({output for each in rounds for _, _, output in each}) == 1, (name, rounds[0])
        times = [[seconds for seconds, _, _ in runs] for runs in zip(*rounds)]
        ratios.append([[theirs / ours for theirs, ours in zip(seconds, times[0])] for seconds in times[1:]])
        rows.append([name, rig.spread(times[0], 3), *(rig.spread(each, 2) for each in ratios[-1])])
    means = map(mean_of_medians, zip(*ratios))
    table([f".{extension}", "Seconds", *(f"× {name}" for name in others)], *rows, ["geometric mean", "", *means])


def interpreter() -> None:
    lua = {"Lua 5.4": (["lua5.4"], "lua"), "`luajit -joff`": (["luajit", "-joff"], "lua"), "LuaJIT": (["luajit"], "lua")}
    with rig.scratch() as folder:
        shutil.copytree(HERE / "programs", folder, dirs_exist_ok=True)
        write(folder / "large.txt", "".join(f"user{n}:secret:{n % 1000}:a longer field of text:/home/user{n}\n" for n in range(1_000_000)))
        php = ["php", "-d", "opcache.enable_cli=1", "-d", "opcache.jit=off", "-d", "opcache.file_update_protection=0"]
        race(folder, "ms2", {"PHP 8.2": (php, "php"), **lua})
    race(HERE / "mpsl", "mpsl", {"Lua 5.4": lua["Lua 5.4"]})


def footprint() -> None:
    commands = {"`ms2 run`": [BINARY, "run", "hello.ms2"], "`php`": ["php", "hello.php"], "`php -n`": ["php", "-n", "hello.php"]}
    starts = [[f"hello by {name}", rig.spread([rig.timed(command, HERE / "pages")[0] * 1000 for _ in range(50)], 1) + " ms"]
              for name, command in commands.items()]
    with rig.scratch() as root:
        write(root / "homes/a/ms2/p.ms2", 'print( filesize( form( "f-file" ) ) )')
        with rig.ms2(root) as server:
            server.get("/cgi-bin/ms2/a/p")
            idle = server.status_mib()
            body = b'--b\r\nContent-Disposition: form-data; name="f"; filename="f"\r\n\r\n' + bytes(60 << 20) + b"\r\n--b--\r\n"
            assert server.get("/cgi-bin/ms2/a/p", body, {"Content-Type": "multipart/form-data; boundary=b"}) == (200, b"%d" % (60 << 20))
            added = server.status_mib("VmHWM") - idle
    table(["Footprint", ""], ["resident when idle, after one page", f"{idle:.1f} MiB"], ["added at the peak of a 60 MiB upload", f"{added:.1f} MiB"], *starts)


if __name__ == "__main__":
    parts: dict[str, Callable[[], None]] = {"pages": pages, "interpreter": interpreter, "footprint": footprint, "scaling": scaling.measure}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"no such part: {' '.join(unknown)}\n{__doc__}")
    peers.check_installed()
    rig.build()
    for part in sys.argv[1:] or parts:
        parts[part]()
