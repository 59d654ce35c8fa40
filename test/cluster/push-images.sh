#!/bin/sh
# Pushes what deploy/trial runs, made from this machine's programs: the packed package as the Dockerfile lays it
# out, and a Postgres and a Redis that take the same settings as the official images. $1 is an empty folder.
set -eu
cd "$(dirname "$0")/../.."
work=$1

# base ROOT PROGRAM...: fills ROOT with a shell and the libraries that the programs need.
base() {
  root=$1
  shift
  mkdir -p "$root/bin" "$root/usr/bin" "$root/usr/local/bin" "$root/etc"
  mkdir -m 1777 "$root/tmp"
  cp "$(command -v busybox)" "$root/bin/sh"
  ln -s /bin/sh "$root/usr/bin/env"
  ldd "$@" | grep -v ':$' | grep -o '/[^ ]*' | sort -u | xargs cp -L --parents -t "$root"
}

push() {
  chmod -R a+rX "$work/$1"
  name=$1
  shift
  "$TESTBED" push-image "$name:trial" "$work/$name" "$@"
}

root=$work/cofferdam
base "$root" "$(command -v node)" node_modules/better-sqlite3/build/Release/better_sqlite3.node
cp -L "$(command -v node)" "$root/usr/local/bin/node"
mkdir -p "$root/opt/cofferdam" "$work/source"
# Packing runs "prepare", which would rebuild dist/, so a copy without it is packed.
cp -r package.json .gitignore $(node -p 'require("./package.json").files.join(" ")') "$work/source"
(cd "$work/source" && npm pkg delete scripts && tar -xzf "$(npm pack --silent)" --strip-components 1 -C "$root/opt/cofferdam")
node -p 'Object.entries(require("./package-lock.json").packages).filter(([path, { dev }]) => path && !dev).map(([path]) => path).join("\n")' |
  tar -cT - --ignore-failed-read --exclude obj.target --exclude obj --exclude '*.ts' --exclude '*.map' | tar -xC "$root/opt/cofferdam"
cp native/bin/linux-*/init "$root/usr/local/bin/cofferdam-init"
ln -s /opt/cofferdam/dist/cofferdam.js "$root/usr/local/bin/cofferdam"
push cofferdam --config.entrypoint cofferdam

root=$work/postgres
home=$(ls -d /usr/lib/postgresql/* | tail -n 1)
base "$root" "$home/bin/postgres" "$home/bin/initdb"
cp -rL --parents -t "$root" "$home/bin/postgres" "$home/bin/initdb" "$home/lib/plpgsql.so" "$home/lib/dict_snowball.so" \
  "/usr/share/postgresql/${home##*/}/"*.* "/usr/share/postgresql/${home##*/}/timezonesets" \
  "/usr/share/postgresql/${home##*/}/extension/"plpgsql* "/usr/share/postgresql/${home##*/}/tsearch_data/"*.stop
echo 'postgres:x:999:999::/tmp:/bin/sh' >"$root/etc/passwd"
cat >"$root/start" <<END
set -e
echo "\$POSTGRES_PASSWORD" >/tmp/password
$home/bin/initdb --no-sync --encoding UTF8 --auth scram-sha-256 --pwfile /tmp/password
echo 'host all all all scram-sha-256' >>"\$PGDATA/pg_hba.conf"
exec $home/bin/postgres -h '*' -k /tmp
END
push postgres --config.entrypoint sh --config.entrypoint /start

root=$work/redis
base "$root" "$(command -v redis-server)" "$(command -v redis-cli)"
cp -L "$(command -v redis-server)" "$(command -v redis-cli)" "$root/usr/local/bin"
push redis
