# shellcheck shell=bash
# evenfs with a key file.
# shellcheck disable=SC2154,SC2034  # contender sets the one variable, and cluster.sh reads the other.
# shellcheck source=tests/bench/systems/evenfs.sh
source "$here/systems/evenfs.sh"
security=encrypted
