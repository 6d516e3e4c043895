# shellcheck shell=bash
# shellcheck disable=SC2154  # contender sets the variables.

start() {
  "$work/floor" "$work/mnt" &
  until mountpoint -q "$work/mnt"; do kill -0 $! && sleep 0.05 || return; done
}
cool() { drop_caches; }
# It keeps no content.
check() { diff <(cd "$(dirname "$1")" && find "${1##*/}" | sort) <(cd "$work/mnt" && find "${1##*/}" | sort); }
