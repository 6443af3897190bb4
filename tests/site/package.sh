#!/usr/bin/env bash
# The life of the Debian package, on a throwaway copy of this machine that has only loopback.
# Usage: unshare --mount --net --pid --fork package.sh FOLDER, with old.deb and new.deb in FOLDER.
set -euxo pipefail
if [ "$1" != inside ]; then
    mkdir "$1/layers" && cd "$1/layers"
    mount -t tmpfs layers "$PWD" && cd "$PWD" && mkdir upper work root
    mount -t overlay copy -o lowerdir=/,upperdir=upper,workdir=work root
    mount --rbind /dev root/dev && mount -t proc proc root/proc && mount -t tmpfs run root/run
    cp "$0" "$1"/*.deb root/run/
    ip link set lo up
    exec chroot root bash /run/package.sh inside
fi

serve() {
    command=$(sed -n 's/^ExecStart=//p' /lib/systemd/system/ms2.service)
    ports=$(sed -n 's/^ListenStream=/--listen=/p' /lib/systemd/system/ms2.socket)
    systemd-socket-activate $ports setpriv --reuid ms2 --regid ms2 --init-groups $command &
    test "$(curl -sf --noproxy '*' --retry 30 --retry-connrefused --retry-delay 1 http://127.0.0.1/cgi-bin/ms2/ann/n)" = "$1"
    kill $! && wait $!
}

cd /run
dpkg --path-include='*' -i old.deb
test "$(stat -c '%U %a' /var/lib/ms2)" = "ms2 750"
test -L /etc/systemd/system/sockets.target.wants/ms2.socket
test -z "$(systemd-analyze verify --man=no /lib/systemd/system/ms2.{socket,service} 2>&1 | grep ms2)"
zgrep -q 'M\\-Script' /usr/share/man/man1/ms2.1.gz
bash -c 'source /usr/share/bash-completion/completions/ms2 && complete -p ms2'

ms2 account add ann --root /var/lib/ms2
printf 'd = dbmopen( "d" )\ndbmstore( d, 1, dbmfetch( d, 1 ) + 1 )\nprint( dbmfetch( d, 1 ) )' >/var/lib/ms2/homes/ann/ms2/n.ms2
echo '# mine' >>/var/lib/ms2/ms2.toml
serve 1

dpkg -i new.deb
serve 2

dpkg --purge ms2
test ! -e /usr/bin/ms2 -a ! -L /etc/systemd/system/sockets.target.wants/ms2.socket
dpkg -i new.deb
grep -q '# mine' /var/lib/ms2/ms2.toml
serve 3
