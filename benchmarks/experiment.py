import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from benchmarks.measure import Measured, best_time, in_fresh_process
from estimation.core.arrays import FloatArray
from estimation.kinds.experiment import KIND
from estimation.simulation.examples import two_radars
from estimation.simulation.simulator import Simulator
from tests.system.server import Server

_RUNS, _PEER_RUNS, _SETTLING = 1000, 100, 25.0


def _ours(runs: int) -> float:
    """The fused tracker's position RMS."""
    ensemble = KIND.analyse(None, {"example": "two_radars", "runs": runs}).tables["ensemble"]
    return float(ensemble.filter(tracker="fused", filter="kalman")["position_rms"][0])


def _polar(state: FloatArray, site: FloatArray) -> FloatArray:
    east, north = state[:2] - site
    return np.array([np.hypot(east, north), np.arctan2(east, north)])


def _jacobian(state: FloatArray, site: FloatArray) -> FloatArray:
    east, north = state[:2] - site
    square = east**2 + north**2
    return np.array([[east / square**0.5, north / square**0.5, 0, 0], [north / square, -east / square, 0, 0]])


def _filterpy(runs: int, noise: float) -> float:
    """Each radar's tracker and the fused one, Kalman and alpha-beta, one plot at a time."""
    from filterpy.gh import GHFilter
    from filterpy.kalman import ExtendedKalmanFilter

    scans, rng = Simulator(two_radars()).scans, np.random.default_rng(1)
    plots = np.vstack([np.column_stack([each.time, each.sites[:, :2], each.places[:, :2]]) for each in scans])
    plots, sigmas, squares = plots[np.argsort(plots[:, 0])], np.array([60, np.radians(0.1)]), []
    exact = np.array([_polar(plot[3:], plot[1:3]) for plot in plots])
    for _ in range(runs):
        measured = rng.normal(exact, sigmas)
        points = plots[:, 1:3] + measured[:, :1] * np.column_stack(
            [np.sin(measured[:, 1]), np.cos(measured[:, 1])]
        )
        for rows, step in ((slice(0, None, 2), 5.0), (slice(1, None, 2), 5.0), (slice(None), 2.5)):
            kalman, fixed = ExtendedKalmanFilter(4, 2), GHFilter(points[rows][0], np.zeros(2), step, 0.8, 0.6)
            kalman.x, kalman.P, kalman.R = (
                np.append(points[rows][0], [0, 0]),
                np.diag([1e6, 1e6, 1e5, 1e5]),
                np.diag(sigmas**2),
            )
            kalman.F = np.kron([[1, step], [0, 1]], np.eye(2))
            kalman.Q = noise * np.kron([[step**3 / 3, step**2 / 2], [step**2 / 2, step]], np.eye(2))
            for plot, value, point in zip(plots[rows], measured[rows], points[rows], strict=True):
                kalman.update(value, _jacobian, _polar, args=plot[1:3], hx_args=plot[1:3])
                fixed.update(point)
                if step < 5 and plot[0] >= _SETTLING:
                    squares.append(np.sum((kalman.x[:2] - plot[3:]) ** 2))
                kalman.predict()
    return float(np.sqrt(np.mean(squares)))


def _against_filterpy() -> Measured:
    noise = KIND.analyse(None, {"example": "two_radars", "runs": 2}).summary["process_noise"]
    # The peer's RMS has a sampling error of 0.6%.
    np.testing.assert_allclose(_filterpy(_PEER_RUNS, noise), _ours(_RUNS), rtol=0.025)
    rounds = [
        (best_time(lambda: _ours(_RUNS), 3), best_time(lambda: _filterpy(_PEER_RUNS, noise), 1))
        for _ in range(4)
    ]
    mine, peer = np.min(rounds, axis=0) * [1, _RUNS / _PEER_RUNS]
    detail = f"[{mine:.3f} s from scenario to result, against {peer:.1f} s scaled from {_PEER_RUNS} runs]"
    return Measured("1,000 runs against a FilterPy loop", peer / mine, "× faster", 100, detail=detail)


def _served(server: Server, runs: int, values: int) -> float:
    params = {"example": "two_radars", "runs": runs, "sweep": {"sensor": "B", "values": list(range(values))}}
    start = time.perf_counter()
    analysis = server.api("POST", "analyses/", json={"kind": "experiment", "params": params})["id"]
    # As often as the page asks.
    while (status := server.api("GET", f"analyses/{analysis}/")["status"]) in ("queued", "running"):
        time.sleep(0.5)
    assert status == "done", server.output
    return time.perf_counter() - start


def _two_workers() -> Measured:
    with (
        tempfile.TemporaryDirectory() as first,
        tempfile.TemporaryDirectory() as second,
        Server(Path(first), workers=1) as one,
        Server(Path(second), workers=2) as two,
    ):
        for server in (one, two):
            server.authorise()
            _served(server, 5000, 4)
        slow, quick = np.min(
            [[_served(server, 100_000, 3) for server in (one, two)] for _ in range(2)], axis=0
        )
    detail = f"[{quick:.1f} s against {slow:.1f} s for 300,000 runs, over REST]"
    return Measured("two workers against one", slow / quick, "× faster", 1.6, detail=detail)


def run() -> Iterator[Measured]:
    yield _against_filterpy()
    yield _two_workers()
    few, many = (in_fresh_process(_ours, runs)[1] for runs in (1000, 200_000))
    yield Measured(
        "peak memory for 200,000 runs against 1,000",
        many / few,
        "× as much",
        at_most=1.05,
        detail=f"[{many:.2f} GB]",
    )
