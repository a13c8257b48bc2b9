"""What every kind of sensor and of torque must pass, through the code that really runs.

Three more kinds are registered here, as a contributor would add them: a file each, and a line.
"""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from bags import cotangent, write_parameters
from example_kinds import flux, pendulum, radar
from probe import Probe, close, derivative, displace, error_of
from scipy.spatial.transform import Rotation
from scipy.stats import multivariate_normal

from cotangent_estimator import Belief, Estimator, propagate
from cotangent_estimator.core.algebra import Vec, vec
from cotangent_estimator.core.declaration import Block, Declared, Mode
from cotangent_estimator.core.keys import keys_of
from cotangent_estimator.filter.fusion.update import own_sample_at
from cotangent_estimator.filter.records import MAGNETORQUERS, ORBIT, USED, Filter, Sensor
from cotangent_estimator.models.body import packed, under
from cotangent_estimator.models.dynamics import declare_torques
from cotangent_estimator.models.motions import MOTIONS
from cotangent_estimator.models.sensors import SENSORS
from cotangent_estimator.models.sensors.kind import Observes
from cotangent_estimator.models.torques import TORQUES
from cotangent_estimator.parameters.config import flatten, parse
from cotangent_estimator.simulation.sampling.paths import Paths
from cotangent_estimator.simulation.surroundings import Surroundings, surround
from scenarios.consistency import BACKENDS, ENOUGH, outcomes, runs_of, scenario, sensors_with_nis
from scenarios.rig import INERTIA

ALL_SENSORS, ALL_TORQUES = {**SENSORS, "flux": flux.KIND, "radar": radar.KIND}, {**TORQUES, "pendulum": pendulum.KIND}
OF_VELOCITY = [name for name, kind in ALL_SENSORS.items() if kind.observes is Observes.VELOCITY]
BODY = {"body.inertia": INERTIA.ravel(), "body.damping": [0.3, 0.1, 0.2], "body.torque_noise": 0.01, "torque.topic": ""}
WHEELS = {"wheels": {"topic": "wheels", "axes": np.eye(3).ravel(), "inertia": 0.01}}
FIELD = [0.0, 2e-5, -4e-5]
RUNS, DURATION = 100, 1.5


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(SENSORS, "flux", flux.KIND)
    monkeypatch.setitem(SENSORS, "radar", radar.KIND)
    monkeypatch.setitem(TORQUES, "pendulum", pendulum.KIND)


def sensor(kind, **more):
    return {"kind": kind, "topic": "its", "mount_rpy": [0.5, -0.3, 1.0], **ALL_SENSORS[kind].example, **more}


def varied(kind, seed):
    axes = {"axes": ("body", "world")[seed]} if kind == "velocity" else {}
    return sensor(kind, convention=("enu_flu", "ned_frd")[seed], **axes)


def needs(kind):
    return {"other": sensor("gyro"), "force": sensor("gravity", topic="imu")} if kind in OF_VELOCITY else {}


def under_torque(kind, *others):
    """The keys that switch it on, with a magnetometer where it needs the field, and an IMU for the airspeed."""
    own = ALL_TORQUES[kind]
    given = flatten({own.block: own.example}) | {"sensors": list(others)}
    if kind == "airspeed":
        given |= flatten({"sensors": [*others, "other", "force"], "body.motion": "rotors", **needs("velocity")})
    if own.reads == "field":
        given |= {"sensors": [*others, "compass"], "simulation.dipole_amplitude": 1e5}
        given |= flatten({"compass": {"kind": "magnetometer", "topic": "mag", "noise": 5e-7, "reference": FIELD}})
    return given


def settled(sensors, seed=0, state_size=1e-3, **more):
    """After half a second of samples that agree with the mean, so that every policy is past its start."""
    probe = Probe({**BODY, "backend": "ekf", "sensors": list(sensors), **sensors, **more}, seed, state_size)
    for _ in range(25):
        probe.step(0.02, keep=True)
        for name in sensors:
            probe.step(0.0, *probe.reading(name), keep=True)
    probe.step(0.02, keep=True)
    for k in range(len(sensors)):  # so that the next sample is a mean by itself
        own = Sensor(Filter(probe.space).sensors, k)
        own.average.is_taken, own.health.period = True, 1.0 if own.is_averaged else own.health.period
    if "body.world_steady" in probe.learnt:  # it travels, and no time is bridged, whose force a nudge would not turn
        f = Filter(probe.space)
        Sensor(f.sensors, f.translation.driver).health.period = 2.0 * (f.clock.now - f.translation.time)
        for key in ("body.velocity", "body.world_steady"):
            probe.belief.states[probe.learnt[key]] += [2.0, -1.0, 0.5]
    return probe


