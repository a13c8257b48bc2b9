# Written by `cotangent tune`.
/**:
  ros__parameters:
    backend: "eom"
    rate: 100.0
    world_frame: "mocap"
    body_frame: "base_link"
    orientation_covariance: "world"
    history: 1.0
    max_gap: 3600.0
    sensors: ["gyro", "mocap"]
    reliable: false
    publish_tf: false
    save_file: ""
    body:
      inertia: [0.459844, -0.0159186, 0.00587632, -0.0159186, 0.447671, -0.000324381, 0.00587632, -0.000324381, 0.709811]
      inertia_std: [0.0240298, 0.00487654, 0.00541042, 0.00487654, 0.0230154, 0.0051267, 0.00541042, 0.0051267, 0.036439]
      damping: 0.002
      torque_noise: [0.00229706, -7.75758e-05, 1.91422e-05, -7.95179e-05, 0.00218163, -1.05668e-06, 2.9354e-05, -1.5808e-06, 0.00231222]
      change_topic: ""
      change_type: "std_msgs/msg/Empty"
      change_time: 10.0
      disturbance_std: [0.00456223, 0.00733521, 0.00474864]
      disturbance_walk: [5.18111e-06, 0.000889846, 0.000935075]
      righting: 0.0
      righting_std: 0.0
      drag: 0.0
      drag_std: 0.0
      dipole: 0.0
      dipole_std: 0.0
    torque:
      topic: "cmd_torque"
      type: "geometry_msgs/msg/WrenchStamped"
      field: ""
      scale: 1.0
      scale_std: 0.05
      actuator_lag: 0.0
      exponent: 1.0
      calibrated: true
      delay: [0.0211732, 0.0211732, 0.0211732]
      lag: [0.147149, 0.147149, 0.147149]
      noise_growth: 0.0
      timeout: 0.5
      convention: "enu_flu"
    gyro:
      kind: "gyro"
      topic: "imu"
      field: ""
      noise: 0.00199587
      mount_rpy: [3.1415927, 0.0, 0.0]
      mount_std: 0.0112855
      delay: 0.0
      delay_std: 0.0
      intermittent: false
      gate: 0.9999
      convention: "enu_flu"
      scale: 1.0
      bias: 0.0
      bias_std: 0.0162794
      bias_walk: 5.0e-05
      scale_std: 0.01
      range: 4.36
    mocap:
      kind: "attitude"
      topic: "mocap/pose"
      type: "geometry_msgs/msg/PoseStamped"
      field: ""
      noise: 0.00199158
      mount_std: 0.0
      delay: 0.00927567
      delay_std: 0.00199462
      intermittent: false
      gate: 0.9999
      convention: "enu_flu"
      orientation_covariance: "world"
    simulation:
      rate: 200.0
      profile: "sine"
      torque: [0.05, 0.05, 0.1]
      mocap:
        rate: 100.0
        outliers: 0.005
        outages: [6.0, 8.0]
