# shellcheck shell=bash
# shellcheck disable=SC2154  # contender sets the variables.
# Three copies on six servers, which outlive two losses as a 4+2 code does.

# Starts the program $1 with its state in the directory $2, and with the settings that follow.
run_daemon() {
  mkdir -p "$2"
  printf '%s\n' WORKING_USER=root WORKING_GROUP=root "DATA_PATH=$2" "${@:3}" >"$2/settings"
  "$1" -c "$2/settings" start >>"$work/moosefs.log" 2>&1
}

attach() { mfsmount -H "$address" "$work/mnt" >>"$work/moosefs.log" 2>&1; }

start() {
  local node
  mkdir "$store/master"
  printf 'MFSM NEW' >"$store/master/metadata.mfs"
  echo '* / rw,alldirs,admin,maproot=0:0' >"$store/exports"
  run_daemon mfsmaster "$store/master" "EXPORTS_FILENAME=$store/exports"
  for node in {1..6}; do
    mkdir -p "$store/disk$node"
    echo "$store/disk$node" >"$store/disks$node"
    run_daemon mfschunkserver "$store/node$node" "HDD_CONF_FILENAME=$store/disks$node" \
      "MASTER_HOST=$address" "CSSERV_LISTEN_PORT=$((9500 + node))"
  done
  attach
  mfssetgoal 3 "$work/mnt" >/dev/null
  # It is ready once a file gets all its copies.
  until echo >"$work/mnt/trial" && sync "$work/mnt/trial" && mfsfileinfo "$work/mnt/trial" | grep -q 'copy 3'; do
    rm "$work/mnt/trial"
    sleep 1
  done
}

cool() {
  umount "$work/mnt"
  drop_caches
  attach
}
