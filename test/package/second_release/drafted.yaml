# Drafted from a recording. With commands or a tracker, `cotangent tune` replaces the guesses.
/**:
  ros__parameters:
    body.inertia: 1.0  # not known, so a unit sphere: the momentum equals the rate
    body.torque_noise: [2.5, 2.5, 2.5]  # so large that the dynamics count for little, until they are tuned
    sensors: ["gyro", "tracker"]
    gyro.kind: "gyro"
    gyro.topic: "/imu"
    gyro.type: "sensor_msgs/msg/Imu"
    gyro.field: "angular_velocity"
    gyro.noise: 0.00529831  # of one sample, as measured
    gyro.scale_std: 0.003  # a guess, as for a MEMS IMU
    gyro.gate: 1.0  # with no model to predict by, the gyro is always believed
    tracker.kind: "attitude"
    tracker.topic: "/tracker"
    tracker.type: "geometry_msgs/msg/PoseStamped"
    tracker.field: "pose.orientation"
    tracker.noise: 0.00934486  # of one sample, as measured
    torque.topic: "/cmd_torque"
    torque.type: "geometry_msgs/msg/WrenchStamped"
    torque.field: "wrench.torque"
    torque.calibrated: false  # `cotangent tune` fits the scale
    torque.scale: [0.380874, 0.0, 0.0, 0.0, 0.580275, 0.0, 0.0, 0.0, 0.780448]  # a first fit of the torque for a unit of each command, row by row
    torque.delay: 0.04  # s
    body.disturbance_std: [0.102635, 0.0791362, 0.0953308]  # what that fit leaves unexplained
    body.disturbance_walk: [0.458999, 0.353908, 0.426333]
