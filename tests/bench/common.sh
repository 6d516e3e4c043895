# shellcheck shell=bash
# What the benchmarks share: their arguments, a scratch directory, timing and judging.
# The caller sets $tools, the other programs that it needs.
: "${tools:?}"

if (($# < 1 || $# > 2)); then
  echo "usage: [ROUNDS=3] $0 DATA_DIR [SCRATCH_DIR]" >&2
  exit 2
fi
here=$(dirname "$(realpath "${BASH_SOURCE[0]}")")
data=$(realpath "$1")
evenfs=${EVENFS:-$here/../../build/evenfs}
for tool in "$evenfs" jq rsync "${tools[@]}"; do
  command -v "$tool" >/dev/null ||
    { echo "$tool is missing; run tools/setup/install bench && tools/setup/build" >&2 && exit 1; }
done
((EUID == 0)) || { echo "dropping the kernel's caches needs root" >&2 && exit 1; }
work=$(mktemp -d "${2:-/var/tmp}/evenfs-bench.XXXXXX")
# shellcheck source=tests/bench/timing.sh
source "$here/timing.sh"
# shellcheck source=tests/bench/cluster.sh
source "$here/cluster.sh"
# shellcheck source=tests/bench/restores.sh
source "$here/restores.sh"
# The logs are shown if a step fails.
clean_up() {
  (($? == 0 || missed)) || tail "$work"/*.log >&2
  stop_cluster
  rm -rf --one-file-system "$work"
}
missed=0
trap clean_up EXIT
cd "$data" || exit

# Prints a figure beside its target, which is an awk condition on x. What is no number misses it.
judge() {
  local verdict=met
  awk -v "x=$2" "BEGIN { exit !(x ~ /^-?[0-9]/ && ($3)) }" || { verdict=MISSED && missed=1; }
  printf '%-48s %8s   %-12s %s\n' "$1" "$2" "${3#x }" "$verdict"
}
quotient() { awk "BEGIN { printf \"%.${3:-1}f\\n\", ($1) / ($2) }"; }
row() { printf '%-48s %s (%s)\n' "$1" "$(median "$2")" "$(range "$2")"; }
finish() { exit "$missed"; }
