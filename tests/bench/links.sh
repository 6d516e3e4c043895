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

# Takes the client's rate, and then each node's. Only what the nodes answer is shaped.
shape() {
  local node=0 rate port
  tc qdisc replace dev lo root pfifo
  tc qdisc replace dev lo root handle 1: htb
  tc class add dev lo parent 1: classid 1:1 htb rate "$1kbit" quantum 1514
  for rate in "${@:2}"; do
    set_link $((++node)) "$rate"
    tc qdisc add dev lo parent "1:$((100 + node))" pfifo limit 32
    port=$(address_of "node$node")
    tc filter add dev lo parent 1: protocol ip u32 match ip sport "${port##*:}" 0xffff flowid "1:$((100 + node))"
  done
}

bytes_from_nodes() { tc -s class show dev lo classid 1:1 | awk '/Sent/ { print $2 }'; }

# Reads the files under $2 in the mount, mounted afresh with the options $3, adds the seconds to
# the series $1, and checks them against those under $work/source.
restore() {
  remount "$3"
  measure "$1" checksum "$mnt/$2" >"$work/checksum"
  checksum "$work/source/$2" | cmp - "$work/checksum"
}
checksum() { find "$1" -type f -print0 | sort -z | xargs -0 cat | cksum; }

# Leaves each version in $work/source as tarballs/N, and its files of $1 bytes or more as trees/N.
unpack_versions() {
  local version
  mkdir -p "$work"/source/tarballs
  for version in {1..8}; do
    cp "headers/$version.tar" "$work/source/tarballs/$version"
    mkdir -p "$work/source/trees/$version"
    tar --extract --file "headers/$version.tar" --directory "$work/source/trees/$version" --strip-components 4
  done
  find "$work/source/trees" \( -type l -o -type f -size "-$1c" -o -type d -empty \) -delete
}

back_up_versions() {
  local name
  for name in {trees,tarballs}/{1..8}; do
    (cd "$work/source" && rsync -aR "$name" "$mnt/")
    "$evenfs" sync "$mnt"
  done
}
