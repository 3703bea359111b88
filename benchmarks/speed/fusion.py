"""Time Dempster's rule on 700 x 700 cells against NumPy, and the whole filter against the Bayes filter."""

from functools import partial

import numpy as np

from benchmarks.common.timing import best_of, timed
from ogm import DempsterShaferFusion, LogOddsBayesFilter, sim
from ogm.fusion import combine

SHAPE = (700, 700)


def numpy_plain(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    (f1, o1, u1), (f2, o2, u2) = np.moveaxis(a, -1, 0), np.moveaxis(b, -1, 0)
    mass = np.stack([f1 * (f2 + u2) + u1 * f2, o1 * (o2 + u2) + u1 * o2, u1 * u2], axis=-1)
    mass /= (1 - f1 * o2 - o1 * f2)[..., None]
    return mass


def numpy_tuned(a: np.ndarray, b: np.ndarray, out: np.ndarray, bands: int) -> np.ndarray:
    """On (3, rows, columns) views: the fewest passes (commonalities multiply), in bands that stay in cache."""
    step = -(-SHAPE[0] // bands)
    spare = np.empty((step, SHAPE[1]), np.float32)
    for start in range(0, SHAPE[0], step):
        (f1, o1, u1), (f2, o2, u2), (f, o, u) = (each[:, start : start + step] for each in (a, b, out))
        t = spare[: len(f)]
        np.multiply(u1, u2, out=u)
        np.multiply(np.add(f1, u1, out=f), np.add(f2, u2, out=t), out=f)
        np.multiply(np.add(o1, u1, out=o), np.add(o2, u2, out=t), out=o)
        f -= u
        np.reciprocal(np.add(f, o, out=t), out=t)
        o -= u
        f *= t
        o *= t
        u *= t
    return out


def rules() -> None:
    a, b = np.random.default_rng(0).dirichlet([1, 1, 1], (2, *SHAPE)).astype(np.float32)
    views = [np.moveaxis(each, -1, 0) for each in (a, b, np.empty_like(a))]
    planes = [np.ascontiguousarray(view) for view in views]
    for result in (numpy_plain(a, b), *(np.moveaxis(numpy_tuned(*each, 10), 0, -1) for each in (views, planes))):
        np.testing.assert_allclose(result, combine(a, b), atol=1e-4)
    contenders = {
        "ogm, dempster": [partial(combine, a, b)],
        "ogm, dempster, separate planes": [partial(combine, *(np.moveaxis(each, 0, -1) for each in planes[:2]))],
        "ogm, yager": [partial(combine, a, b, rule="yager")],
        "ogm, pcr6": [partial(combine, a, b, rule="pcr6")],
        "ogm, dempster with conflict": [partial(combine, a, b, return_conflict=True)],
        "NumPy, plain": [partial(numpy_plain, a, b)],
        "NumPy, tuned": [partial(numpy_tuned, *views, bands) for bands in (1, 10, 20, 35)],
        "NumPy, tuned, separate planes": [partial(numpy_tuned, *planes, bands) for bands in (1, 10, 20, 35)],
        "one np.add, the memory's limit": [partial(np.add, a, b)],
    }
    runs = {f"{name}/{i}": timed(run) for name, ways in contenders.items() for i, run in enumerate(ways)}
    # Each gets several turns in a row, so that none is timed only on the cache that another left.
    times = best_of(8, {name: lambda run=run: min(run() for _ in range(8)) for name, run in runs.items()})
    best = {name: min(times[f"{name}/{i}"] for i in range(len(ways))) for name, ways in contenders.items()}
    print(f"{'700 x 700 float32, one thread':34}{'ms':>7}{'x ogm':>8}")
    for name, seconds in best.items():
        print(f"{name:34}{seconds * 1e3:7.2f}{seconds / best['ogm, dempster']:8.1f}")


def filters() -> None:
    scans = list(sim.drive("town", sensors=sim.Laser(), duration=10, random_state=0))
    mappers = {"Bayes": LogOddsBayesFilter()} | {
        rule: DempsterShaferFusion(rule=rule) for rule in ("dempster", "yager", "pcr6")
    }
    times = best_of(5, {name: timed(partial(mapper.map, scans, 0.1)) for name, mapper in mappers.items()})
    print(f"\n{f'{len(scans)} simulated laser scans, 0.1 m':34}{'ms':>7}{'x Bayes':>8}")
    for name, seconds in times.items():
        print(f"{name:34}{seconds * 1e3:7.1f}{seconds / times['Bayes']:8.1f}")


if __name__ == "__main__":
    rules()
    filters()
