# shellcheck shell=bash
# shellcheck disable=SC2154  # common.sh sets the variables.
# A client in a network namespace of its own, behind a link with a rate and a delay. The caller must
# run in a new network namespace, and have sourced common.sh.
host=10.0.0.1
helpers=() # The processes that make the link, and the mounts.

in_client() { nsenter --net="/proc/$client/ns/net" "$@"; }
is_apart() { [[ $(readlink "/proc/$client/ns/net") != "$(readlink /proc/$$/ns/net)" ]]; }
has_device() { ip link show "$1" &>/dev/null; }
# The programs that make the link end with their input, so that is a pipe which stays silent.
start() {
  "$@" <>"$work/silence" &
  helpers+=($!)
}

# Takes the rate in kbit/s, and the round trip in milliseconds. The queue holds a second's worth.
make_link() {
  local shaper=(root tbf rate "$1kbit" burst 4kb latency 1s)
  start unshare --net sleep infinity
  client=$!
  await "$client" is_apart
  start vde_switch --hub --tap near --sock "$work/switch" &>>"$work/link.log"
  await $! test -S "$work/switch/ctl"
  start wirefilter -v "$work/switch:tap://far" -d $(($2 / 2)) &>>"$work/link.log"
  await $! has_device far
  ip link set near netns "$client"
  ip address add "$host/24" dev far
  ip link set far up
  tc qdisc add dev far "${shaper[@]}"
  in_client ip address add 10.0.0.2/24 dev near
  in_client ip link set near up
  in_client ip link set lo up
  in_client tc qdisc add dev near "${shaper[@]}"
}

stop_helpers() {
  local index
  for ((index = ${#helpers[@]} - 1; index >= 0; --index)); do
    # Some exit with an error when they are told to end, and one may have failed already.
    if kill "${helpers[index]}"; then wait "${helpers[index]}" || true; fi
  done
  helpers=()
}
leave() {
  local status=$?
  set +e
  stop_helpers
  (exit "$status")
  clean_up
}
trap leave EXIT

ip link set lo up
mkfifo "$work/silence"
