# shellcheck shell=bash
# Starts and stops the parts of a cluster. Each part has a name, which is also its directory in the
# current one, and logs to NAME.log. Nodes and mounts find the server through $EVENFS_SERVER.

declare -A pids=() ports=()

# Waits for a command to succeed, for as long as the part $1 runs.
await() {
  local name=$1
  shift
  until "$@"; do
    kill -0 "${pids[$name]}" || { cat "$name.log" >&2 && return 1; }
    sleep 0.05
  done
}

address_of() { echo "127.0.0.1:${ports[$1]}"; }

# serve NAME PROGRAM [FLAG...] starts a server if NAME begins with "meta", and otherwise a node.
# A part keeps its port through restarts.
serve() {
  local name=$1 program=$2 role=(node --server "${EVENFS_SERVER:-}")
  shift 2
  [[ $name != meta* ]] || role=(meta)
  : >"$name.log"
  "$program" serve "${role[@]}" --data "$name" --listen "127.0.0.1:${ports[$name]:-0}" "$@" \
    2>>"$name.log" &
  pids[$name]=$!
  await "$name" grep -q 'listening on' "$name.log"
  ports[$name]=$(sed -n 's/.*listening on 127.0.0.1:\([0-9]*\).*/\1/p' "$name.log")
}

# A mount is listed while it is still starting. It answers stat only once it has started.
is_serving() { mountpoint -q "$1" && stat --file-system "$1" >/dev/null; }

# mount_volume NAME PROGRAM [FLAG...] mounts the volume on the directory NAME.
mount_volume() {
  local name=$1 program=$2
  shift 2
  "$program" mount "$EVENFS_SERVER" "$name" --foreground "$@" 2>>"$name.log" &
  pids[$name]=$!
  await "$name" is_serving "$name"
}

# Stops the named parts, each of which must exit with 0. A mount commits first.
stop() {
  local name
  for name; do
    kill "${pids[$name]}"
    wait "${pids[$name]}"
  done
}

# Kills a mount, and so leaves it whatever it has not committed.
kill_mount() {
  kill -KILL "${pids[$1]}"
  wait "${pids[$1]}" || (($? == 137))
  umount --internal-only --lazy "$1"
}
