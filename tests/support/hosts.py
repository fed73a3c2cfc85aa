"""A Slurm of several hosts, and a slow campaign on it whose workers can be caught in a cell."""

import json
import os
import subprocess
from pathlib import Path

import ensemble
from ensemble.cube.storage.claim import live_holder
from ensemble.cube.storage.ledger import Ledger
from ensemble.cube.storage.manifest import Manifest
from support import COMMAND, ROOT
from support.slurm import PATH, until, write_profile

SCRIPT = ROOT / "slurm" / "several_hosts.sh"
NODES = ("n1", "n2", "n3")
SLURM_PORTS = "{ 6817, 6818 }"

# A worker that is caught keeps the GIL, so it cannot notice what becomes of its connection. If it
# is let go it returns a wrong number, which must never reach the cube.
MODEL = """
import ctypes, json, os, pathlib, time
import ensemble

@ensemble.job(outputs={"draw": ensemble.Output("A random number")})
def model(rng, *, x: int = 0):
    if os.environ.get("WITH_KERNEL"):
        from ensemble_kernels.linalg.dense import padded

        padded(x)
        compiled = sum(padded.stats.cache_misses.values())
        pathlib.Path(os.environ["SIGNS"], f"{os.uname().nodename}.compiled.{compiled}").touch()
    if host := os.environ.get("SLURMD_NODENAME"):
        signs = pathlib.Path(os.environ["SIGNS"])
        if (trap := signs / f"{host}.trap").exists():
            trap.write_text(json.dumps([x, os.getpid(), os.environ["SLURM_JOB_ID"]]))
            trap.rename(trap.with_suffix(".caught"))
            ctypes.PyDLL(None).system(f"until [ -e {signs}/{host}.go ]; do sleep 1; done".encode())
            (signs / f"{host}.woke").touch()
            return {"draw": -1.0}
        if not (signs / "hurry").exists():
            time.sleep(3)
    return {"draw": x + rng.normal()}
"""
CAMPAIGN = """
job = "model.py:model"
seed = 7
replicates = 1
sweep.x = { range = [0, 200] }
"""


def write_campaign(folder):
    (folder / "model.py").write_text(MODEL)
    (folder / "campaign.toml").write_text(CAMPAIGN)
    return folder / "campaign.toml"


