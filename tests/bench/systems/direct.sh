# shellcheck shell=bash
# shellcheck disable=SC2154  # contender sets the variables.
# `evenfs backup` and `evenfs restore`, with no mount.
# shellcheck source=tests/bench/cluster.sh
source "$here/cluster.sh"
trap stop_cluster EXIT

start() { start_cluster && stop_mount; }
cool() { restart_cold && stop_mount; }
run() { "$evenfs" "$@" --server "$server" "${mount_flags[@]}" >>"$work/direct.log"; }
put() { run backup "$1" /backup; }
unpack() { run restore "/backup/${1##*/}" "${1##*/}"; }
