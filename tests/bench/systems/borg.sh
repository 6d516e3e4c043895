# shellcheck shell=bash
# shellcheck disable=SC2154  # contender sets the variables.
export BORG_PASSPHRASE=bench BORG_REPO=$store BORG_BASE_DIR=$work/scratch

start() { borg init --encryption repokey 2>"$work/borg.log"; }
cool() { drop_caches; }
put() { borg create --compression zstd,3 "::${1##*/}" "$1"; }
get() { borg extract --stdout "::${1##*/}"; }
unpack() { borg extract "::${1##*/}"; }
check() { check_archived "$1"; }
