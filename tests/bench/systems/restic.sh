# shellcheck shell=bash
# shellcheck disable=SC2154  # contender sets the variables.
export RESTIC_PASSWORD=bench RESTIC_REPOSITORY=$store RESTIC_CACHE_DIR=$work/scratch

start() { restic init --quiet; }
cool() { drop_caches; }
put() { restic backup --quiet --tag "$1" "$1"; }
get() { restic dump --quiet --tag "$1" latest "/$1"; }
unpack() { restic restore --quiet --tag "$1" --target . latest; }
check() { check_archived "$1"; }
