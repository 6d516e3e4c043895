# shellcheck shell=bash
# A volume for benchmarks: a server, some nodes and a mount, each a process, over loopback TCP.
# The caller sets $evenfs, the binary, and $work, a scratch directory, and sources timing.sh.
: "${evenfs:?}" "${work:?}"

readonly mnt=$work/mnt
server_flags=()
nodes=(1 2 3 4 5 6)
own_flags=() # Of each node, by its number.
daemons=() # The server, and then the nodes.
mount_pid=
server=
security=tls # With tokens, as a cluster has unless told. Or `none`, or `encrypted`, which has both.

# Waits for a command to succeed, while the process $1 lives.
await() {
  local pid=$1
  shift
  until "$@"; do
    kill -0 "$pid" || { tail "$work"/*.log >&2 && return 1; }
    sleep 0.05
  done
}

# A mount is listed while it is still starting. It answers stat only once it has started.
is_serving() { mountpoint -q "$1" && stat --file-system "$1" >/dev/null; }

serve() {
  local role=$1 name=$2
  shift 2
  : >"$work/$name.log"
  "$evenfs" serve "$role" --data "$work/volume/$name" --listen "${host:-127.0.0.1}:${port:-0}" "$@" \
    2>>"$work/$name.log" &
  daemons+=($!)
  await $! grep -q 'listening on' "$work/$name.log"
}

address_of() { sed -n 's/.*listening on //p' "$work/$1.log"; }

start_servers() {
  serve meta meta "${server_flags[@]}" "${key_flags[@]}"
  server=$(address_of meta)
}

# For a caller to replace: what must be done before the nodes join.
prepare_volume() { :; }

start_cluster() {
  local node
  unset EVENFS_TOKEN
  key_flags=()
  if [[ $security == encrypted ]]; then
    [[ -e $work/key ]] || "$evenfs" key create "$work/key" >/dev/null
    key_flags=(--key-file "$work/key")
  fi
  node_flags=(--token-file "$work/node.token")
  mount_flags=(--token-file "$work/mount.token" "${key_flags[@]}")
  [[ $security != none ]] || key_flags=(--insecure) node_flags=(--insecure) mount_flags=(--insecure)
  start_servers
  [[ $security == none ]] || make_tokens
  prepare_volume
  for node in "${nodes[@]}"; do
    # shellcheck disable=SC2086  # They are several words.
    serve node "node$node" --server "$server" "${node_flags[@]}" ${own_flags[node]:-}
  done
  remount rw
}

# Commands use the admin's from here on.
make_tokens() {
  local role
  export EVENFS_TOKEN
  EVENFS_TOKEN=$(<"$work/volume/meta/admin.token")
  for role in node mount; do "$evenfs" token create --role "$role" --server "$server" >"$work/$role.token"; done
}

# With the mount options in $1.
remount() {
  stop_mount
  mkdir -p "$mnt"
  "$evenfs" mount "$server" "$mnt" --state "$work/volume/state" --foreground -o "$1" \
    "${mount_flags[@]}" 2>>"$work/mount.log" &
  mount_pid=$!
  await "$mount_pid" is_serving "$mnt"
}

# Appends the mount's peak resident memory, in KiB, to $work/peaks.
stop_mount() {
  [[ -n $mount_pid ]] || return 0
  awk '/^VmHWM/ { print $2 }' "/proc/$mount_pid/status" >>"$work/peaks"
  kill "$mount_pid"
  wait "$mount_pid"
  mount_pid=
}

stop_cluster() {
  stop_mount
  if ((${#daemons[@]} > 0)); then
    kill "${daemons[@]}"
    wait "${daemons[@]}"
    daemons=()
  fi
}

# Nothing is left in any cache afterwards: not the kernel's, and not a process's.
restart_cold() {
  stop_cluster
  rm -r "$work/volume/state"
  drop_caches
  start_cluster
}

# Runs a verb that finds the volume short of redundancy.
degraded() { "$@" >/dev/null || (($? == 3)); }

# Leaves an empty node in the place of the first, and nothing in any cache.
lose_node() {
  local name
  name=$(status_field 'nodes[] | select(.directory | endswith("/node1")) | .name' | tr -d '"')
  kill "${daemons[1]}"
  wait "${daemons[1]}"
  unset 'daemons[1]'
  degraded "$evenfs" node remove "$name" "$mnt"
  rm -r "$work/volume/node1"
  restart_cold
}

put_file() { cp --preserve=all "$1" "$mnt/" && "$evenfs" sync "$mnt"; }
put_tree() { rsync -a "$1" "$mnt/" && "$evenfs" sync "$mnt"; }

status_field() { "$evenfs" status "$mnt" --json | jq ".$1"; }
