"""The other stacks, from Debian's packages, set up as their own experts would."""

import os
import shutil
import subprocess
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from rig import SERVER_CORE, Server, free_port, running, write

PACKAGES = (
    "php-fpm php-cli php-gd php-mysql php8.2-dba nginx-light libnginx-mod-http-lua luajit2 lua5.4 wrk mariadb-server "
    "python3-pil"
)
AS_ROOT = os.geteuid() == 0


def check_installed() -> None:
    for tool in ["/usr/sbin/nginx", "/usr/sbin/php-fpm8.2", "/usr/sbin/mariadbd", "php", "luajit", "lua5.4", "wrk"]:
        if not shutil.which(tool):
            raise SystemExit(f"{tool} is missing. On Debian 12: apt-get install {PACKAGES}")


@contextmanager
def nginx(folder: Path, modules: str, shared: str, locations: str, tls: Path | None = None) -> Iterator[Server]:
    """`tls` is a folder with cert.pem and key.pem."""
    port = free_port()
    temporary = " ".join(f"{kind}_temp_path {kind};" for kind in ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"])
    secure = f" ssl; ssl_protocols TLSv1.3; ssl_certificate {tls}/cert.pem; ssl_certificate_key {tls}/key.pem" if tls else ""
    write(folder / "nginx.conf", f"""{modules}
        daemon off; worker_processes 1; pid pid; {"user root;" * AS_ROOT} events {{}}
        http {{
            access_log off; default_type text/html; keepalive_requests 100000000; {temporary} {shared}
            server {{ listen 127.0.0.1:{port}{secure}; {locations} }}
        }}""")
    with running([*SERVER_CORE, "/usr/sbin/nginx", "-p", folder, "-e", "stderr", "-c", "nginx.conf"], port) as server:
        yield server


@contextmanager
def luajit(folder: Path, home: Path, tls: Path | None = None) -> Iterator[Server]:
    modules = "".join(f"load_module /usr/lib/nginx/modules/{name}_module.so;" for name in ["ndk_http", "ngx_http_lua"])
    start = f"init_by_lua_block {{ HOME = '{home}'; dofile(HOME .. '/init.lua') }}"
    locations = "".join(f"location = /{page.name} {{ content_by_lua_file {page}; }}" for page in home.glob("*.lua"))
    locations += f"root {home}/www;"
    with nginx(folder, modules, start, locations, tls) as server:
        yield server


@contextmanager
def php(folder: Path, home: Path) -> Iterator[tuple[Server, Server]]:
    """nginx, and PHP-FPM behind it. The second pool is only there to show when FPM is up."""
    port, socket = free_port(), folder / "fpm.sock"
    write(folder / "fpm.conf", f"[global]\nerror_log = {folder}/log\n"
          f"[pages]\nlisten = {socket}\npm = static\npm.max_children = 4\n"
          f"[ready]\nlisten = 127.0.0.1:{port}\npm = ondemand\npm.max_children = 1\npm.process_idle_timeout = 1\n")
    parameters = {"SCRIPT_FILENAME": f"{home}$uri", "QUERY_STRING": "$query_string", "REQUEST_METHOD": "$request_method"}
    passed = "".join(f"fastcgi_param {name} {value};" for name, value in parameters.items())
    command = [*SERVER_CORE, "/usr/sbin/php-fpm8.2", "-F", "-R", "-y", str(folder / "fpm.conf"), "-d", "opcache.enable=1"]
    with running(command, port) as workers, nginx(folder, "", "", f"location / {{ fastcgi_pass unix:{socket}; {passed} }}") as front:
        yield front, workers


@contextmanager
def mariadb(folder: Path, set_up: str) -> Iterator[Server]:
    port = free_port()
    options = ["--no-defaults", f"--datadir={folder}/data", *["--user=root"] * AS_ROOT]
    write(folder / "init.sql", f"CREATE USER app@'127.0.0.1' IDENTIFIED BY 'secret';\nGRANT ALL ON *.* TO app@'127.0.0.1';\n{set_up}")
    subprocess.run(["mariadb-install-db", *options], check=True, capture_output=True)
    own = [f"--port={port}", f"--socket={folder}/socket", f"--init-file={folder}/init.sql"]
    with running([*SERVER_CORE, "/usr/sbin/mariadbd", *options, *own, "--bind-address=127.0.0.1", "--skip-name-resolve"], port) as server:
        yield server
