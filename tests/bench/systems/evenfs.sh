# shellcheck shell=bash
# shellcheck disable=SC2154  # contender sets the variables.
# shellcheck source=tests/bench/cluster.sh
source "$here/cluster.sh"
trap stop_cluster EXIT

start() { start_cluster; }
cool() { restart_cold; }
commit() { "$evenfs" sync "$mnt"; }

# Names, types, modes, owners, link targets and times to the nanosecond.
describe() { (cd "$1" && find . -printf '%p %y %m %U %G %l %T@\n' | sort); }
check() {
  diff --recursive --no-dereference --brief "$1" "$mnt/${1##*/}"
  [[ ! -d $1 ]] || diff <(describe "$1") <(describe "$mnt/${1##*/}")
}
