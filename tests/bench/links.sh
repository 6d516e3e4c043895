# shellcheck shell=bash
# shellcheck disable=SC2154  # common.sh sets the variables.
# Gives each node of the cluster a link of its own, in a network namespace that holds nothing else.
# Source it first: it starts the script again in that namespace.
if [[ -z ${EVENFS_OWN_NETWORK:-} ]]; then
  EVENFS_OWN_NETWORK=1 exec unshare --net "$0" "$@"
fi
# Larger packets would pass the shaper whole.
ip link set lo up mtu 1500 gso_max_segs 1

# The rate of node $1, in kbit/s. It borrows all of that from the client's class.
set_link() {
  tc class replace dev lo parent 1:1 classid "1:$((100 + $1))" htb rate 8kbit ceil "$2kbit" quantum 1514
}

# Makes the classes 1:1, 1:2 and so on, with these rates.
begin_classes() {
  local class=0 rate
  tc qdisc replace dev lo root pfifo
  tc qdisc replace dev lo root handle 1: htb
  for rate; do tc class add dev lo parent 1: classid "1:$((++class))" htb rate "${rate}kbit" quantum 1514; done
}

# Takes sport or dport, a daemon's name, and the class for those packets.
classify() {
  local port
  port=$(address_of "$2")
  tc filter add dev lo parent 1: protocol ip u32 match ip "$1" "${port##*:}" 0xffff flowid "$3"
}

# Puts the nodes after $1 behind one link of that rate.
share_link() {
  local node
  begin_classes "$1"
  tc qdisc add dev lo parent 1:1 pfifo limit 128
  for node in "${@:2}"; do classify sport "node$node" 1:1; done
}

# These two only count, from zero.
readonly unlimited=100000000
count_bytes_from_nodes() {
  local node
  begin_classes "$unlimited"
  for node in "${nodes[@]}"; do classify sport "node$node" 1:1; done
}
# What the server and the nodes receive goes to 1:1, and what they send to 1:2. That includes the
# heartbeats and the metadata backup.
count_all_bytes() {
  local name
  begin_classes "$unlimited" "$unlimited"
  for name in meta "${nodes[@]/#/node}"; do classify dport "$name" 1:1 && classify sport "$name" 1:2; done
}

# Takes the client's rate, and then each node's. Only what the nodes answer is shaped.
shape() {
  local node=0 rate
  begin_classes "$1"
  for rate in "${@:2}"; do
    set_link $((++node)) "$rate"
    tc qdisc add dev lo parent "1:$((100 + node))" pfifo limit 32
    classify sport "node$node" "1:$((100 + node))"
  done
}

bytes_in_class() { tc -s class show dev lo classid "$1" | awk '/Sent/ { print $2 }'; }
bytes_from_nodes() { bytes_in_class 1:1; }
