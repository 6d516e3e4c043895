# shellcheck shell=bash
# evenfs without TLS, tokens or encryption.
# shellcheck disable=SC2154,SC2034  # contender sets the one variable, and cluster.sh reads the other.
# shellcheck source=tests/bench/systems/evenfs.sh
source "$here/systems/evenfs.sh"
secure=0
