"""A real Ray head and worker on 127.0.0.1. `make test-ray` runs this in a namespace that has only loopback."""

import contextlib
import os
import secrets
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pytest

pytestmark = pytest.mark.ray
ADDRESS = "127.0.0.1:6379"
VARIABLES = {"RAY_USAGE_STATS_ENABLED": "0", "RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}


@pytest.fixture(scope="module")
def cluster():
    assert [name for _, name in socket.if_nameindex()] == ["lo"], "run this with `make test-ray`"
    with tempfile.TemporaryDirectory() as folder:
        start = [Path(sys.executable).with_name("ray"), "start", "--block", "--node-ip-address=127.0.0.1"]
        start += ["--disable-usage-stats", "--object-store-memory=100000000"]
        head = ["--head", "--port=6379", "--include-dashboard=false", "--num-cpus=0", f"--temp-dir={folder}"]
        nodes = []
        try:
            for arguments in (head, [f"--address={ADDRESS}", "--num-cpus=2"]):
                log = Path(folder, f"node-{len(nodes)}.log")
                with log.open("w") as output:
                    variables = os.environ | VARIABLES | {"PYTHONUNBUFFERED": "1", "RAY_TMPDIR": folder}
                    nodes.append(
                        subprocess.Popen(
                            [*start, *arguments], env=variables, stdout=output, stderr=output, start_new_session=True
                        )
                    )
                deadline = time.monotonic() + 120
                while "Ray runtime started" not in log.read_text(encoding="utf-8"):
                    assert nodes[-1].poll() is None and time.monotonic() < deadline, log.read_text(encoding="utf-8")
                    time.sleep(0.2)
            yield
        finally:
            for node in reversed(nodes):
                with contextlib.suppress(ProcessLookupError):
                    os.killpg(node.pid, signal.SIGKILL)
                node.wait()


@pytest.mark.parametrize(
    ("line", "result"),
    [
        ("compare --policies llf,pretrained --days 12", "days.csv"),
        ("audit --mechanism none --days 3 --n-evs 2", "lies.csv"),
        ("reproduce flexibility --days 4", "flexibility.csv"),
        ("train --steps 200 --checkpoint-every 200 --scenarios jan17-regular --seeds 0,1", "seed-1/policy.safetensors"),
    ],
)
def test_ray_gives_the_results_of_one_job(cluster, v2g, line, result):
    """The head has no CPU, so every task runs on the worker."""
    v2g(f"{line} --out here")
    command = [sys.executable, "-m", "v2g_cli", *line.split(), "--out", "there", "--ray", ADDRESS]
    subprocess.run(command, env=os.environ | VARIABLES, check=True, timeout=300)
    assert Path("here", result).read_bytes() == Path("there", result).read_bytes()


def test_an_address_without_a_cluster_is_refused(cluster, v2g):
    assert "no Ray cluster answers" in v2g("compare --policies llf --ray 127.0.0.1:1", code=2).err