class Hosts:
    """Commands see the cube through their host's cache. The test sees it as the server does."""

    def __init__(self):
        self._env = {k: v for k, v in os.environ.items() if not k.startswith(("SLURM", "SBATCH"))}
        self._env["PATH"] = PATH
        self._children = []
        self._folder = Path(self._script("start", os.getpid()))
        self._disk, self._signs = self._folder / "disk", self._folder / "signs"
        self._signs.mkdir()
        self._env["SIGNS"] = str(self._signs)
        # Each host has a folder of kernels of its own, and they share a home folder.
        self._env["XDG_CACHE_HOME"] = str(self._folder / "home/.cache")
        for name in ("ENSEMBLE_CACHE_DIR", "ENSEMBLE_SHARED_CACHE_DIR"):
            self._env.pop(name, None)
        self.cube = self._disk / "run.zarr"
        write_campaign(self._disk)

    def __enter__(self):
        return self

    def __exit__(self, kind, error, traceback):
        if error:
            logs = [*self._folder.glob("logs/*.out"), *self.cube.glob("_ensemble/logs/*")]
            for log in [*logs, self._folder / "logs/slurmctld.log"]:
                error.add_note(f"--- {log.name}\n{log.read_text()[-4000:]}")
        self._script("stop", self._folder)
        for child in self._children:
            child.wait(60)

    def _script(self, *words):
        words = [SCRIPT, *map(str, words)]
        result = subprocess.run(words, env=self._env, capture_output=True, text=True, timeout=240)
        assert result.returncode == 0, result.stderr
        return result.stdout.strip()

    def on(self, host, *words):
        return self._script("on", self._folder, host, *words)

    def begin(self, verb, **profile):
        """Run or submit the campaign from the login node, and wait for its first block."""
        write_profile(self._disk, walltime="20m", **profile)
        words = [verb, "campaign.toml", "--out=run.zarr", "--block=1", "--cluster=site.toml"]
        output = self._folder / "logs" / f"{verb}.out"
        with output.open("w") as file:
            line = [SCRIPT, "on", self._folder, "login", COMMAND, *words]
            child = subprocess.Popen(line, env=self._env, stdout=file, stderr=file)
        child.said = output.read_text
        self._children.append(child)
        until(lambda: child.poll() or self.finished())
        assert not child.poll()
        return child

    def use_a_kernel(self):
        self._env["WITH_KERNEL"] = "1"

    def make_another_cube(self):
        """On the login node, with a timed sample and no time for any block."""
        write_profile(self._disk, walltime="20m")
        words = [
            "run",
            "campaign.toml",
            "--out=other.zarr",
            "--cluster=site.toml",
            "--time-limit=0",
        ]
        self.on("login", "sh", "-c", '"$@"; [ $? = 3 ]', "sh", COMMAND, *words)

    def compilers(self):
        """The hosts that have compiled the kernel, and those that have used it without."""
        return [
            {sign.name.split(".")[0] for sign in self._signs.glob(f"*.compiled.{n}")} for n in "10"
        ]

    def jobs(self, role=""):
        """The state of each job that is in the queue."""
        listed = self.on("login", "squeue", "-h", "-o", "%i %T %j").splitlines()
        return {job: state for job, state, name in map(str.split, listed) if role in name}

    def finished(self):
        """The record of each finished block, by its value of x."""
        records = Ledger(Manifest.read(self.cube)).records if self.cube.exists() else {}
        return {block[0]: record for block, record in records.items()}

    def driver(self):
        return live_holder(self.cube)

    def catch(self, host):
        """Hold a host's worker in its next cell. Returns that x, its process id and its job."""
        (self._signs / f"{host}.trap").touch()
        until((caught := self._signs / f"{host}.caught").exists)
        return json.loads(caught.read_text())

    def let_go(self, host, pid):
        """Let a caught worker go on to write its wrong number, and wait until it has ended."""
        (self._signs / f"{host}.go").touch()
        until((self._signs / f"{host}.woke").exists)
        until(lambda: str(pid) not in self.on(host, "ls", "/proc").split())

    def refuse_calls(self, *hosts):
        """A one-way firewall: these hosts may call out, and only Slurm may call them."""
        rule = f"iif eth0 tcp flags & (syn | ack) == syn tcp dport != {SLURM_PORTS} counter drop"
        for host in hosts:
            self._filter(host, "firewall", input=rule)

    def refused_calls(self, host):
        listed = self.on(host, "nft", "list", "table", "inet", "firewall").split()
        return int(listed[listed.index("packets") + 1])

    def cut(self, host):
        """Part a host from all but its disk and Slurm, so that nothing ends its job."""
        others = f"tcp sport != {SLURM_PORTS} tcp dport != {SLURM_PORTS} drop"
        self._filter(host, "cut", input=f"iif eth0 {others}", output=f"oif eth0 {others}")

    def heal(self, host):
        self.on(host, "nft", "delete", "table", "inet", "cut")

    def _filter(self, host, table, **rules):
        chains = (
            f"chain {hook} {{ type filter hook {hook} priority 0; {rule}; }};"
            for hook, rule in rules.items()
        )
        self.on(host, "nft", f"table inet {table} {{ {' '.join(chains)} }}")

    def crash(self, host):
        self._script("crash", self._folder, host)

    def finish(self, expected):
        """Let the rest run at full speed, and check the cube against a local run's numbers."""
        (self._signs / "hurry").touch()
        until(lambda: ensemble.read_status(self.cube).runs[-1].get("outcome") == "complete")
        until(lambda: set(self.jobs().values()) <= {"COMPLETING"})
        assert not ensemble.verify(self.cube).damaged
        assert ensemble.open_cube(self.cube)["draw"].values.tobytes() == expected.tobytes()
        return ensemble.read_status(self.cube)
