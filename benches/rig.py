"""What the benchmarks share: throwaway servers on loopback, load from wrk, and readings from /proc."""

import http.client
import os
import re
import socket
import statistics
import subprocess
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).resolve().parent
BINARY = os.environ.get("MS2", str(HERE.parent / "target/release/ms2"))
SERVER_CORE = ["taskset", "-c", "0"]
CLIENT_CORE = ["taskset", "-c", "1"]


def build() -> None:
    if "MS2" not in os.environ:
        subprocess.run(["cargo", "build", "--release"], cwd=HERE.parent, check=True)


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


def write(path: Path, text: str) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="ms2-bench-") as folder:
        yield Path(folder)


@dataclass
class Server:
    process: subprocess.Popen[bytes]
    port: int

    def get(self, target: str, body: bytes | None = None, headers: dict[str, str] | None = None) -> tuple[int, bytes]:
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)
        try:
            connection.request("GET" if body is None else "POST", target, body, headers or {})
            reply = connection.getresponse()
            return reply.status, reply.read()
        finally:
            connection.close()

    def ask_without_waiting(self, target: str, rest: bytes = b"\r\n", method: str = "GET") -> socket.socket:
        """`rest` follows the Host header. The server may refuse the request before it has all of it."""
        connection = socket.create_connection(("127.0.0.1", self.port))
        with suppress(ConnectionError):
            connection.sendall(f"{method} {target} HTTP/1.1\r\nHost: localhost\r\n".encode() + rest)
        return connection

    def status_mib(self, field: str = "VmRSS") -> float:
        return kib(f"/proc/{self.process.pid}/status", field) / 1024

    def shared_fairly_mib(self) -> float:
        """The proportional set size of the process and its children, which counts a shared page once."""
        pid = self.process.pid
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
        return sum(kib(f"/proc/{each}/smaps_rollup", "Pss") for each in [pid, *children]) / 1024

    def descriptors(self) -> int:
        return len(os.listdir(f"/proc/{self.process.pid}/fd"))


def kib(file: str, field: str) -> int:
    return int(re.findall(rf"^{field}:\s+(\d+)", Path(file).read_text(), re.M)[0])


@contextmanager
def running(command: Sequence[str | Path], port: int) -> Iterator[Server]:
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        while True:
            assert process.poll() is None, f"{command} ended"
            with suppress(OSError), socket.create_connection(("127.0.0.1", port)):
                break
            time.sleep(0.02)
        yield Server(process, port)
    finally:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(3)
        process.kill()
        process.wait()


@contextmanager
def ms2(root: Path, settings: str = "", prefix: Sequence[str] = ()) -> Iterator[Server]:
    write(root / "ms2.toml", settings)
    port = free_port()
    with running([*prefix, BINARY, "serve", "--root", root, "--listen", f"127.0.0.1:{port}"], port) as server:
        yield server


@dataclass
class Load:
    rate: float
    p99_ms: float


def load(port: int, target: str, seconds: int, connections: int = 32, prefix: Sequence[str] = CLIENT_CORE, scheme: str = "http") -> Load:
    options = ["-t1", f"-c{connections}", f"-d{seconds}s", "--latency", "-H", "Cookie: visits=4"]
    report = subprocess.run([*prefix, "wrk", *options, f"{scheme}://127.0.0.1:{port}{target}"], capture_output=True, text=True).stdout
    assert "Non-2xx" not in report and "Socket errors" not in report and "Requests/sec" in report, report
    value, unit = re.findall(r"99%\s+([\d.]+)(\w+)", report)[0]
    return Load(float(re.findall(r"Requests/sec:\s+([\d.]+)", report)[0]), float(value) * {"us": 0.001, "ms": 1, "s": 1000}[unit])


def timed(command: Sequence[str | Path], folder: Path) -> tuple[float, float, bytes]:
    """The seconds, the peak MiB and the output of one run."""
    started = time.perf_counter()
    process = subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE)
    assert process.stdout
    output = process.stdout.read()
    _, status, usage = os.wait4(process.pid, 0)
    assert status == 0, command
    return time.perf_counter() - started, usage.ru_maxrss / 1024, output


def spread(values: Sequence[float], decimals: int) -> str:
    """The median, and the range in brackets."""
    median, low, high = (f"{pick(values):,.{decimals}f}" for pick in (statistics.median, min, max))
    return f"{median} ({low} to {high})"


def table(*rows: Sequence[object]) -> None:
    """Prints Markdown; the first row is the heading."""
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in rows]
    print("\n".join([lines[0], "|---" * len(rows[0]) + "|", *lines[1:], ""]), flush=True)