@pytest.mark.parametrize("company", ["alone", "beside a gyro, with wheels"])
@pytest.mark.parametrize("kind", ALL_SENSORS)
@pytest.mark.parametrize("seed", range(2))
def test_a_sensors_jacobian(kind, company, seed):
    sensors, more = needs(kind) | {"it": varied(kind, seed)}, {}
    if company != "alone":
        sensors, more = {"other": sensor("gyro"), **sensors}, {**WHEELS, "body.disturbance_std": 0.1}
    probe = settled(sensors, seed, **more)
    sample = probe.reading("it")
    event, _, transition, _, f = probe.step(0.0, *sample)
    assert (event["outcome"], event["dof"]) == (USED, ALL_SENSORS[kind].dof)
    close(event["innovation"], np.zeros(3))  # so its measurement and its simulation agree
    by_error = derivative(lambda error: probe.step(0.0, *sample, error=error)[0]["innovation"], probe.n)
    assert np.abs(by_error).max() > 0.1
    close(-(f.h[:, : probe.n] @ transition)[: ALL_SENSORS[kind].dof], by_error[: ALL_SENSORS[kind].dof])


def uncertain(kind):
    """Every `_std` that the kind has. A bias is as unsure as one sample."""
    stds = {"mount_std": 0.02, "delay_std": 0.005, "scale_std": 0.01, "bias_std": np.max(sensor(kind)["noise"])}
    return {key: std for key, std in stds.items() if key in keys_of(ALL_SENSORS[kind].keys)}


@pytest.mark.parametrize("kind", ALL_SENSORS)
@pytest.mark.parametrize("seed", range(2))
def test_a_sensors_jacobian_by_uncertain_parameters(kind, seed):
    """At their given values. Elsewhere the Jacobians leave out the product of two of a sensor's errors."""
    it = varied(kind, seed) | uncertain(kind)
    probe = settled(
        {"other": sensor("gyro"), **needs(kind), "it": it}, seed, 0.0, **WHEELS, **{"body.inertia_std": 0.05}
    )
    sample, units = probe.reading("it"), np.ones(probe.n)
    size = probe.config.sensors["it"].strength() if kind == "magnetometer" else 1.0  # of its innovation
    if "it.field" in probe.learnt:
        units[np.r_[probe.learnt["it.bias"], probe.learnt["it.field"].start]] = size
    event, _, transition, _, f = probe.step(0.0, *sample)
    assert (event["outcome"], event["dof"]) == (USED, ALL_SENSORS[kind].dof)
    close(event["innovation"], np.zeros(3))
    by_error = derivative(lambda error: probe.step(0.0, *sample, error=units * error)[0]["innovation"], probe.n)
    for key in uncertain(kind).keys() - {"mount_std" * (it.get("axes") == "world")}:
        own = probe.learnt["it." + key[:-4].replace("mount", "mount_rpy")]
        assert np.abs(by_error[:, own]).max() > 1e-3 * size
    close(
        -(f.h[:, : probe.n] @ transition * units)[: ALL_SENSORS[kind].dof],
        by_error[: ALL_SENSORS[kind].dof],
        1e-8 * size,
    )


def test_a_gyros_jacobian_far_from_its_given_scale_and_inertia():
    probe = settled({"it": sensor("gyro", scale_std=0.05)}, 0, 0.05, **{"body.inertia_std": 0.05})
    sample = probe.reading("it")
    event, _, _, _, f = probe.step(0.0, *sample)
    close(event["innovation"], np.zeros(3))
    close(-f.h[:, : probe.n], derivative(lambda error: probe.step(0.0, *sample, error=error)[0]["innovation"], probe.n))


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("kind", ALL_TORQUES)
@pytest.mark.parametrize("vertical", [(), ("g",)], ids=["", "heading free"])
def test_a_torques_transition(kind, backend, vertical):
    """The step freezes the dynamics at its middle, which is right to the order dt³."""
    given = {**BODY, **WHEELS, **under_torque(kind, *vertical), "g": sensor("gravity"), "backend": backend}
    probe, dt = Probe(given | {"body.inertia_std": 0.05 * (kind == "gradient")}, 1, 0.1), 1e-3
    for source, value in ((MAGNETORQUERS, [2e4, -1e4, 3e4, 0]), (ORBIT, [4e6, -3e6, 5e6, 0])):
        if Filter(probe.space).surroundings.acts:
            probe.step(0.0, source, value, keep=True)
    probe.belief.covariance[:] = 0.0
    _, middle, transition, _, _ = probe.step(dt)
    units = np.maximum(1.0, np.abs(probe.belief.states[: probe.n]))  # or a large state would round the nudge away
    by_error = derivative(lambda error: error_of(middle, probe.step(dt, error=units * error)[1]), probe.n)
    is_airspeed = np.isin(np.arange(probe.n), np.arange(probe.n)[probe.learnt.get("body.airspeed", slice(0))])
    close(transition[~is_airspeed], (by_error / units)[~is_airspeed], 10 * dt**3)
    close(transition[is_airspeed], (by_error / units)[is_airspeed], 10 * dt**2)  # by Euler steps


