# A car or a boat: a MEMS IMU on `imu`, and a GNSS receiver's velocity on `gnss/velocity`. See docs/vehicles.md.
# The world is east, north, up. With no compass the status is `coasting` until an acceleration has shown the heading.
/**:
  ros__parameters:
    body:
      inertia: 1.0          # a unit sphere, so the momentum equals the rate
      torque_noise: 1.0     # rad/s/√s here: how fast the rate may change while the gyro is silent
    torque:
      topic: ""
    sensors: [gyro, gravity, gnss]
    gyro:
      kind: gyro
      topic: imu
      noise: 0.008          # rad/s, of one sample, at the least. Vibration is learnt
      bias_std: 0.01        # rad/s
      bias_walk: 8.0e-5     # rad/s/√s
      scale_std: 0.003
      gate: 1.0             # with no torque to predict by, the gyro is always believed
    gravity:
      kind: gravity
      topic: imu
      noise: 0.15           # m/s², at the least
      bias_std: 0.09        # m/s². With a velocity, this is most of the tilt's error until the vehicle has turned
      bias_walk: 3.0e-4     # m/s²/√s
      mount_std: 0.003      # rad
    gnss:
      kind: velocity
      topic: gnss/velocity
      type: geometry_msgs/msg/TwistWithCovarianceStamped
      axes: world
      noise: [0.1, 0.1, 0.3]  # m/s. Where the receiver gives no vertical speed, make the last 100
      # position: [0.0, 0.0, 0.0] # m from the centre of rotation, here the IMU, to the antenna
      position_std: 0.3
      delay: 0.1            # s by which its stamps are late: often 0.05 to 0.3. `cotangent init` measures that
      delay_std: 0.05
/**/cotangent_simulator:    # only for a simulation: the values above are bounds, and these are what happens
  ros__parameters:
    body:
      torque_noise: 0.1
      damping: 0.5
    simulation:
      profile: sine
      torque: 0.5
      linear_speed: 10.0    # m/s
      gnss:
        rate: 10.0
