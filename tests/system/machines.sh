# shellcheck shell=bash
# Machines on one network, on which tests follow the manual. Each has a root, a name, drives and a
# network namespace of its own. Source this first, with the build directory in $1.
#
# A machine's root starts as a copy of this one's, with the build installed. If EVENFS_TEST_ROOT
# names a directory, it starts as a copy of that, which must have the package installed.
[[ -n ${EVENFS_OWN_NETWORK:-} ]] ||
  EVENFS_OWN_NETWORK=1 exec unshare --net --mount --pid --fork --kill-child --mount-proc "$0" "$@"
here=$(dirname "$(realpath "${BASH_SOURCE[0]}")")
docs=$here/../../docs
mount -t tmpfs tmpfs /run
work=/run/machines
mkdir -p "$work/installed/usr/local/bin"
if [[ -z ${EVENFS_TEST_ROOT:-} ]]; then
  DESTDIR=$work/package cmake --install "$1" --prefix /usr >/dev/null
  cp -r "$work"/package/{usr/*,lib,sbin} "$work/installed/usr/"
fi
cp "$here/systemctl" "$work/installed/usr/local/bin/"
ip link add switch up type bridge
declare -A machines=() addresses=()
trap '(($? == 0)) || tail -n 20 "$work"/*/upper/srv/evenfs/evenfs.log "$work"/*/upper/var/log/evenfs-*' EXIT

fail() { echo "$*" >&2 && exit 1; }

# Polls a command until it succeeds, for up to two minutes.
eventually() {
  local end=$((SECONDS + 120))
  until "$@"; do
    ((SECONDS < end)) || fail "this never came true: $*"
    sleep 0.05
  done
}

# Takes the names of all machines, which can then look each other up.
name_machines() {
  local name
  echo "127.0.0.1 localhost" >"$work/hosts"
  for name; do
    addresses[$name]=10.9.0.$((${#addresses[@]} + 1))
    echo "${addresses[$name]} $name" >>"$work/hosts"
  done
}

# Takes a machine's name, and the names of the drives that it has under /srv.
add_machine() {
  local name=$1 drive
  mkdir -p "$work/$name"/{upper,scratch,root}
  # shellcheck disable=SC2016  # The inner shell expands these.
  read -r "machines[$name]" < <(unshare --net --mount --uts bash -ec '
    hostname "$0" && cd "$1/$0"
    mount -t overlay overlay -o "lowerdir=$1/installed:$2,upperdir=upper,workdir=scratch" root
    for directory in home mnt root run tmp var/lib; do mount -t tmpfs tmpfs "root/$directory"; done
    mount --rbind /dev root/dev && mount -t proc proc root/proc
    rm -rf root/etc/{hosts,evenfs} && cp "$1/hosts" root/etc/ && mkdir root/etc/evenfs
    exec chroot root sh -c "echo \$\$; exec sleep infinity"' "$name" "$work" "${EVENFS_TEST_ROOT:-/}")
  ip link add "$name" up master switch type veth peer name eth0 netns "${machines[$name]}"
  in_network "$name" sh -c "ip link set lo up; ip address add ${addresses[$name]}/24 dev eth0; ip link set eth0 up"
  for drive in "${@:2}"; do add_drive "$name" "$drive"; done
}
add_drive() { on "$1" "mkdir -p /srv/$2 && mount -t tmpfs tmpfs /srv/$2"; }

destroy_machine() {
  ip link delete "$1"
  pkill -KILL --ns "${machines[$1]}" --nslist uts
  mv "$work/$1" "$work/$1-destroyed"
}

on() {
  nsenter --target "${machines[$1]}" --net --mount --uts --root --wd \
    env -i PATH=/usr/local/bin:/usr/sbin:/usr/bin HOME=/root bash -ec "$2"
}
# Runs a program of this machine in the other's network.
in_network() { nsenter --target "${machines[$1]}" --net "${@:2}"; }
# Takes a machine, and a pattern for the command lines of the processes to kill.
kill_on() {
  pkill -KILL --ns "${machines[$1]}" --nslist uts --full "$2"
  eventually is_gone "$@"
}
is_gone() { ! pgrep --ns "${machines[$1]}" --nslist uts --full "$2" >/dev/null; }
# Takes the two machines, and a file. The copy goes into /root.
carry() { on "$1" "cat $3" | on "$2" "umask 077; cat >/root/${3##*/}"; }

