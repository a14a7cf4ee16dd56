"""A real cluster of one-thread processes on loopback."""

from contextlib import contextmanager


@contextmanager
def local_cluster(workers=2, **settings):
    from distributed import Client, LocalCluster

    settings |= {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    settings["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=workers, processes=True, **settings) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
