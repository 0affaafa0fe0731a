# SPDX-License-Identifier: GPL-2.0
# shellcheck shell=bash disable=SC2317 # report calls the functions
# The steps of an installation test. The test defines fetch, install_it, has_version
# and remove_it, and calls run_install_test. What it installs goes to overlays in a
# mount namespace of its own, so the machine's files never change.
# shellcheck source=selftests/system/support/tap.sh
. "$(dirname "${BASH_SOURCE[0]}")/tap.sh"
# shellcheck source=selftests/system/support/nginx.sh
. "$top/selftests/system/support/nginx.sh"

release=$(uname -r)
headers=$(realpath -m "${SOCKLOCK_KDIR:-/lib/modules/$release/build}")
built=${SOCKLOCK_BUILD:-$top}/socklock.ko
loader=/proc/sys/kernel/modprobe

overlay_system() {
	local dir

	mkdir layers
	mount -t tmpfs layers layers
	for dir in usr etc var; do
		mkdir -p layers/{upper,work}/$dir
		mount -t overlay overlay /$dir \
			-o "lowerdir=/$dir,upperdir=$PWD/layers/upper/$dir,workdir=$PWD/layers/work/$dir"
	done
	# With none of the kernel's own modules, which depmod would take minutes to read.
	mkdir -p /lib/modules layers/upper/modules/"$release"
	mount --bind layers/upper/modules /lib/modules
	touch "/lib/modules/$release"/modules.{order,builtin,builtin.modinfo}
	ln -s "$headers" "/lib/modules/$release/build"
	depmod

	# The kernel runs modprobe outside this namespace, so lead it back in.
	printf '#!/bin/sh\nexec /usr/bin/nsenter -t %d -m /sbin/modprobe "$@"\n' $$ >modprobe
	chmod +x modprobe
	echo "$PWD/modprobe" >$loader
}

# All that has been written, but for what Python, dkms and debconf keep for themselves.
changes() {
	find layers/upper \( ! -type d -o -ipath '*socklock*' \) ! -path '*/python3*/__pycache__/*' \
		! -path '*/var/lib/dkms/mok.*' ! -path '*/var/cache/debconf/*' | sort
}

prepare() {
	overlay_system
	fetch
	changes >before
	mount -t tmpfs hidden "$top"
}

stays_unloaded() {
	fails 125 "not loaded" socklock run true
}

has_headers_and_manual() {
	printf '#include <%s>\n' "${uapi[@]##*/}" | gcc -fsyntax-only -x c -
	ls "$1"/share/man/man1/socklock.1* "$1"/share/man/man7/socklock.7*
}

serves_curl() {
	modprobe socklock
	start_nginx env
	# shellcheck disable=SC2064 # the value of now
	trap "kill $! && wait" EXIT
	head -c 1M /dev/urandom >www/file
	eventually listening linux $nginx_port
	socklock run "${curl[@]}" "$url/file" | cmp - www/file
	expect_counter bytes_in -ge $((1 << 20))
}

versions_agree() {
	local version

	version=$(cat /sys/module/socklock/version)
	[ "$(modinfo -F version socklock)" = "$version" ]
	[ "$(socklock --version)" = "socklock $version" ]
	has_version "$version"
}

# As socklock(7) says to.
autoloads_on_request() {
	local file=/etc/modprobe.d/socklock.conf

	rmmod socklock
	[ ! -e $file ] || mv $file saved.conf
	: >$file
	socklock run true
	rmmod socklock
	rm $file
	[ ! -e saved.conf ] || mv saved.conf $file
}

leaves_nothing() {
	remove_it
	changes | diff before -
	fails 1 "not found" modprobe socklock
	fails 1 "" grep socklock "/lib/modules/$release/modules.alias"
}

steps() {
	local step

	cd "$1" && ip link set lo up || exit 1
	# As a user's shell would have them.
	PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin:/run/programs/commands
	unset KDIR MAKEFLAGS
	uapi=("$top"/module/uapi/*.h)
	plan 8
	for step in prepare install_it stays_unloaded has_headers_and_manual serves_curl \
		versions_agree autoloads_on_request leaves_nothing; do
		# Above all, never install without the overlays.
		if [ $failed = 0 ]; then
			report $step $step "$2"
		else
			echo "not ok $((++count)) $step # not reached"
		fi
	done
	exit $failed
}

# restore WORK LOADER
restore() {
	echo "$2" >$loader
	rm -rf "$1"
	[ ! -e /proc/net/socklock ] || rmmod socklock
	insmod "$built"
}

# run_install_test PREFIX "$@"
run_install_test() {
	local work usual_loader

	[ "${2:-}" != --inside ] || steps "$3" "$1"
	require gcc make curl nginx nsenter
	[ -e "$headers/Makefile" ] || skip_all "there are no kernel headers in $headers"
	[ /lib -ef /usr/lib ] || skip_all "/lib is not /usr/lib"
	modprobe overlay || skip_all "the kernel has no overlay file system"
	[ -e "$built" ] || skip_all "there is no $built to load again afterwards"

	rmmod socklock || exit 1
	work=$(mktemp -d)
	chmod 755 "$work"
	usual_loader=$(cat $loader)
	# shellcheck disable=SC2064 # the values of now
	trap "restore ${work@Q} ${usual_loader@Q}" EXIT
	unshare --mount --net "$0" --inside "$work"
}
