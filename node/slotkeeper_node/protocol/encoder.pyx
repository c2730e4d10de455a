"""Turns replies and requests into RESP."""

cimport cython
from cpython.bytes cimport PyBytes_AS_STRING, PyBytes_GET_SIZE
from cpython.long cimport PyLong_AsLongLongAndOverflow

from slotkeeper_node.protocol.numbers cimport format_float, format_integer

from slotkeeper_node.protocol import replies
from slotkeeper_node.protocol.errors import CommandError, as_bytes

cdef object OK = replies.OK
cdef object FlatMap = replies.FlatMap, Members = replies.Members, Pairs = replies.Pairs
cdef object Push = replies.Push, Several = replies.Several


@cython.final
cdef class Broadcast:
    cdef object reply
    cdef bytes in_resp2, in_resp3

    def __init__(self, reply):
        self.reply = reply

    cdef bytes encoded(self, int protocol):
        if protocol == 2 and self.in_resp2 is None:
            self.in_resp2 = encode_reply(self.reply, 2)
        elif protocol == 3 and self.in_resp3 is None:
            self.in_resp3 = encode_reply(self.reply, 3)
        return self.in_resp2 if protocol == 2 else self.in_resp3


def encode_reply(reply, int protocol=2):
    cdef Buffer out = Buffer()
    write_reply(out, reply, protocol)
    return out.take()


def encode_request(words):
    cdef Buffer out = Buffer()
    write_request(out, words)
    return out.take()


cdef inline int write_bulk(Buffer out, bytes data) except -1:
    return out.append_bulk(PyBytes_AS_STRING(data), PyBytes_GET_SIZE(data))


cdef inline bytes spelled(str text):
    return text.encode("ascii") if text.isascii() else as_bytes(text)


cdef int write_request(Buffer out, object words) except -1:
    cdef int overflow
    cdef long long number
    out.append_header(b"*", len(words))
    for word in words:
        if type(word) is bytes:
            write_bulk(out, <bytes>word)
        elif isinstance(word, str):
            write_bulk(out, as_bytes(word))
        else:
            number = PyLong_AsLongLongAndOverflow(word, &overflow)
            write_bulk(out, b"%d" % word if overflow else format_integer(number))
    return 0


cdef int write_line(Buffer out, const char* prefix, bytes text) except -1:
    # A line break in a client's own text must not start a reply of its own.
    out.append(prefix, 1)
    out.append(text, len(text))
    for at in range(out.length - len(text), out.length):
        if out.data[at] in b"\r\n":
            out.data[at] = b" "
    return out.append(b"\r\n", 2)


cdef int write_items(Buffer out, object items, int protocol) except -1:
    for item in items:
        if type(item) is bytes:
            write_bulk(out, <bytes>item)
        else:
            write_reply(out, item, protocol)
    return 0


cdef int write_map_header(Buffer out, Py_ssize_t pairs, int protocol) except -1:
    return out.append_header(b"%", pairs) if protocol == 3 else out.append_header(b"*", 2 * pairs)


cdef int write_reply(Buffer out, object reply, int protocol) except -1:
    cdef type kind = type(reply)
    if kind is bytes:
        return write_bulk(out, <bytes>reply)
    if reply is OK:
        return out.append(b"+OK\r\n", 5)
    if kind is int:
        return out.append_header(b":", reply)
    if reply is None:
        return out.append(b"_\r\n", 3) if protocol == 3 else out.append(b"$-1\r\n", 5)
    if kind is list or kind is tuple:
        out.append_header(b"*", len(reply))
        return write_items(out, reply, protocol)
    if kind is Broadcast:
        text = (<Broadcast>reply).encoded(protocol)
        return out.append(text, len(text))
    if kind is str:
        return write_line(out, b"+", spelled(<str>reply))
    if kind is float:
        text = format_float(reply)
        return write_line(out, b",", text) if protocol == 3 else write_bulk(out, text)
    if isinstance(reply, (list, tuple, dict)):
        return write_aggregate(out, reply, protocol)
    return write_scalar(out, reply, protocol)


cdef int write_aggregate(Buffer out, object reply, int protocol) except -1:
    cdef type kind = type(reply)
    if isinstance(reply, dict):
        write_map_header(out, len(reply), protocol)
        for pair in reply.items():
            write_items(out, pair, protocol)
        return 0
    if kind is Pairs and protocol == 2:
        out.append_header(b"*", 2 * len(reply))
        for pair in reply:
            write_items(out, pair, protocol)
        return 0
    if kind is FlatMap:
        write_map_header(out, len(reply) // 2, protocol)
    elif kind is Members and protocol == 3:
        out.append_header(b"~", len(reply))
    elif kind is Push and protocol == 3:
        out.append_header(b">", len(reply))
    elif kind is not Several:
        out.append_header(b"*", len(reply))
    return write_items(out, reply, protocol)


cdef int write_scalar(Buffer out, object reply, int protocol) except -1:
    cdef type kind = type(reply)
    if isinstance(reply, str):
        return write_line(out, b"+", as_bytes(reply))
    if isinstance(reply, CommandError):
        return write_line(out, b"-", as_bytes(reply.message))
    if kind is bool and protocol == 3:
        return out.append(b"#t\r\n", 4) if reply else out.append(b"#f\r\n", 4)
    if isinstance(reply, int):
        return out.append_header(b":", reply)
    if reply is replies.NULL_ARRAY:
        return out.append(b"_\r\n", 3) if protocol == 3 else out.append(b"*-1\r\n", 5)
    if reply is replies.NO_REPLY:
        return 0
    if kind is replies.BigNumber:
        return write_line(out, b"(", reply.digits) if protocol == 3 else write_bulk(out, reply.digits)
    if kind is replies.Digits:
        return write_line(out, b",", reply.text) if protocol == 3 else write_bulk(out, reply.text)
    if kind is replies.Verbatim:
        if protocol == 2:
            return write_bulk(out, reply.text)
        text = b"=%d\r\n%b:%b\r\n" % (len(reply.text) + 4, reply.format, reply.text)
        return out.append(text, len(text))
    if kind is replies.Attributed:
        if protocol == 3:
            out.append_header(b"|", len(reply.attributes))
            for pair in reply.attributes.items():
                write_items(out, pair, protocol)
        return write_reply(out, reply.reply, protocol)
    raise TypeError(f"{kind.__name__} is not a reply")
