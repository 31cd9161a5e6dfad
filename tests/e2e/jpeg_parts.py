"""JPEGs with further parts after their first picture, laid out as cameras and phones do."""

import struct

from kit import noise


def with_segment(jpeg, code, body):
    return jpeg[:2] + struct.pack(">BBH", 0xFF, code, len(body) + 2) + body + jpeg[2:]


def with_xmp(jpeg, text):
    return with_segment(jpeg, 0xE1, b"http://ns.adobe.com/xap/1.0/\0" + text.encode())


def with_index(first, others, order="<", align=1, kind=0x010002, filling=b"\0"):
    """A file with an MPF index, each of whose pictures starts at a multiple of ALIGN."""
    def indexed(entries):
        head = b"MPF\0" + {"<": b"II", ">": b"MM"}[order]
        directory = struct.pack(order + "HIHHHIII", 42, 8, 1, 0xB002, 7, 16 * len(entries), 26, 0)
        table = b"".join(struct.pack(order + "IIII", kind, size, offset, 0) for size, offset in entries)
        return with_segment(first, 0xE2, head + directory + table)

    index_start = 10
    first_size = len(indexed([(0, 0)] * (1 + len(others))))
    entries, rest = [(first_size, 0)], b""
    for picture in others:
        rest += filling * (-(first_size + len(rest)) % align)
        entries.append((len(picture), first_size + len(rest) - index_start))
        rest += picture
    return indexed(entries) + rest


def with_extended_xmp(jpeg, text, chunk=200):
    """XMP that is too long for one segment is cut into chunks, even within a word."""
    for offset in reversed(range(0, len(text), chunk)):
        head = b"http://ns.adobe.com/xmp/extension/\0" + 32 * b"A" + struct.pack(">II", len(text), offset)
        jpeg = with_segment(jpeg, 0xE1, head + text[offset:offset + chunk].encode())
    return jpeg


def directory(*items, padding=0):
    """Google's container directory. Each item is a media type and its bytes."""
    properties = [f'Item:Mime="image/jpeg" Item:Padding="{padding}"']
    properties += [f'Item:Mime="{kind}" Item:Length="{len(data)}"' for kind, data in items]
    rows = "".join(f'<rdf:li rdf:parseType="Resource"><Container:Item {text}/></rdf:li>' for text in properties)
    return f"<Container:Directory><rdf:Seq>{rows}</rdf:Seq></Container:Directory>"


def renamed(text):
    """A writer that has used the usual prefixes for other namespaces numbers them."""
    return text.replace("Container:", "Container_1_:").replace("Item:", "Item_1_:")


def depth_directory(*pictures):
    """The directory of a portrait's further pictures, with its properties written as elements."""
    rows = "".join(f'<rdf:li rdf:parseType="Resource"><rdf:value rdf:parseType="Resource"><Item:Mime>image/jpeg'
                   f'</Item:Mime><Item:Length>{len(data)}</Item:Length></rdf:value></rdf:li>'
                   for data in (b"", *pictures))
    return renamed(f"<Container:Directory><rdf:Seq>{rows}</rdf:Seq></Container:Directory>")


def video(size):
    boxes = (b"ftypmp42" + bytes(4), b"mdat" + noise(size), b"moov" + noise(300))
    return b"".join(struct.pack(">I", len(box) + 4) + box for box in boxes)


def sef(**fields):
    """Samsung's trailer."""
    kind = struct.pack("<HH", 0, 0x0A01)
    blocks = [kind + struct.pack("<I", len(name)) + name.encode() + data for name, data in fields.items()]
    listing = b"SEFH" + struct.pack("<II", 106, len(blocks))
    for number, block in enumerate(blocks):
        listing += kind + struct.pack("<II", sum(map(len, blocks[number:])), len(block))
    return b"".join(blocks) + listing + struct.pack("<I", len(listing)) + b"SEFT"


def layouts(first, second, third, film):
    """One file of each layout, by name."""
    micro_video = f'GCamera:MicroVideoOffset="{len(film)}"'
    gain_map = ("image/jpeg", second)
    portrait = with_extended_xmp(first, depth_directory(third))
    return {
        "preview": with_index(first, [second], align=512),
        "three views": with_index(first, [second, third], order=">", kind=0x020002),
        "listed picture": with_xmp(first, directory(gain_map, padding=7)) + bytes(7) + second,
        "gain map": with_index(with_xmp(first, directory(gain_map)), [second]),
        "samsung": first + sef(Image_UTC_Data=b"1593487679058", MCC_Data=b"466"),
        "motion": with_index(with_xmp(first, directory(gain_map, ("video/mp4", film))), [second]) + film,
        "micro video": with_xmp(first, micro_video) + b"the maker's notes" + film,
        "samsung motion": with_xmp(first, micro_video) + sef(MotionPhoto_Data=film),
        "renamed motion": with_xmp(first, renamed(directory(("video/mp4", film)))) + film,
        "portrait": with_extended_xmp(first, depth_directory(second, third)) + second + third,
        "portrait with gain map": with_index(with_xmp(portrait, directory(gain_map)), [second]) + third,
        "portrait listed twice": with_xmp(portrait, directory(gain_map, ("image/jpeg", third))) + second + third,
        "portrait with motion": with_xmp(portrait, renamed(directory(("video/mp4", film)))) + third + film,
        "samsung sound": first + sef(SoundShot_000=bytes(99)) + b"QDIO" + struct.pack("<5I", 101, 1, 0, 0, 20)
        + b"QDIOBS",
    }