# Prints the blocks of the language $3 in the section $2 of the page $1.
blocks_of() { sed -n "/^## $2\$/,/^## /p" "$docs/$1" | sed -n "/^\`\`\`$3\$/,/^\`\`\`\$/p"; }
# Prints the first ini block of a section.
settings_of() { blocks_of "$1" "$2" ini | sed -n '2,${/^```/q;p}'; }

# Runs the commands of a page's section that say on which machine they run. $3 limits that to one
# machine, and $client stands for the manual's "web". Each command gets the output of the one before
# as its input, which is how the invitation is pasted.
follow() {
  local line host='' ran=0
  while IFS= read -r line <&3; do
    line=${line//web/${client:-web}}
    case $line in
      '```'*) host='' ;;
      '# On '*) host=${line#'# On '} && host=${host%:} ;;
      *)
        [[ -n $host && $host == "${3:-$host}" ]] || continue
        echo "$host\$ $line"
        ran=$((ran + 1))
        touch "$work/said"
        if [[ $line == "evenfs serve "* ]]; then
          on "$host" "exec $line &>/var/log/evenfs-serve" &
          eventually on "$host" "grep -qs 'is listening' /var/log/evenfs-serve"
        else
          on "$host" "$line" <"$work/said" >"$work/saying"
          mv "$work/saying" "$work/said" && head -n 40 "$work/said"
        fi
        ;;
    esac
  done 3< <(blocks_of "$1" "$2" sh)
  ((ran > 0)) || fail "$1 has no commands under '$2'"
}

# Takes a machine, a verb that may exit with 3, and a filter for its JSON.
ask() { on "$1" "evenfs $2 --json || [[ \$? == 3 ]]" | jq --raw-output --exit-status "$3"; }
holds() { ask "$@" >/dev/null; }

# A digest of the names, contents, owners, modes and times in the directory $2 of the machine $1.
digest_of() { on "$1" "tar --create --sort=name --numeric-owner --directory $2 etc home | sha256sum"; }

# Changes a client's files, and adds $2 KiB to them. Then runs its nightly service, and records what
# the snapshot must hold.
work_and_back_up() {
  local name
  on "$1" "mkdir -p /home/ann && cd /home/ann && head -c $2K /dev/urandom >\$RANDOM.new && ln -sfn \$RANDOM link &&
    seq \$RANDOM 99999 >numbers && ln -f numbers same && touch -d @\$RANDOM numbers"
  digest_of "$1" / >"$work/$1.digest"
  # A backup that a fault has cut off is tried again, as systemd would do.
  eventually on "$1" "systemctl start evenfs-backup >/var/log/evenfs-backup 2>&1"
  name=$(on "$1" "sed -n 's/^Snapshot: //p' /var/log/evenfs-backup")
  mkdir -p "$work/expected" && mv "$work/$1.digest" "$work/expected/$name"
}

# Compares every recorded snapshot with the one in the mount $2 of the machine $1. $3 has flags for
# the restore.
compare_snapshots() {
  local file
  for file in "$work"/expected/*; do
    on "$1" "rm -rf /tmp/copy && evenfs restore $2/.snapshots/${file##*/} /tmp/copy ${3:-} >/dev/null"
    digest_of "$1" /tmp/copy | cmp - "$file" || fail "the snapshot ${file##*/} differs on $1"
  done
}

# Follows the manual to give `box` a volume that serves the clients, and keeps all their snapshots.
set_up_office() {
  add_machine box a b c
  follow set-up.md "Make the volume"
  for client; do
    add_machine "$client"
    follow set-up.md "Add each machine"
    on box "evenfs policy set /mnt/backup/$client --keep-all"
  done
  client=web
  settings_of set-up.md "Start at boot" | on box "cat >/etc/evenfs/up.conf"
  follow set-up.md "Start at boot"
}