def assert_honest(truth, rate):
    """The runs set its power. The simulation's rate sets its cost. A velocity's first samples find it unknown."""
    has_velocity = bool(parse(truth).observing(Observes.VELOCITY))
    found = outcomes(
        runs_of(truth | {"simulation.rate": rate}, {"eom": BACKENDS["eom"]}, DURATION * (1 + has_velocity), range(RUNS))
    )
    assert len(found) == 1 + len(sensors_with_nis(parse(truth)))
    assert {key: outcome for key, outcome in found.items() if not outcome.share >= ENOUGH} == {}


@pytest.mark.parametrize("kind", [*SENSORS, "flux"])  # the radar leaves two axes to a prior that is only a bound
@pytest.mark.parametrize("is_exact", [True, False], ids=["exact", "uncertain"])
def test_a_sensor_is_honest_on_its_own_simulation(kind, is_exact):
    rate = 50
    if kind == "magnetometer" and not is_exact:
        rate = 100  # where a slight miss would show
    shown = parse({**BODY, "sensors": [*needs(kind), "it"], **needs(kind), "it": sensor(kind)}).sensors["it"].reveals()
    others = ["gyro", "gravity"] if (shown.heading and not shown.tilt) or kind in OF_VELOCITY else ["gyro"]
    it = sensor(kind) | ({} if is_exact else uncertain(kind))
    assert_honest(scenario(*others) | flatten({"sensors": [*others, "it"], "it": it}), rate)


def test_a_velocity_in_world_axes_is_honest_on_its_own_simulation():
    it = sensor("velocity", axes="world", position_std=0.1, **uncertain("velocity"))
    assert_honest(scenario("gyro", "gravity") | flatten({"sensors": ["gyro", "gravity", "it"], "it": it}), 50)


@pytest.mark.parametrize("motion", MOTIONS)
def test_a_prior_on_motion_is_honest_on_its_own_simulation(motion):
    assert_honest(scenario("gyro", "gravity", body={"motion": motion}), 50)


@pytest.mark.parametrize("motion", MOTIONS)
def test_the_jacobian_of_a_prior_on_motion(motion):
    probe = settled({"other": sensor("gyro"), "force": sensor("gravity", bias_std=0.1)}, **{"body.motion": motion})

    def measured(error):
        f = Filter(probe.space.copy())
        displace(f.belief, error)
        sample = own_sample_at(f, f.belief.attitude_xyzw)
        sample.velocity, sample.duration = vec(f.belief.states[probe.learnt["body.velocity"]]), 1e-9
        sample.bias = probe.learnt["force.bias"].start
        sample.body_mean = Vec(0.3, -0.5, 9.0) - vec(f.belief.states[probe.learnt["force.bias"]])
        return MOTIONS[motion].measure(
            probe.config.declare_motion().cls(f.vehicle.model), sample
        ).innovation, sample.jacobian

    by_error, given = derivative(lambda error: measured(error)[0], probe.n), measured(np.zeros(probe.n))[1]
    apart = np.r_[0:3, 6 : probe.n]  # the rate only turns a lever, which is a product of two errors
    assert np.abs(by_error[:, :3]).max() > 0.1
    close(-given[:, apart], by_error[:, apart], 1e-7)


@pytest.mark.parametrize("kind", ALL_TORQUES)
def test_a_torque_is_honest_on_its_own_simulation(kind):
    """With 31 samples. Of 16, one falls outside a 99% band in every seventh honest test."""
    assert_honest(scenario("tracker") | under_torque(kind, "tracker") | {"simulation.tracker.rate": 20}, 40)


