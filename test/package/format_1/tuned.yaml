# Written by `cotangent tune`.
/**:
  ros__parameters:
    backend: "eom"
    rate: 10.0
    world_frame: "odom"
    body_frame: "base_link"
    orientation_covariance: "world"
    history: 1.0
    max_gap: 3600.0
    sensors: ["gyro", "tracker"]
    reliable: false
    publish_tf: false
    body:
      inertia: [2.01035, -0.000909677, -0.000370855, -0.000909677, 1.50139, 0.00132061, -0.000370855, 0.00132061, 1.18806]
      inertia_std: 0.00283943
      damping: [0.189726, 0.222167, 0.182155]
      torque_noise: [0.0186314, -1.2749e-05, -6.71911e-06, -8.43067e-06, 0.0210418, 2.39266e-05, -3.437e-06, 1.85081e-05, 0.0215252]
      disturbance_std: 0.0
      disturbance_walk: 0.0
    torque:
      topic: "cmd_torque"
      type: "geometry_msgs/msg/WrenchStamped"
      field: ""
      scale: 1.0
      calibrated: true
      delay: [0.0195467, 0.0195467, 0.0195467]
      lag: 0.0
      noise_growth: 0.0
      timeout: 0.5
      convention: "enu_flu"
    gyro:
      kind: "gyro"
      topic: "imu"
      field: ""
      noise: 0.00505233
      mount_rpy: [0.0, 0.0, 0.5]
      delay: 0.0
      gate: 0.9999
      bias_std: 0.0285882
      bias_walk: 0.0001
      convention: "enu_flu"
    tracker:
      kind: "attitude"
      topic: "tracker"
      field: ""
      noise: 0.00989408
      delay: 0.0
      gate: 0.9999
      orientation_covariance: "world"
      convention: "enu_flu"
    simulation:
      rate: 25.0
      profile: "steps"
      torque: 1.0
      tracker:
        rate: 5.0
