"""A standalone master and two workers on loopback, started by the image's entry script."""

import os
import socket
import subprocess
import sys
import sysconfig
import time
import venv
from dataclasses import dataclass
from pathlib import Path

import psutil
import pytest

from tests.truth import ROOT

ENTRY = ROOT / "docker" / "entrypoint.sh"


def clean_environment():
    """Without what a Spark session in this process may have set."""
    dropped = ("PYSPARK_", "SPARK_CONNECT", "SPARK_REMOTE", "PYTHONPATH")
    return {name: value for name, value in os.environ.items() if not name.startswith(dropped)}


def stop(process):
    family = [*psutil.Process(process.pid).children(recursive=True), psutil.Process(process.pid)]
    for member in reversed(family):
        try:
            member.kill()
        except psutil.NoSuchProcess:
            continue
    process.wait()


def wait_until(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.05)


def python_without(folder, *names):
    """An interpreter with this environment's packages, but for spark-fp and `names`."""
    venv.create(folder, symlinks=True)
    (packages,) = folder.glob("lib/*/site-packages")
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        if not any(name in entry.name for name in ("spark_fp", *names)):
            (packages / entry.name).symlink_to(entry)
    return folder / "bin" / "python"


@dataclass
class Cluster:
    folder: Path
    environment: dict
    package: Path

    def submit(self, *arguments, python, driver=sys.executable):
        settings = {
            "spark.pyspark.python": python,
            "spark.pyspark.driver.python": driver,
            "spark.ui.enabled": "false",
            "spark.driver.host": "127.0.0.1",
            "spark.executor.memory": "512m",
            "spark.driver.maxResultSize": "1m",
            "spark.scheduler.minRegisteredResourcesRatio": "1",
            "spark.locality.wait": "0",
            # Root may write anywhere, but not below a file.
            **{
                f"spark.executorEnv.{name}": "/dev/null/nowhere"
                for name in ("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR")
            },
        }
        options = [f"--conf={name}={value}" for name, value in settings.items()]
        return subprocess.run(
            [ENTRY, "submit", *options, *arguments],
            env=self.environment,
            cwd=self.folder,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=600,
        )


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    with socket.create_server(("127.0.0.1", 0)) as probe:
        url = f"spark://127.0.0.1:{probe.getsockname()[1]}"
    environment = clean_environment() | {
        "SPARK_MASTER_URL": url,
        "SPARK_UI_PORT": "0",
        "SPARK_MASTER_OPTS": "-Dspark.master.rest.enabled=false",
        "SPARK_WORKER_MEMORY": "512m",
    }
    package = folder / "spark_fp.zip"
    subprocess.run([sys.executable, ROOT / "scripts" / "build_zip.py", package], check=True)
    processes, log = [], folder / "daemons.log"
    try:
        with log.open("a") as output:
            for number, role in enumerate(("master", "worker", "worker")):
                own = environment | {"SPARK_WORKER_DIR": str(folder / f"work-{number}")}
                started = subprocess.Popen(
                    [ENTRY, role], env=own, cwd=folder, stdout=output, stderr=output
                )
                processes.append(started)
                wait_until(lambda: "state: ALIVE" in log.read_text())
        wait_until(lambda: log.read_text().count("Successfully registered with master") == 2)
        yield Cluster(folder, environment, package)
    finally:
        for process in processes:
            stop(process)
