# Python imports this at its start, from PYTHONPATH. An audit hook sees every socket, and leaves moto as it is.
import os
import sys

ALLOWED = ("127.0.0.1", "::1", "localhost")
SENDS = ("socket.connect", "socket.sendto", "socket.sendmsg")
LOOK_UPS = ("socket.getaddrinfo", "socket.gethostbyname", "socket.gethostbyaddr", "socket.getnameinfo")


def note(line):
    with open(os.environ["LOOPBACK_GUARD_LOG"], "a") as log:
        log.write(line + "\n")


def check(event, args):
    if event not in SENDS and event not in LOOK_UPS:
        return
    address = args[1] if event in SENDS else args[0]
    target = address[0] if isinstance(address, tuple) else address
    if target is not None and target not in ALLOWED:
        note(f"refused {target}")
        raise PermissionError(f"The rig allows only loopback, and refused {target}")


sys.addaudithook(check)
note("guarding python")
