"""Running a job, here or on a cluster, and saving its map."""

from pathlib import Path
from typing import Any

from ogm.jobs.cluster import map_on_cluster
from ogm.jobs.empty_map import check_not_empty
from ogm.jobs.job import Job
from ogm.jobs.serial import map_serially
from ogm.maps.formats.save import save_map
from ogm.maps.tiled import TiledMap


def run_job(job: Job, cluster: Any = None) -> tuple[TiledMap, list[Path]]:
    """The map and the files written. The map's tiles may be gone with the work."""
    with job.work:
        result = map_serially(job) if cluster is None else map_on_cluster(job, cluster)
        check_not_empty(job, result)
        return result, save_map(result, job.outputs)
