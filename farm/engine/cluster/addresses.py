"""Where the scheduler listens if the profile does not say."""

import ipaddress
import socket
from contextlib import suppress
from pathlib import Path

import psutil


def own_address() -> str:
    """The address by which other hosts most likely reach this one.

    That is the default route's; or, on a closed network, that of the host's name unless it is
    loopback; or else any network's. Dask would settle for loopback there.
    """
    by_interface = {
        name: each.address
        for name, addresses in psutil.net_if_addrs().items()
        for each in reversed(addresses)
        if each.family == socket.AF_INET
    }
    likely = []
    with suppress(OSError):
        routes = [line.split() for line in Path("/proc/net/route").read_text().splitlines()[1:]]
        default = sorted((int(row[6]), row[0]) for row in routes if row[1] == row[7] == "0" * 8)
        likely += [by_interface[name] for _, name in default if name in by_interface]
    if not likely:
        with suppress(OSError):
            likely.append(socket.gethostbyname(socket.gethostname()))
    own = [each for each in (*likely, *by_interface.values()) if each in by_interface.values()]
    return next((each for each in own if not ipaddress.ip_address(each).is_loopback), "127.0.0.1")
