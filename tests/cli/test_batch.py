import csv
import multiprocessing
import os
import threading
import time
from pathlib import Path

import numpy as np
import pytest
from helpers import noisy_cube, write_cube

import voronoibin as vb

FLAGS = "--target-sn", 25, "--out-dir", "out"
FILES = "a.fits", "broken.fits", "x/c.fits", "y/c.fits"


@pytest.fixture(autouse=True)
def _files(cli):
    for seed, name in enumerate(FILES):
        Path(name).parent.mkdir(exist_ok=True)
        write_cube(name, dict(zip(("DATA", "STAT"), noisy_cube(seed=seed), strict=True)))
    os.truncate("broken.fits", 9000)


def statuses():
    with open("out/summary.csv") as file:
        rows = list(csv.DictReader(file))
    for row in rows:
        if row["status"] != "failed":
            expected = vb.bin_cube(row["input"], 25)
            np.testing.assert_array_equal(vb.BinnedCube.read(row["output"]).flux, expected.flux)
            assert int(row["n_bins"]) == expected.binning.n_bins
    assert not list(Path("out").glob(".*"))
    return [row["status"] for row in rows]


def test_a_bad_file_and_a_killed_process_do_not_stop_the_rest(cli):
    def kill_one():
        while not (new := set(multiprocessing.active_children()) - before):
            time.sleep(0.01)
        new.pop().kill()

    before = set(multiprocessing.active_children())
    killer = threading.Thread(target=kill_one, daemon=True)
    killer.start()
    status, out, err = cli("bin", *FILES, *FLAGS, "--processes", 2)
    assert not killer.is_alive()
    assert (status, statuses()) == (1, ["done", "failed", "done", "done"])
    assert "3 done, 0 skipped, 1 failed" in out
    assert "broken.fits is truncated" in err

    Path("broken.fits").unlink()
    write_cube("broken.fits")
    assert cli("bin", *FILES, *FLAGS, "--skip-existing", "--plot", "png", "--processes", 1)[0] == 0
    assert statuses() == ["skipped", "done", "skipped", "skipped"]
    assert Path("out/broken_binned.png").exists()
    assert "other options" in cli("bin", "a.fits", *FLAGS, "--skip-existing", "--method", "cvt")[2]
    assert "pass --skip-existing to carry on, or --overwrite" in cli("bin", "a.fits", *FLAGS)[2]


def test_on_a_cluster_that_loses_a_worker(cli):
    distributed = pytest.importorskip("distributed")

    class DieOnce(distributed.WorkerPlugin):
        marker = Path("died").absolute()

        def transition(self, key, start, finish, **kwargs):
            if finish == "executing" and not self.marker.exists():
                self.marker.touch()
                os._exit(9)

    cluster = distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, distributed.Client(cluster, set_as_default=False) as client:
        client.register_plugin(DieOnce())
        status = cli("bin", *FILES, *FLAGS, "--scheduler", cluster.scheduler_address)[0]
    assert Path("died").exists()
    assert (status, statuses()) == (1, ["done", "failed", "done", "done"])


def test_several_files_need_a_folder(cli):
    assert "--out-dir DIR" in cli("bin", *FILES, "--target-sn", 25, "-o", "b.fits")[2]
