# A quadrotor in X form, on its four motor commands, an IMU and motion capture.
# Without motion capture, take `mocap` out of `sensors`: the rotors' drag then holds the tilt.
# The numbers are plausible, not measured: put in your own, and run `cotangent tune`. See docs/vehicles.md.
/**:
  ros__parameters:
    rate: 100.0
    body:
      inertia: [0.0030, 0.0033, 0.0055] # kg m²
      inertia_std: 1.0e-4
      damping: 0.001                    # N m s: rotor drag
      torque_noise: 3.0e-4              # N m √s. Raise it outdoors
      disturbance_std: 0.002            # N m: the centre of mass is never quite in the middle
      disturbance_walk: 3.0e-4          # N m/√s
      motion: rotors                    # across z, the accelerometer reads only their drag
      rotor_drag: 0.4                   # 1/s: m/s² for each m/s. `cotangent init` measures that
    torque:
      topic: motor_commands             # each a share of the full speed
      type: std_msgs/msg/Float64MultiArray
      actuator_lag: 0.03                # s for a motor to reach its speed
      exponent: 2.0                     # thrust goes as the square of that
      # N m for each motor at full speed. Rows: x, y, z. Columns: rear right, front right, rear left, front left.
      scale: [-0.60, -0.60, 0.60, 0.60,
              0.55, -0.55, 0.55, -0.55,
              0.10, -0.10, -0.10, 0.10]
      scale_std: 0.03                   # each motor's gain
      timeout: 0.1
    sensors: [gyro, gravity, mocap]
    gyro:
      kind: gyro
      topic: imu
      noise: 0.01                       # rad/s, of one sample with the motors running
      scale_std: 0.01
      range: 34.9                       # rad/s: 2000°/s
    gravity:
      kind: gravity
      topic: imu
      noise: 0.3                        # m/s², at the least. Vibration is learnt
      bias_std: 0.05                    # m/s²
    mocap:
      kind: attitude
      topic: mocap/pose
      noise: 0.003                      # rad
    simulation:
      rate: 200.0
      profile: sine
      torque: [0.01, 0.01, 0.01]        # N m
      mocap:
        rate: 50.0
        outages: [4.0, 5.0]
