# A small quadrotor in X form, on its four motor commands (0 to 1) alone.
# The numbers are plausible, not measured: put in your own. With no sensor, a real flight is `lost` in seconds.
/**:
  ros__parameters:
    rate: 100.0
    body:
      inertia: [0.0020, 0.0024, 0.0040]  # kg m²
      inertia_std: 1.0e-4                # kg m²: 5%, as from CAD
      damping: 0.002                     # N m s: rotor drag
      torque_noise: 0.001                # N m √s
    torque:
      topic: motor_commands
      type: std_msgs/msg/Float64MultiArray  # it has no stamp, so its time of receipt counts
      field: data
      # N m for a unit of each command. Rows: x, y, z.
      # Columns: rear right, front right, rear left, front left.
      scale: [-0.20, -0.20, 0.20, 0.20,
              0.14, -0.14, 0.14, -0.14,
              0.06, -0.06, -0.06, 0.06]
      scale_std: 0.05                    # each motor's gain
      timeout: 0.1
    # To use the flight controller's IMU too, uncomment these. A simulated accelerometer reads gravity alone;
    # one in flight reads mostly thrust, and shows the vertical only on average. See docs/sensors.md.
    # sensors: [gyro, gravity]
    # gyro:
    #   kind: gyro
    #   topic: imu
    #   noise: 0.02                      # rad/s, of one sample with the motors running
    #   range: 34.9                      # rad/s: 2000°/s
    # gravity:
    #   kind: gravity
    #   topic: imu
    #   noise: 1.0                       # m/s², with the motors running
    simulation:
      profile: sine
      torque: [0.01, 0.01, 0.005]
