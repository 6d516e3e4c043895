# shellcheck shell=bash
# evenfs with three servers and three etcd members, all on this machine. Its ports are in
# contender's own namespace.
# shellcheck disable=SC2154  # contender sets the variables.
# shellcheck source=tests/bench/systems/evenfs.sh
source "$here/systems/evenfs.sh"

start() {
  local n peers=1=http://127.0.0.1:2381,2=http://127.0.0.1:2382,3=http://127.0.0.1:2383
  for n in 1 2 3; do
    etcd --name "$n" --data-dir "$work/scratch/etcd$n" --initial-cluster "$peers" \
      --{listen,initial-advertise}-peer-urls="http://127.0.0.1:238$n" \
      --{listen,advertise}-client-urls="http://127.0.0.1:237$n" 2>>"$work/etcd.log" &
  done
  start_cluster
}

start_servers() {
  local n etcd=http://127.0.0.1:2371,http://127.0.0.1:2372,http://127.0.0.1:2373
  port=7401 serve meta meta --etcd "$etcd" "${key_flags[@]}"
  for n in 2 3; do
    port=740$n serve meta "meta$n" --etcd "$etcd" "${key_flags[@]}" --token-file "$work/volume/meta/admin.token"
  done
  # shellcheck disable=SC2034  # cluster.sh reads it.
  server=127.0.0.1:7401,127.0.0.1:7402,127.0.0.1:7403
}
