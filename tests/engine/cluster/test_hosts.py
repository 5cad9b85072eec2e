"""Workers on other hosts. Each host is a network namespace, with no way out but to the others."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.engine.cluster.studies import write_study
from tests.processes import runs_of, stored

LOGIN, NODE = "10.77.0.1", "10.77.0.2"
# What a stranger on the node can get from the scheduler.
STRANGER = """
import socket, ssl, sys
context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
link = socket.create_connection((sys.argv[1], int(sys.argv[2])), 60)
try:
    print(len(context.wrap_socket(link).recv(100)))
except (ssl.SSLError, ConnectionError):
    print(0)
"""


class Host:
    """It lasts as long as its holder's input is open, so it cannot outlive the tests."""

    def __init__(self):
        self.holder = subprocess.Popen(
            ["unshare", "--net", "sh", "-c", "ip link set lo up && echo up && exec cat"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        )
        self.is_up = self.holder.stdout.readline() == "up\n"
        self.enter = ["nsenter", f"--net=/proc/{self.holder.pid}/ns/net"]

    def run(self, *command):
        return subprocess.run([*self.enter, *command], capture_output=True, text=True)

    def ip(self, words):
        assert self.run("ip", *words.split()).returncode == 0, words


@pytest.fixture
def hosts(folder, monkeypatch):
    """A login host and a node, with stand-in Slurm commands that run each job on the node."""
    if not all(map(shutil.which, ("ip", "unshare", "nsenter"))) or os.geteuid():
        pytest.skip("network namespaces need root, iproute2 and util-linux")
    login, node = Host(), Host()
    try:
        cable = f"ip link add eth0 type veth peer name eth0 netns {node.holder.pid}"
        if not (login.is_up and node.is_up) or login.run(*cable.split()).returncode:
            pytest.skip("this machine cannot make or link network namespaces")
        for host, address in ((login, LOGIN), (node, NODE)):
            host.ip(f"address add {address}/24 dev eth0")
            host.ip("link set eth0 up")
        commands = {
            "sbatch": f'cp "$1" job.sh\nJOB=$$ setsid {" ".join(node.enter)} bash job.sh '
            '> job.log 2>&1 &\necho $! | tee -a jobs | sed "s/^/Submitted batch job /"',
            "squeue": 'sed "s/$/|RUNNING|None|job/" jobs',
            "scancel": 'for job; do grep -qx "$job" jobs && kill -- "-$job"; done; true',
        }
        for name, body in commands.items():
            (folder / name).write_text(f"#!/bin/bash\n{body}\n")
            (folder / name).chmod(0o755)
        monkeypatch.setenv("PATH", f"{folder}:{os.environ['PATH']}")
        yield login, node
    finally:
        for host in (login, node):
            host.holder.communicate()


def listening(host):
    return [line.split()[3] for line in host.run("ss", "-Hltn").stdout.splitlines()]


def test_a_node_finds_the_default_address_over_tls_and_a_partition_heals(folder, hosts, start):
    login, node = hosts
    defaults = "jobs = 1\nscheduler_options = {}\nworker_extra_args = []"
    arguments = write_study(folder, "local-slurm", defaults, job="JOB")
    run, store = start(*arguments, program=[*login.enter, sys.executable]), folder / "study.zarr"
    run.until(lambda: stored(store) >= 2, "runs")

    (address,) = [each for each in listening(login) if not each.startswith("127.")]
    assert address.startswith(f"{LOGIN}:")
    assert f"tls://{address}" in (folder / "job.sh").read_text()
    assert node.run(sys.executable, "-c", STRANGER, *address.split(":")).stdout == "0\n"

    login.ip(f"route add blackhole {NODE}")
    node.ip(f"route add blackhole {LOGIN}")
    lock = store / ".lock"
    run.until(lambda: "1 worker silent" in lock.read_text(), "word of the silence")
    before = runs_of(store)
    login.ip(f"route del blackhole {NODE}")
    node.ip(f"route del blackhole {LOGIN}")
    (folder / "gate").touch()
    assert run.wait() == 0, run.err
    runs = runs_of(store)
    assert (len(runs), runs.seed.nunique(), len(before.merge(runs))) == (400, 400, len(before))
    assert (runs.y == runs.x).all()
    assert run.leaves_nothing()


def test_the_default_routes_address_is_preferred(hosts):
    login, _ = hosts
    login.ip("link add eth1 type veth peer name eth2")
    login.ip("address add 10.78.0.1/24 dev eth1")
    login.ip("link set eth1 up")
    login.ip("link set eth2 up")
    login.ip("route add default dev eth1")
    program = "from farm.engine.cluster.addresses import own_address; print(own_address())"
    assert login.run(sys.executable, "-c", program).stdout == "10.78.0.1\n"
