"""A host for ssmfs-emulated: its /sys, /proc and /dev as a folder, and the kernel's part in a USB transfer.
tests/emulated/ has the other side."""

import contextlib
import os
import select
import socket
import struct
import subprocess
from pathlib import Path

from kit import BUILD, write_tree
from readers import RECORD, Overflow, Silence, Stall, Unplugged

OPEN, CONTROL, BULK, CLEAR_HALT, DETACH, ATTACH, CLAIM, RELEASE = range(8)
ACCESS, NO_DEVICE, NOT_FOUND, BUSY = -3, -4, -5, -6
ERRORS = {Unplugged: NO_DEVICE, Silence: -7, Overflow: -8, Stall: -9}
CALL = struct.Struct("=BBHHHI")
USB_DEVICE = "sys/devices/usb1/1-4"


class Host:
    """`owner` is who has the USB reader's interface: "kernel", "ssmfs", another program or None."""

    def __init__(self, reader=None):
        self.root = Path("host")
        self.reader, self.owner = reader, "kernel"
        self.detachings = 0
        self.is_permitted = True
        self.process = None
        write_tree(self.root, {"proc/self/mountinfo": b"20 1 254:0 / / rw - ext4 /dev/vda rw\n"})
        if reader:
            vendor, product = reader.ids
            self.add(USB_DEVICE, "sys/bus/usb/devices", idVendor=f"{vendor:04x}", idProduct=f"{product:04x}", busnum=1,
                     devnum=2)
            self.add_disk("sdb", "8:16", USB_DEVICE)

    def add(self, folder, listed_in, **attributes):
        write_tree(self.root / folder, {name: f"{value}\n".encode() for name, value in attributes.items()})
        link = self.root / listed_in / Path(folder).name
        link.parent.mkdir(parents=True, exist_ok=True)
        link.unlink(missing_ok=True)
        link.symlink_to((self.root / folder).resolve())

    def add_disk(self, name, number, parent="sys/devices/other", sectors=32000, removable=1):
        """It has one partition."""
        major, minor = number.split(":")
        self.add(f"{parent}/block/{name}", "sys/block", dev=number, size=sectors, removable=removable,
                 **{"device/vendor": "Generic ", "device/model": "Card Reader  ",
                    f"{name}1/dev": f"{major}:{int(minor) + 1}"})
        write_tree(self.root / "dev", {name: b"", f"{name}1": b""})

    def add_mtd(self, raw, block_pages=16, failing=(), **attributes):
        records = [raw[start:start + RECORD] for start in range(0, len(raw), RECORD)]
        usual = {"name": "SmartMedia 3,3V", "size": 512 * len(records), "erasesize": 512 * block_pages,
                 "writesize": 512, "oobsize": 16}
        self.add("sys/devices/mtd/mtd0", "sys/class/mtd", **usual | attributes)
        write_tree(self.root / "dev", {"mtd0": b"".join(record[:512] for record in records),
                                       "mtd0.spares": b"".join(record[512:] for record in records),
                                       "mtd0.failing": bytes(page in failing for page in range(len(records)))})

    def mount(self, number):
        with open(self.root / "proc/self/mountinfo", "a") as mounts:
            mounts.write(f"21 20 {number} / /media/card rw - vfat /dev/card rw\n")

    def change_owner(self, old, new, error):
        if self.owner != old:
            return error
        self.owner = new
        return 0

    def answer(self, operation, target, request, value, index, length, data):
        """Gives the bytes that were received, or else libusb's result."""
        if not self.reader.is_plugged:
            raise Unplugged
        if operation == OPEN:
            return 0 if self.is_permitted else ACCESS
        if operation == DETACH:
            self.detachings += 1
            return self.change_owner("kernel", None, NOT_FOUND)
        if operation in (ATTACH, CLAIM):
            return self.change_owner(None, "kernel" if operation == ATTACH else "ssmfs", BUSY)
        if operation == RELEASE:
            return self.change_owner("ssmfs", None, NOT_FOUND)
        if operation == CONTROL:
            reply = self.reader.control(target, request, value, index, data, length)
            return reply if target & 0x80 else length

        assert self.owner == "ssmfs"
        if operation == CLEAR_HALT:
            self.reader.control(0x02, 1, 0, index, b"", 0)
            return 0
        if target & 0x80:
            return self.reader.receive(target, length)
        self.reader.send(target, data)
        return length

    def serve(self, connection):
        with connection, connection.makefile("rb") as incoming, contextlib.suppress(ConnectionError):
            while header := incoming.read(CALL.size):
                call = CALL.unpack(header)
                data = b"" if call[1] & 0x80 else incoming.read(call[-1])
                try:
                    result = self.answer(*call, data)
                except tuple(ERRORS) as error:
                    result = ERRORS[type(error)]
                is_data = isinstance(result, bytes)
                connection.sendall(struct.pack("=i", len(result)) + result if is_data else struct.pack("=i", result))

    def signal(self, number):
        """A fault that signals the program."""
        return lambda reader, read: self.process.send_signal(number)

    def dump(self, *words, status=0, **options):
        """Runs `ssmfs dump`. Asserts that it only read, and that the reader is with whoever had it."""
        owner = self.owner
        (self.root / "usb").unlink(missing_ok=True)
        with socket.socket(socket.AF_UNIX) as listener:
            listener.bind(str(self.root / "usb"))
            listener.listen()
            self.process = subprocess.Popen(
                [BUILD / "ssmfs-emulated", "dump", *map(str, words)], env=os.environ | {"SSMFS_HOST": str(self.root)},
                **{"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True} | options)
            try:
                while self.process.poll() is None:
                    if select.select([listener], [], [], 0.005)[0]:
                        self.serve(listener.accept()[0])
            finally:
                self.process.kill()
        done = self.process
        done.out, done.err = done.communicate()

        assert done.returncode in (status if isinstance(status, tuple) else (status,)), f"{done.out}{done.err}"
        if self.reader and (not self.reader.is_plugged or done.returncode == -9):
            self.reader.plug_in()
            self.owner = owner
        assert self.owner == owner
        assert not self.reader or self.reader.violations == []
        return done
