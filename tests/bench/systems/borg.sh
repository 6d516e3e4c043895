# shellcheck shell=bash
# shellcheck disable=SC2154  # contender sets the variables.
export BORG_PASSPHRASE=bench BORG_REPO=$store BORG_BASE_DIR=$work/scratch

start() { borg init --encryption repokey 2>"$work/borg.log"; }
cool() { drop_caches; }
archive() { cat "$work/scratch/latest-${1##*/}"; }
put() {
  echo "${1##*/}-$EPOCHREALTIME" >"$work/scratch/latest-${1##*/}"
  borg create --compression zstd,3 "::$(archive "$1")" "$1"
}
get() { borg extract --stdout "::$(archive "$1")"; }
unpack() { borg extract "::$(archive "$1")"; }
check() { check_archived "$1"; }
