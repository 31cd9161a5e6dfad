"""Debian's own kernel in QEMU, with ssmfs, the real libusb, a shell and one USB port. It has no network, and no
device of the host. Its packages are downloaded and unpacked once, into the user's cache, and are not installed."""

import contextlib
import fcntl
import os
import re
import shutil
import socket
import subprocess
import tempfile
import types
from pathlib import Path

from kit import SSMFS, sha256, tool, write_tree
from usbredir import Port

CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "ssmfs-guest"
LOADED = "xhci-pci sd_mod ums-alauda ums-sddr09 vfat nls_cp437 nls_ascii".split()
ON_REQUEST = "nandsim mtdblock jffs2".split()
SECONDS = 600

# Each line from the second serial port is a command. Its output goes back there, and then its status.
INIT = f"""#!/bin/busybox sh
/bin/busybox --install -s /bin
export PATH=/bin
mkdir -p /proc /sys /mnt /tmp
mount -t devtmpfs dev /dev
mount -t proc proc /proc
mount -t sysfs sys /sys
depmod
for module in {" ".join(LOADED)}; do modprobe $module; done
echo 0 >/sys/module/usb_storage/parameters/delay_use
exec <>/dev/ttyS1 >&0 2>&0
stty raw -echo
cd /tmp
echo "status 0"
while read -r line; do eval "$line" </dev/null; echo "status $?"; done
"""


def with_dependencies(modules, paths):
    needed, pending = set(), list(modules)
    while pending:
        path = paths[pending.pop().replace("_", "-")]
        if path not in needed:
            needed.add(path)
            listed = re.search(rb"\0depends=([^\0]*)", path.read_bytes())[1].decode()
            pending += filter(None, listed.split(","))
    return needed


def unpack_packages(kernel, out):
    with tempfile.TemporaryDirectory(dir=CACHE) as work:
        tool("apt-get", "download", kernel, "busybox-static", "mtd-utils", cwd=work)
        tree, kept = Path(work, "tree"), Path(work, "kept")
        for package in Path(work).glob("*.deb"):
            tool("dpkg-deb", "--extract", package, tree)

        paths = {path.name.split(".")[0].replace("_", "-"): path for path in tree.rglob("*.ko")}
        modules = f"root/lib/modules/{kernel.removeprefix('linux-image-')}"
        files = {f"{modules}/{path.name}": path for path in with_dependencies(LOADED + ON_REQUEST, paths)}
        files |= {"root/bin/busybox": tree / "bin/busybox", "root/sbin/nandwrite": tree / "usr/sbin/nandwrite",
                  "kernel": next(tree.glob("boot/vmlinuz-*"))}
        write_tree(kept, {name: path.read_bytes() for name, path in files.items()}).rename(out)


def packages():
    """The folder with the kernel, and with the start of the guest's root."""
    described = tool("apt-cache", "show", "--no-all-versions", "linux-image-amd64").out
    kernel = re.search(r"^Depends: (linux-image-\S+)", described, re.M)[1]
    folder = CACHE / "+".join([kernel, sha256(" ".join(LOADED + ON_REQUEST).encode())[:8]])
    CACHE.mkdir(parents=True, exist_ok=True)
    with open(CACHE / "lock", "w") as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not folder.is_dir():
            unpack_packages(kernel, folder)
    return folder


def make_initramfs(folder, files):
    root = shutil.copytree(packages() / "root", folder / "root")
    libusb = Path(tool("pkg-config", "--variable=libdir", "libusb-1.0").out.strip(), "libusb-1.0.so.0")
    libraries = {str(libusb), *re.findall(r"(/\S+) \(0x", tool("ldd", SSMFS, libusb).out)}

    # The C library loads these for the names of files.
    libraries |= {str(libusb.parent / "gconv" / name) for name in ("IBM437.so", "gconv-modules.cache")}
    libraries.add("/usr/lib/locale/C.utf8/LC_CTYPE")
    write_tree(root, {library.lstrip("/"): Path(library).read_bytes() for library in libraries})
    write_tree(root, {"init": INIT.encode(), "bin/ssmfs": SSMFS.read_bytes(), **files})
    tool("chmod", "-R", "+x", root)

    names = "\n".join(str(path.relative_to(root)) for path in sorted(root.rglob("*")))
    archive = tool(root / "bin/busybox", "cpio", "-o", "-H", "newc", cwd=root, input=names.encode())
    (folder / "initramfs").write_bytes(archive.stdout)


class Guest:
    def __init__(self, shell, port):
        self.shell, self.port = shell.makefile("rw", errors="replace"), port
        self.result()

    def result(self):
        output = ""
        while not (end := re.search(r"status (\d+)\n\Z", output)):
            line = self.shell.readline()
            assert line, f"the guest has stopped: {output}"
            output += line
        return types.SimpleNamespace(status=int(end[1]), out=output[:end.start()])

    def run(self, command, status=0):
        """Gives the command's output, with its messages. STATUS may be None for any."""
        print(command, file=self.shell, flush=True)
        done = self.result()
        assert status in (None, done.status), f"{command}\n{done.out}"
        return done.out

    def wait_until(self, condition):
        self.run(f"timeout 120 sh -c 'until {condition}; do sleep 0.2; done' || {{ dmesg | tail -20; false; }}")


@contextlib.contextmanager
def booted(folder, files):
    """FILES go into the guest's root."""
    make_initramfs(folder, files)
    with contextlib.ExitStack() as stack:
        (shell, guests_shell), (usb, guests_usb) = (map(stack.enter_context, socket.socketpair()) for _ in range(2))
        passed = guests_shell.fileno(), guests_usb.fileno()
        qemu = subprocess.Popen(
            ["qemu-system-x86_64", "-accel", "tcg", "-m", "768", "-nodefaults", "-nic", "none", "-display", "none",
             "-no-reboot", "-kernel", packages() / "kernel", "-initrd", folder / "initramfs",
             "-append", "console=ttyS0 quiet panic=-1 oops=panic mitigations=off cryptomgr.notests no_timer_check",
             "-chardev", f"socket,id=shell,fd={passed[0]}", "-chardev", f"socket,id=usb,fd={passed[1]}",
             "-serial", f"file:{folder / 'console'}", "-serial", "chardev:shell",
             "-device", "qemu-xhci", "-device", "usb-redir,chardev=usb"], pass_fds=passed, stdin=subprocess.DEVNULL)
        stack.callback(qemu.wait)
        stack.callback(qemu.kill)
        guests_shell.close()
        guests_usb.close()
        shell.settimeout(SECONDS)
        yield Guest(shell, Port(usb))
