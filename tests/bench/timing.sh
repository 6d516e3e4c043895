# shellcheck shell=bash
# Series of measurements, kept as files in $work.
: "${work:?}"

# Times a command until what it wrote is durable, and adds the seconds to the series $1.
measure() {
  local series=$1 start
  shift
  sync
  start=$EPOCHREALTIME
  "$@"
  sync
  awk "BEGIN { printf \"%.2f\n\", $EPOCHREALTIME - $start }" >>"$work/$series.series"
}
median() { sort -n "$work/$1.series" | awk '{ all[NR] = $1 } END { print all[int((NR + 1) / 2)] }'; }
range() { sort -n "$work/$1.series" | sed -n '1h; $ { H; x; s/\n/ to /; p; }'; }

discard() { "$@" | cat >/dev/null; }
warm() { discard tar --create "$@"; }
drop_caches() {
  sync
  echo 3 >/proc/sys/vm/drop_caches
}

# $1 bytes that neither compress nor repeat. They are the same for the same number $2.
random_bytes() {
  head --bytes "$1" /dev/zero | openssl enc -aes-128-ctr -K "$(printf %032d "${2:-1}")" -iv "$(printf %032d 0)"
}
