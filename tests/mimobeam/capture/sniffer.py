"""Writers of packet captures, from the formats alone. They share no code with the reader."""

import struct

CARD, HOST = bytes([192, 168, 33, 180]), bytes([192, 168, 33, 30])

# Each kind of link: its number, and what comes before an IPv4 packet.
LINKS = {
    "ethernet": (1, bytes(12) + b"\x08\x00"),
    "vlan": (1, bytes(12) + b"\x88\xa8\x00\x05\x81\x00\x00\x07\x08\x00"),
    "cooked": (113, bytes(14) + b"\x08\x00"),
    "cooked 2": (276, b"\x08\x00" + bytes(18)),
    "loopback": (0, b"\x02\0\0\0"),
    "raw": (101, b""),
}
ARP = b"\xff" * 12 + b"\x08\x06" + bytes(46)


def framed(payload, link="ethernet", sender=CARD, port=4098, protocol=17, options=b""):
    udp = struct.pack(">HHHH", 1024, port, 8 + len(payload), 0) + payload
    size = 20 + len(options)
    ip = struct.pack(">BBHHHBBH", 0x40 + size // 4, 0, size + len(udp), 1, 0x4000, 64, protocol, 0)
    return LINKS[link][1] + ip + sender + HOST + options + udp


def pcap(frames, link=1, order="<", nanoseconds=False, snap=65535):
    magic = 0xA1B23C4D if nanoseconds else 0xA1B2C3D4
    records = (struct.pack(f"{order}4I", 9, 9, len(f[:snap]), len(f)) + f[:snap] for f in frames)
    return struct.pack(f"{order}IHHiIII", magic, 2, 4, 0, 0, snap, link) + b"".join(records)


def pcapng(frames, link=1, order="<", simple=False):
    """Unless the packets' blocks are simple, their interface is the second of two."""

    def block(kind, fields, *values, data=b"", options=b""):
        body = struct.pack(order + fields, *values) + data + bytes(-len(data) % 4) + options
        size = struct.pack(f"{order}I", len(body) + 12)
        return struct.pack(f"{order}I", kind) + size + body + size

    comment = struct.pack(f"{order}HH4sI", 1, 4, b"note", 0)
    blocks = [block(0x0A0D0D0A, "IHHq", 0x1A2B3C4D, 1, 0, -1, options=comment)]
    blocks += [block(1, "HHI", number, 0, 0) for number in (220, link)[simple:]]
    for n, frame in enumerate(frames):
        fields = (3, "I", len(frame)) if simple else (6, "5I", 1, 0, n, len(frame), len(frame))
        blocks.append(block(*fields, data=frame, options=comment * (n % 7 == 6 and not simple)))
    return b"".join([*blocks, block(5, "3I", 0, 0, 0)])