@pytest.mark.parametrize("kind", ALL_TORQUES)
def test_the_monte_carlo_and_propagate_feel_a_torque_alike(kind):
    config = parse({**BODY, "body.torque_noise": 0.0, **under_torque(kind)})
    body, start = under(config.rigid_body, declare_torques(config.torques)), Belief([0.3, 0.1, 0.0, 0.9], [1, 0, 0.5])
    surround(packed(body), Surroundings(vec(FIELD), Vec(4e6, -3e6, 5e6), Vec(2e4, -1e4, 3e4)))
    paths = Paths(1, (start.attitude_xyzw, start.momentum, np.zeros(6)), 0)
    paths.advance(body, np.zeros((1000, 3)), 1e-3)
    ((attitude,), (momentum,)), end = paths.first(1), propagate(start, body, [0, 0, 0], 1.0)
    close(np.r_[attitude, momentum], np.r_[end.attitude_xyzw, end.momentum], 1e-5)
    unloaded = propagate(start, config.rigid_body, [0, 0, 0], 1.0)
    assert (np.abs(unloaded.momentum - end.momentum).max() > 0.1) == (
        kind not in ("disturbance", "airspeed")
    )  # whose mean is zero


def test_new_kinds_simulate_and_replay_from_a_file_and_start_a_lost_attitude(tmp_path, undrawn):
    given = {"body": {"inertia": 1.0, "torque_noise": 0.01, **pendulum.KIND.example}, "simulation.profile": "sine"}
    given |= {"sensors": ["gyro", "it"], "gyro": sensor("gyro", topic="imu"), "it": sensor("flux")}
    file = write_parameters(tmp_path / "a.yaml", given)
    assert cotangent("simulate", "--params", file, "--duration", 3, "--output", tmp_path / "bag") == 0
    assert cotangent("replay", tmp_path / "bag", "--params", file, "--output", tmp_path / "out") == 0
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["inputs"]["it"]["used"] > 590
    estimator = Estimator(given | {"it": sensor("flux", mount_rpy=[0, 0, 0])})
    estimator.add("it", 10**9, [1.0, 0.0, 0.0])
    close(Rotation.from_quat(estimator.estimate().attitude_xyzw.copy()).apply([1, 0, 0]), [0.0, 0.6, -0.8])


@pytest.mark.parametrize("mode", Mode)
def test_a_block_is_estimated_considered_or_fixed(monkeypatch, mode):
    def declare(keys):
        return Declared(flux.Flux, reference=keys.direction(), offset=Block(3, std=0.02, mean=0.1, mode=mode))

    monkeypatch.setitem(SENSORS, "flux", replace(flux.KIND, declare=declare))
    probe = Probe({**BODY, "sensors": ["it"], "it": sensor("flux")}, state_size=0.0)
    source, value, noise = probe.reading("it")
    event, prior, _, posterior, f = probe.step(0.0, source, np.add(value, [0.01, 0.0, 0.0, 0.0]), noise)
    assert probe.n == (6 if mode is Mode.FIXED else 9)
    assert (event["innovation_std"].min() > 0.02) == (mode is not Mode.FIXED)
    assert (posterior.states[flux.Flux(f.sensors.model).offset :][:3] != 0.1).any() == (mode is Mode.ESTIMATED)
    assert (posterior.covariance[6:, 6:] != prior.covariance[6:, 6:]).any() == (mode is Mode.ESTIMATED)


def test_a_step_hands_out_what_a_smoother_and_a_mixture_need():
    probe = settled({"gyro": sensor("gyro")}, **{"body.torque_noise": 0.0, "gyro.bias_walk": 0.0})
    before, (source, value, noise) = probe.belief.covariance.copy(), probe.reading("gyro")
    event, prior, transition, posterior, f = probe.step(0.05, source, value, noise)
    h = f.h[:, : probe.n]
    s = h @ prior.covariance @ h.T + noise.reshape(3, 3)
    gain = prior.covariance @ h.T @ np.linalg.inv(s)
    close(prior.covariance, transition @ before @ transition.T, 1e-15)
    close(error_of(prior, posterior), gain @ event["innovation"], 1e-12)
    close(posterior.covariance[3:, 3:], (prior.covariance - gain @ s @ gain.T)[3:, 3:], 1e-15)
    assert event["log_likelihood"] == pytest.approx(multivariate_normal(cov=s).logpdf(event["innovation"]))


def test_the_manual_s_example_is_this_sensor():
    page = Path(__file__).parents[2] / "docs" / "architecture.md"
    assert Path(flux.__file__).read_text().partition("\n\n\n")[2] in page.read_text()
