#!/usr/bin/env bash
# Proves `paddock setup` on a bare Debian that boots under QEMU, in software emulation. Needs root.
#
#   run.sh [bookworm|trixie] [VITEST_FLAG...]
#
# Only the preparation uses the network. The emulated host reaches nothing but the loopback of an empty network
# namespace, where the test serves packages, images and stand-ins for the releases of gVisor and containerd.
set -euo pipefail
cd "$(dirname "$0")/../.."
. scripts/runtime/common.sh
IMAGE=127.0.0.1:5000/library/busybox:1.37

boot() {
  # The disk's changes go to a temporary file. The flags for speed are those of test/bed/guest.sh.
  TMPDIR=$ENCLOSURE qemu-system-x86_64 -accel tcg -cpu Nehalem -smp 1 -m 3072 -nographic \
    -kernel "$BOOT_SYSTEM/vmlinuz" -initrd "$BOOT_SYSTEM/initrd" \
    -append "root=/dev/vda rw console=ttyS0 quiet net.ifnames=0 mitigations=off norandmaps init_on_alloc=0" \
    -drive "file=$BOOT_SYSTEM/disk.img,format=raw,if=virtio,snapshot=on,cache=unsafe" \
    -netdev "user,id=net$(printf ',hostfwd=tcp:127.0.0.1:%s-:%s' 7001 7001 8080 8080 8081 8081 9080 9080)" \
    -device virtio-net-pci,netdev=net,romfile= -device virtio-rng-pci \
    </dev/null >"$BOOT_DIR/console.log" 2>&1 &
  await QEMU $! "$BOOT_DIR/console.log" listening 7001
}

if [ "${1:-}" = --inside ]; then
  boot
  exec npx vitest run --project boot --reporter verbose "${@:2}"
fi

suite=${1:-bookworm}
packages=(runc containernetworking-plugins iproute2 iptables nftables conntrack e2fsprogs wireguard-tools wireguard-go)
packages+=(bzip2 git ca-certificates docker.io apparmor ufw)
case $suite in
  bookworm) ;;
  trixie) packages+=(passwd docker-cli) ;;
  *) echo "usage: run.sh [bookworm|trixie] [VITEST_FLAG...]" >&2 && exit 2 ;;
esac
[ "$(id -u)" = 0 ] || { echo "run.sh: making a root file system needs root" >&2 && exit 1; }
for program in mmdebstrap dpkg-scanpackages mke2fs qemu-system-x86_64 bzip2 docker-registry skopeo; do
  command -v "$program" >/dev/null || { echo "run.sh: $program is missing; see docs/testing.md" >&2 && exit 1; }
done
gvisor=$(dirname "${TEST_RUNSC:-$cache/tools/runsc}")
containerd=$(dirname "${TEST_CONTAINERD_2:-$cache/tools/containerd}")
[ -x "$gvisor/runsc" ] && [ -x "$containerd/containerd" ] ||
  { echo "run.sh: set TEST_RUNSC and TEST_CONTAINERD_2, or let .ci/run build them" >&2 && exit 1; }

export BOOT_SYSTEM=$cache/boot/$suite BOOT_DIR
BOOT_DIR=$(mktemp -d)
trap 'rm -rf "$BOOT_DIR"' EXIT
bash test/boot/image.sh "$suite" "${packages[@]}"
release=$cache/boot/gvisor.tar.bz2
if [ ! "$release" -nt "$gvisor/runsc" ]; then
  tar -C "$gvisor" -chjf "$release.new" runsc containerd-shim-runsc-v1 gvisor-bin
  mv "$release.new" "$release"
fi
tar -C "$containerd" --transform 's,^,bin/,' -ch containerd containerd-shim-runc-v2 | gzip -1 >"$BOOT_DIR/containerd.tar.gz"
ln -s "$BOOT_SYSTEM/apt" "$release" "$BOOT_DIR"
mv "$(node scripts/package.js "$BOOT_DIR")" "$BOOT_DIR/paddock.tar.gz"
bash scripts/runtime/enclose.sh boot bash scripts/runtime/private-host.sh "$IMAGE" bash test/boot/run.sh --inside "${@:2}"
