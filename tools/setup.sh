#!/bin/sh
# Installs what is missing and builds what is stale; otherwise does nothing. With --tests or --bench, also for those.
set -eu
cd "$(dirname "$0")/.."

say() { echo "setup: $*" >&2; }

as_root() {
  if [ "$(id -u)" = 0 ]; then
    sh -c "$1"
  elif command -v sudo >/dev/null && say "asking sudo to run: $1" && sudo sh -c "$1"; then
    return
  else
    say "this needs root. Run it, then try again:"
    echo "  $1" >&2
    exit 1
  fi
}

node -e 'const [a, b] = process.versions.node.split(".").map(Number); process.exit(a > 22 || (a === 22 && b >= 12) || (a === 20 && b >= 19) ? 0 : 1)' ||
  { say "Node 20.19, or 22.12 or later, is needed, and this is $(node --version)"; exit 1; }

# better-sqlite3 is compiled, with g++, make and Python, where its ready-made binary cannot be fetched.
packages='bubblewrap gcc libc6-dev g++ make python3'
[ "${1:-}" != --tests ] || packages="$packages git openssl sqlite3 busybox-static curl iproute2 python3-pip runsc skopeo umoci docker-registry prometheus"
[ "${1:-}" != --tests ] || packages="$packages postgresql redis-server pgbouncer prometheus-alertmanager chromium"
[ "${1:-}" != --bench ] || packages="$packages openssl postgresql redis-server ripgrep socat"

if command -v dpkg-query >/dev/null; then
  missing=''
  for package in $packages; do
    dpkg-query --show --showformat '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' || missing="$missing $package"
  done
  if [ -n "$missing" ]; then
    say "installing$missing"
    as_root "apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -qq --no-install-recommends$missing" >&2
  fi
elif ! command -v cc >/dev/null || { [ "$(uname)" = Linux ] && ! command -v bwrap >/dev/null; }; then
  say "this is not Debian or Ubuntu, so install the likes of these yourself: $packages"
  exit 1
fi

restricted=/proc/sys/kernel/apparmor_restrict_unprivileged_userns
profile=/etc/apparmor.d/cofferdam-bwrap
if [ "$(cat $restricted 2>/dev/null)" = 1 ] && [ ! -e $profile ]; then
  # Root is not restricted, but its sandboxes run as an ordinary user.
  as_user=$([ "$(id -u)" != 0 ] || echo setpriv --reuid 65534 --regid 65534 --clear-groups)
  if ! $as_user bwrap --unshare-all --ro-bind / / true 2>/dev/null; then
    say "AppArmor blocks user namespaces; allowing them for bubblewrap alone, in $profile"
    as_root "cp deploy/apparmor/cofferdam-bwrap $profile && apparmor_parser -r $profile"
  fi
fi

# A native module fits only the Node that it was installed for.
wanted="$(cksum <package-lock.json) $(node -p process.versions.modules)"
if [ "$(cat node_modules/.installed 2>/dev/null)" != "$wanted" ]; then
  say 'installing npm packages'
  npm ci --include=dev --no-audit --no-fund >&2
  echo "$wanted" >node_modules/.installed
fi

if [ "${1:-}" = --bench ] && ! [ bench/node_modules/.package-lock.json -nt bench/package-lock.json ]; then
  npm ci --prefix bench --ignore-scripts --no-audit --no-fund >&2
fi

[ "${1:-}" != --tests ] || sh test/e2b/clients/install.sh

built="native/bin/$(node -p 'process.platform + "-" + process.arch')/init"
if [ ! -e dist/cofferdam.js ] || [ ! -e "$built" ] ||
  [ -n "$(find src dashboard native/*/*.[ch] tools/build.js tsconfig.json -newer "$built" | head -n 1)" ]; then
  say building
  node tools/build.js
fi
