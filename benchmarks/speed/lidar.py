"""Time one KITTI scan, ground handling included, into a 0.2 m map, against the sensor's period. Needs OGM_DATA."""

from benchmarks.common.timing import best_of, data_folder, timed
from ogm import LogOddsBayesFilter, read_scans

PERIOD = 0.1


def main() -> None:
    scans, mapper = list(read_scans(data_folder() / "kitti")), LogOddsBayesFilter()
    street = mapper.map(scans, 0.2)
    times = best_of(
        30,
        {
            "into a new map": timed(lambda: mapper.map(scans[:1], 0.2).log_odds),
            "into a live map": timed(lambda: mapper.map(scans[:1], into=street)),
        },
    )
    for name, seconds in times.items():
        print(f"{len(scans[0].points):,} points {name}: {seconds * 1e3:.1f} ms, {seconds / PERIOD:.2f} of the period")


if __name__ == "__main__":
    main()
