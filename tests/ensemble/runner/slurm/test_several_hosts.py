"""Campaigns on separate hosts, through faults of networks and of nodes.

Most of their time goes on waiting for time-outs, so all are played at once, each on its own hosts.
"""

import os
from concurrent.futures import ThreadPoolExecutor

import pytest

import ensemble
from support.hosts import NODES, Hosts, write_campaign
from support.slurm import until

pytestmark = pytest.mark.skipif(
    os.environ.get("ENSEMBLE_SEVERAL_HOSTS") != "1",
    reason="Making hosts needs root: `make several-hosts` runs these tests, as .ci/run does",
)


def cut_off_while_writing(hosts, node):
    """Cut a worker off, see its block finished by another, heal the cut, and let it write."""
    x, pid, _ = hosts.catch(node)
    hosts.cut(node)
    assert until(lambda: hosts.finished().get(x)).host != node
    hosts.heal(node)
    hosts.let_go(node, pid)
    assert "outcome" not in ensemble.read_status(hosts.cube).runs[-1]


def crash_while_computing(hosts, node):
    x, _, _ = hosts.catch(node)
    hosts.crash(node)
    assert until(lambda: hosts.finished().get(x)).host != node


def await_new_block(hosts, node):
    before = hosts.finished()
    until(lambda: any(r.host == node for x, r in hosts.finished().items() if x not in before))


def crash_the_driver(hosts):
    first = hosts.driver()
    hosts.crash(first.host)
    until(lambda: (holder := hosts.driver()) and holder.host != first.host, 240)


def jobs_through_a_firewall_a_suspension_and_a_partition(hosts, expected):
    hosts.use_a_kernel()
    hosts.make_another_cube()
    hosts.refuse_calls(*NODES)
    driver = hosts.begin("run", max_jobs=3, directives=["--exclusive"])
    x, _, job = hosts.catch("n1")
    hosts.on("login", "scontrol", "suspend", job)
    cut_off_while_writing(hosts, "n2")
    until(lambda: x in hosts.finished())
    assert f"Worker job {job} has been suspended for over" in driver.said()
    assert len(hosts.finish(expected).runs) == 1
    assert driver.wait(120) == 0
    assert "Traceback" not in driver.said()
    assert [hosts.refused_calls(node) for node in NODES] == [0, 0, 0]
    assert hosts.compilers() == [{"login"}, set(NODES)]


def jobs_through_the_crash_of_a_workers_host_and_the_drivers(hosts, expected):
    hosts.refuse_calls("n2", "n3")
    hosts.begin("submit", max_jobs=2, directives=["--exclude=n1"], driver={"directives": []})
    assert hosts.driver().host == "n1"
    crash_while_computing(hosts, "n2")
    crash_the_driver(hosts)
    outcomes = [run.get("outcome") for run in hosts.finish(expected).runs]
    assert outcomes == ["set up", None, "complete"]


def an_allocation_through_a_firewall_a_suspension_a_partition_and_a_lost_node(hosts, expected):
    hosts.refuse_calls("n2", "n3")
    hosts.begin("submit", mode="allocation", max_jobs=3)
    job = hosts.driver().slurm_job
    hosts.on("login", "scontrol", "suspend", job)
    until(lambda: "T" in hosts.on("n2", "ps", "-e", "-o", "state="))
    hosts.on("login", "scontrol", "resume", job)
    with ThreadPoolExecutor() as threads:
        crash = threads.submit(crash_while_computing, hosts, "n3")
        cut_off_while_writing(hosts, "n2")
        crash.result()
    until(lambda: hosts.on("login", "squeue", "-h", "-j", job, "-o", "%T %N") == "RUNNING n[1-2]")
    await_new_block(hosts, "n2")  # It has joined again.
    # Workers that are started again use the nodes that are left.
    hosts.on("login", "scancel", f"{job}.0")
    until(lambda: f"{job}.1" in hosts.on("login", "squeue", "--steps", "-o", "%i").split())
    await_new_block(hosts, "n2")
    assert [run["outcome"] for run in hosts.finish(expected).runs] == ["set up", "complete"]
    assert hosts.refused_calls("n2") == 0


def an_allocation_through_the_crash_of_the_drivers_host(hosts, expected):
    hosts.use_a_kernel()  # Nothing compiles it on the login node, as no sample is timed.
    hosts.begin("submit", mode="allocation", max_jobs=2)
    await_new_block(hosts, "n2")
    crash_the_driver(hosts)
    await_new_block(hosts, "n3")
    outcomes = [run.get("outcome") for run in hosts.finish(expected).runs]
    assert outcomes == ["set up", None, "complete"]
    compiled, took = hosts.compilers()
    assert ("n3" in compiled, "n3" in took) == (False, True)  # It was first used after the crash.
    logs = hosts.cube.glob("_ensemble/logs/*worker*")
    assert any("Compiling kernels" in log.read_text() for log in logs)


SCENARIOS = [
    jobs_through_a_firewall_a_suspension_and_a_partition,
    jobs_through_the_crash_of_a_workers_host_and_the_drivers,
    an_allocation_through_a_firewall_a_suspension_a_partition_and_a_lost_node,
    an_allocation_through_the_crash_of_the_drivers_host,
]


@pytest.fixture(scope="module")
def begun(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("local")
    expected = ensemble.run(write_campaign(folder), folder / "cube", workers=0, block=200)

    def play(scenario, numbers):
        with Hosts() as hosts:
            scenario(hosts, numbers)

    ours = [item for item in request.session.items if "begun" in item.fixturenames]
    selected = [item.callspec.params["scenario"] for item in ours]
    with ThreadPoolExecutor(len(selected)) as threads:
        yield {s: threads.submit(play, s, expected["draw"].values) for s in selected}


@pytest.mark.parametrize("scenario", SCENARIOS, ids=lambda scenario: scenario.__name__)
def test_the_cube_has_the_bits_of_a_local_run(begun, scenario):
    begun[scenario].result()
